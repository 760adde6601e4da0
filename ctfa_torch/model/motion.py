"""Motion under piecewise-constant acceleration, (22) to (25). Any one unit of length serves."""

from torch import Tensor


def integrate(start: Tensor, velocity: Tensor, step: float) -> Tensor:
    """Positions (B, N + 1, antennas, 2) from starts (B, antennas, 2) and velocities at the samples."""
    return (velocity.cumsum(1) - (velocity + velocity[:, :1]) / 2) * step + start[:, None]


def acceleration(velocity: Tensor, step: float) -> Tensor:
    """(B, N, antennas, 2), from velocities (B, N + 1, antennas, 2)."""
    return velocity.diff(dim=1) / step


def state_at(position: Tensor, velocity: Tensor, step: float, times: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Exact position, velocity and acceleration, each (B, len(times), antennas, 2), at times in s."""
    index = (times / step + 1e-9).floor().long().clamp(0, position.shape[1] - 2)
    since = (times - index * step)[:, None, None]
    initial = velocity[:, index]
    rising = (velocity[:, index + 1] - initial) / step
    return position[:, index] + (initial + rising * since / 2) * since, initial + rising * since, rising


def distance(position: Tensor) -> Tensor:
    """The length, (...), that all antennas cover from sample to sample, of positions (..., N + 1, M, 2)."""
    return position.diff(dim=-3).norm(dim=-1).sum((-2, -1))
