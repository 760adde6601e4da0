"""Beamforming over the positions of both ends, on a grid of directions.

A probe is (x, y) of the transmitter and then of the receiver, in wavelengths. A direction is the four
cosines u that go with them, so that a path turns by exp(2πj·u·probe). Each end's two lie in the unit disc.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..model.errors import InputError

_OVERSAMPLING = 2.5  # grid points in a beamwidth
_MOST_PAIRS = 2**28
_PAIRS_AT_ONCE = 2**21
# Two directions differ by up to 2. The last tenth is left out: it takes two paths along the panel itself.
_WIDEST_DIFFERENCE = 1.8
AMBIGUOUS = 0.7  # a sidelobe so high that noise or other paths can make it pass for the main lobe


def phasor(turns: Tensor) -> Tensor:
    phase = 2 * math.pi * turns
    return torch.complex(phase.cos(), phase.sin())


def angles_of(cosines: Tensor) -> tuple[Tensor, Tensor]:
    """θ and φ of (..., 2). A flat panel cannot tell front from back, so φ is that of the front."""
    x, y = cosines.unbind(-1)
    return y.clamp(-1, 1).acos(), (1 - x**2 - y**2).clamp_min(0).sqrt().atan2(x)


class DirectionGrid(NamedTuple):
    """Every pair of a transmit and a receive direction."""

    tx: Tensor  # (G_t, 2)
    rx: Tensor  # (G_r, 2)

    @classmethod
    def over(cls, aperture: Sequence[float], device: torch.device, radius: float = 1.0) -> Self:
        """Fine enough for probes that span `aperture`, four lengths. Along a length of 0 the cosine is 0."""
        counts = [math.ceil(_OVERSAMPLING * length * radius) for length in aperture]
        if math.prod(2 * count + 1 for count in counts) > _MOST_PAIRS * radius**4:
            span = " × ".join(f"{length:.3g}" for length in aperture if length)
            raise InputError(
                f"The positions span {span} wavelengths, which has too many directions to search. "
                "Check that they are in metres, or measure a smaller region."
            )
        lines = [
            torch.arange(-count, count + 1, dtype=torch.float32, device=device) * radius / max(count, 1)
            for count in counts
        ]
        ends = torch.cartesian_prod(*lines[:2]), torch.cartesian_prod(*lines[2:])
        return cls(*(end[end.norm(dim=1) <= radius * 1.001] for end in ends))

    @property
    def pairs(self) -> int:
        return len(self.tx) * len(self.rx)

    def steering(self, probes: Tensor) -> tuple[Tensor, Tensor]:
        """The conjugate response of each end, (B, M, G_t) and (B, M, G_r), at probes (B, M, 4)."""
        probes = probes.float()
        return phasor(-probes[..., :2] @ self.tx.T), phasor(-probes[..., 2:] @ self.rx.T)

    def powers(self, steering: tuple[Tensor, Tensor], values: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """The beams' powers for values (B, M), in blocks: some transmit directions, and (B, those, G_r)."""
        tx, rx = steering
        size = max(1, _PAIRS_AT_ONCE // (len(values) * len(self.rx)))
        for rows in (slice(first, first + size) for first in range(0, len(self.tx), size)):
            beams = (tx[:, :, rows] * values.to(tx.dtype)[..., None]).mT @ rx
            yield rows, beams.real.square() + beams.imag.square()

    def strongest(self, steering: tuple[Tensor, Tensor], values: Tensor) -> tuple[Tensor, Tensor]:
        """The greatest power, (B,), and its direction, (B, 4)."""
        by_row = torch.cat([power.amax(2) for _, power in self.powers(steering, values)], 1)
        power, row = by_row.max(1)
        tx, rx = steering
        steered = tx.take_along_dim(row[:, None, None], 2) * values.to(tx.dtype)[..., None]
        return power, torch.cat([self.tx[row], self.rx[(steered.mT @ rx)[:, 0].abs().argmax(1)]], 1)


def difference_grid(aperture: Sequence[float], device: torch.device) -> DirectionGrid:
    """Half of the differences between two directions. The other half is their mirror image."""
    tx, rx = DirectionGrid.over(aperture, device, _WIDEST_DIFFERENCE)
    return DirectionGrid(tx[len(tx) // 2 :], rx)


def sidelobes(probes: Tensor, aperture: Sequence[float]) -> Iterator[Tensor]:
    """The ambiguity function of probes (M, 4) outside the main lobe of `aperture`, in blocks. Differentiable.

    It is the squared correlation, over the probes, between two paths whose directions differ by a point
    of a grid. At 1 the measurements cannot tell the two apart.
    """
    grid = difference_grid(aperture, probes.device)
    lengths = grid.tx.new_tensor(aperture)
    beside_tx = ((grid.tx * lengths[:2]).abs() > 0.99).any(1)
    beside_rx = ((grid.rx * lengths[2:]).abs() > 0.99).any(1)
    weights = probes.new_full((1, len(probes)), 1 / len(probes))
    for rows, power in grid.powers(grid.steering(probes[None]), weights):
        yield power[0] * (beside_tx[rows, None] | beside_rx)


def peak_sidelobe(probes: Tensor, aperture: Sequence[float]) -> float:
    return max(float(block.max()) for block in sidelobes(probes, aperture))
