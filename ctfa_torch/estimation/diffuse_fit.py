"""The diffuse field of one link, by Gaussian process regression, and a few plane waves that hold it.

The field is a sum of waves from a grid of directions, with independent gains. Their mean power is the product
of an angular spectrum at each end, as in the Kronecker model. The spectra begin isotropic, and all powers
then climb the marginal likelihood by MacKay's updates. Leakage, which is the same at every position, has a
power of its own.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from .beams import DirectionGrid, phasor
from .diffuse import isotropic_directions
from .evidence import Powers
from .pursuit import FLOOR, Paths

_UPDATES = 4
_SMOOTHING = 0.6  # of a spectrum, in beamwidths
_PRIOR_WEIGHT = 1.5  # so many observations in each direction speak for an isotropic spectrum
_NOISE_WEIGHT = 4.0  # and so many at each point for the same noise as elsewhere
_LEAKAGE = 0.1  # of the diffuse power, to begin with
_LEAST_APERTURE = 2.0  # wavelengths; a coarser grid of directions would not be isotropic
_MOST_DIRECTIONS, _MOST_PAIRS = 2**11, 2**19
# More waves would only slow a solve down once they miss this share of what is unknown anyway,
_CLOSE_ENOUGH = 0.005
_FAINT = 3e-5  # or once the next has this share of the link's power.


class DiffuseFit(NamedTuple):
    gain: Tensor  # of the distinct paths, fitted again beside the field, (L,)
    waves: Paths  # (W,)
    unknown: float  # mean power, over the scanned regions, of the field less those waves


@dataclass
class _End:
    """G directions of one end, which was measured at M points."""

    directions: Tensor  # (G, 2)
    steering: Tensor  # (M, G)
    overlap: Tensor  # the mean product of each two waves over the scanned region, (G, G)
    neighbours: Tensor  # weights that smooth a spectrum, (G, G)
    isotropic: Tensor  # shares of the power, (G,)
    spectrum: Tensor  # likewise

    @classmethod
    def of(cls, directions: Tensor, points: Tensor, aperture: Tensor) -> Self:
        directions = directions.double()
        if aperture.all():
            # Seen from a flat panel, isotropic rays crowd at the rim of the disc, which a square grid misses.
            count = math.ceil(2 * math.sqrt(math.pi * len(directions)))  # as close together as the grid's
            rim = torch.view_as_real(phasor(torch.arange(count).double() / count))
            directions = torch.cat([directions[directions.norm(dim=1) < 0.999], rim])
        beamwidths = (directions[:, None] - directions) * aperture
        rays = isotropic_directions(16 * len(directions)) * (aperture > 0)
        nearest = torch.cat([torch.cdist(some, directions).argmin(1) for some in rays.split(1024)])
        isotropic = nearest.bincount(minlength=len(directions)).double().clamp_min(1) / len(rays)
        neighbours = (-0.5 * (beamwidths / _SMOOTHING).square().sum(2)).exp()
        overlap = beamwidths.sinc().prod(2).to(torch.complex128)
        return cls(directions, phasor(points @ directions.T), overlap, neighbours, isotropic, isotropic)

    @property
    def broadside(self) -> int:
        return int(self.directions.norm(dim=1).argmin())

    def correlation(self) -> Tensor:
        return (self.steering * self.spectrum) @ self.steering.mH

    def beams(self, matrix: Tensor) -> Tensor:
        """aᴴ·matrix·a for each direction's response a, times its share of the power, (G,)."""
        return self.spectrum * (self.steering.conj() * (matrix @ self.steering)).sum(0).real

    def update(self, seen: Tensor, expected: Tensor) -> None:
        """Raise the spectrum about those directions, (G,), where more power was seen than expected."""
        seen = seen * self.spectrum / self.isotropic
        prior = _PRIOR_WEIGHT * seen.sum() / expected.sum()
        ratio = (self.neighbours @ seen + prior) / (self.neighbours @ expected + _PRIOR_WEIGHT)
        self.spectrum = self.isotropic * ratio / (self.isotropic @ ratio)


