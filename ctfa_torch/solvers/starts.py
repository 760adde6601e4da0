"""Turn wished-for trajectories into feasible plans."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..physics.limits import SLACK
from .grid import Grid, interpolate, spline, velocities
from .links import Links, Plan
from .score import rates, throughput
from .sweep import climb, settle

# Proposes S trajectories a link: positions (B, S, len(times), M, 2) in wavelengths at the given times
# in s, which are on the CPU. They need not be feasible.
Sketch = Callable[[Links, Tensor], Tensor]

PROPOSAL_ARCS = 16
FINE_ARCS = 128


class Given(NamedTuple):
    """One trajectory for each link, from the user or from another method."""

    position: Tensor  # wavelengths, (B, samples, M, 2), evenly spaced over the duration
    velocity: Tensor | None = None  # wavelengths/s

    def __call__(self, links: Links, times: Tensor) -> Tensor:
        known = torch.linspace(0, links.limits.duration, self.position.shape[1], dtype=torch.float64)
        position = torch.where(self.position.isfinite(), self.position, links.start[:, None])
        return interpolate(position, known, times)[:, None]


Start = Sketch | None


def towards(goals: Tensor) -> Sketch:
    """Straight to the goals, (B, S, M, 2) in wavelengths, at full speed."""
    return lambda links, times: goals[:, :, None].expand(-1, -1, len(times), -1, -1)


def hold_still(links: Links, grid: Grid, points: Tensor) -> Tensor:
    """Points (B, S, K + 1, M, 2), with those of a panel that may not move replaced by its rest."""
    if all(links.movable):
        return points
    rest = Given(links.rest().position)(links, grid.times) - links.start[:, None, None]
    return _by_panel(links, torch.tensor(links.movable).to(points.device), points, rest.to(points.dtype))


def points_of(links: Links, sketch: Sketch, grid: Grid, dtype: torch.dtype) -> Tensor:
    """A sketch as control points (B, S, K + 1, M, 2), measured from the start and kept in the region."""
    wished = sketch(links, grid.times).clamp(0, links.limits.region_side) - links.start[:, None, None]
    return hold_still(links, grid, wished.to(dtype))


def feasible_plans(links: Links, grid: Grid, points: Tensor) -> tuple[Plan, Tensor]:
    """The plans, (B·S, ...), nearest to a spline's points, and whether each got there, (B, S).

    Every plan is feasible: a panel that cannot be settled rests instead.
    """
    points, settled = settle(links, grid, points)
    count = points.shape[1]
    each = links if count == 1 else links.map(lambda value: value.repeat_interleave(count, 0))
    velocity = velocities(grid, points.flatten(0, 1), each.start_velocity, links.limits)
    moving = settled.flatten(0, 1) & torch.tensor(links.movable).to(settled.device)
    if velocity.device.type != "cpu" or not moving.all():
        velocity = _by_panel(links, moving[:, None], velocity, each.rest().velocity)
    return each.follow(velocity), settled.all(2)


def make_feasible(
    links: Links, sketch: Sketch, arcs: int = FINE_ARCS, dtype: torch.dtype = torch.float64
) -> tuple[Plan, Tensor]:
    """`feasible_plans` for antennas that chase a sketch. They keep the limits at every instant."""
    grid = spline(links.limits, arcs)
    no_pull = links.start.new_zeros(len(links), 2)
    return feasible_plans(
        links, grid, climb(links, grid, points_of(links, sketch, grid, dtype), no_pull, 0)[0]
    )


def best_start(links: Links, start: Start, continuous: bool, dtype: torch.dtype = torch.float64) -> Plan:
    """A given trajectory made feasible, or the proposal of most throughput, staying still among them."""
    if start is None:
        return links.rest()
    if isinstance(start, Given):
        return _given_plan(links, start, continuous)
    plans, settled = make_feasible(links, start, PROPOSAL_ARCS, dtype)
    count = settled.shape[1]
    if count > 1:
        sampled = rates(links, plans.position.to(dtype).reshape(len(links), -1, *links.start.shape[1:]))
        best = sampled.unflatten(1, (count, -1)).sum(2).argmax(1)
        plans = plans.select(count * torch.arange(len(links), device=best.device) + best)
    return or_rest(links, plans)


def or_rest(links: Links, plan: Plan) -> Plan:
    """`plan` for the links where it beats staying still by more than rounding."""
    rest = links.rest()
    return plan.where(throughput(links, plan.position) > throughput(links, rest.position) * (1 + 1e-12), rest)


def _given_plan(links: Links, given: Given, continuous: bool) -> Plan:
    """The given plan itself where it is feasible, so that a restart loses nothing."""
    repaired, (position, velocity) = make_feasible(links, given)[0], given
    if position.shape != repaired.position.shape:
        return repaired
    if velocity is None:
        # Each step's mean velocity is the mean of its ends', which makes an alternating sum.
        sign = 1 - 2 * (torch.arange(position.shape[1], device=position.device) % 2)[:, None, None]
        twice_mean = torch.cat(
            [links.start_velocity[:, None], position.diff(dim=1) * (2 / links.limits.step)], 1
        )
        velocity = sign * (sign * twice_mean).cumsum(1)
    velocity = torch.cat([links.start_velocity[:, None], velocity[:, 1:]], 1)
    movable = torch.tensor(links.movable).to(position.device)
    exact = links.follow(_by_panel(links, movable, velocity, links.rest().velocity))
    off = (
        _by_panel(links, movable, exact.position - position, torch.zeros_like(position)).abs().amax((1, 2, 3))
    )
    return exact.where((off < 1e-4) & (links.worst_excess(exact, 16 if continuous else 1) <= SLACK), repaired)


def _by_panel(links: Links, mask: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """`chosen` (..., M, 2) for the panels where `mask` (..., 2) holds, else `other`."""
    return torch.where(links.per_antenna(mask)[..., None], chosen, other)