def fit_diffuse(
    probes: Tensor, values: Tensor, aperture: Tensor, paths: Paths, start: Powers, most: int
) -> DiffuseFit | None:
    """Of values (M,) of mean power 1, at probes (M, 4) about the middle of `aperture`, (4,).

    `None` where the regions are so large that `most` waves could hold little of a diffuse field.
    """
    lengths = torch.where(aperture > 0, aperture.clamp_min(_LEAST_APERTURE), 0)
    grid = DirectionGrid.over(lengths.tolist(), probes.device)
    if max(map(len, grid)) > _MOST_DIRECTIONS or grid.pairs > _MOST_PAIRS:
        return None
    tx, rx = (_End.of(*end) for end in zip(grid, probes.split(2, 1), aperture.split(2), strict=True))
    fields, path_power = phasor(probes @ paths.wave.T), paths.gain.abs().square()
    diffuse, noise = start.diffuse, torch.full_like(values.real, start.noise)
    leakage = _LEAKAGE * diffuse

    for update in range(_UPDATES + 1):
        at_tx, at_rx = tx.correlation(), rx.correlation()
        covariance = diffuse * at_tx * at_rx + (fields * path_power) @ fields.mH + (noise + FLOOR).diag()
        precision = torch.cholesky_inverse(torch.linalg.cholesky(covariance + leakage))
        weights = precision @ values
        if update == _UPDATES:
            break
        outer = weights[:, None] * weights.conj()
        for end, other in (tx, at_rx), (rx, at_tx):
            seen, expected = (diffuse * end.beams(matrix * other.conj()) for matrix in (outer, precision))
            end.update(seen, expected)
        diffuse *= float(seen.sum() / expected.sum())  # either end has the same sums
        leakage *= float(weights.sum().abs().square() / precision.sum().real)
        noise = _noise_of_each((noise * weights).abs().square(), noise * precision.diagonal().real)
        path_power *= (fields.mH @ weights).abs().square() / (fields.conj() * (precision @ fields)).sum(
            0
        ).real

    by_tx, by_rx = (end.steering * end.spectrum for end in (tx, rx))
    gains = diffuse * (by_tx.mH * weights) @ by_rx.conj()  # the posterior mean, (G_t, G_r)
    gains[tx.broadside, rx.broadside] += leakage * weights.sum()
    products = (by_tx @ tx.overlap @ by_tx.mH) * (by_rx @ rx.overlap @ by_rx.mH)
    variance = max(0.0, diffuse - diffuse**2 * float((precision * products.conj()).sum().real))
    waves, missed = _strongest_waves(gains, tx, rx, _CLOSE_ENOUGH * variance, most)
    return DiffuseFit(path_power * (fields.mH @ weights), waves, variance + missed)


def _noise_of_each(residual: Tensor, freedom: Tensor) -> Tensor:
    """The noise at each point, (M,), as for Student's t: a point that is far off counts less."""
    return (residual + _NOISE_WEIGHT * residual.sum() / freedom.sum()) / (freedom + _NOISE_WEIGHT)


def _strongest_waves(gains: Tensor, tx: _End, rx: _End, enough: float, most: int) -> tuple[Paths, float]:
    """Up to `most` waves in place of those with `gains`, (G_t, G_r), and the mean power that they miss.

    This is orthogonal least squares over the scanned regions. It stops when at most `enough` is missed.
    """
    target = (tx.overlap @ gains @ rx.overlap).flatten()  # the field's mean product with each wave
    missed = float((gains.flatten().conj() @ target).real)
    left, norm = target.clone(), torch.ones_like(target.real)  # both outside the span of the chosen waves
    chosen, basis = list[int](), norm.new_zeros(most, len(norm))
    while len(chosen) < most and missed > enough:
        # A wave that is nearly in that span would need gains that cancel.
        power, best = (left.abs().square() / norm.clamp_min(0.1)).max(0)
        if power < _FAINT:
            break
        row, column = divmod(int(best), len(rx.directions))
        earlier = basis[: len(chosen)]
        new = tx.overlap[row].real.outer(rx.overlap[column].real).flatten() - earlier[:, best] @ earlier
        new, part = new / norm[best].sqrt(), left[best] / norm[best].sqrt()
        basis[len(chosen)] = new
        chosen.append(int(best))
        left, norm, missed = left - part * new, norm - new.square(), missed - float(part.abs().square())

    index = torch.tensor(chosen, dtype=torch.long)
    rows, columns = index // len(rx.directions), index % len(rx.directions)
    overlap = tx.overlap[rows][:, rows] * rx.overlap[columns][:, columns]
    directions = torch.cat([tx.directions[rows], rx.directions[columns]], 1)
    return Paths(directions, torch.linalg.solve(overlap, target[index])), max(0.0, missed)
