"""From measurements to paths, and to how well they predict points that the fit has not seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .aliases import EARLY, period_of, unwrapped
from .beams import DirectionGrid, phasor
from .measurements import Measurements
from .pursuit import Paths, Samples, pursue

_HELD_OUT = 5  # one point in so many
_MOST_SAMPLES = 2**14  # of a link; a longer sweep is thinned, with other frequencies at each point
_LEAST_FREQUENCIES = 8  # that thinning leaves at a point
_MOST_DELAYS = 2**13
_DELAYS_TRIED = 3
_WORKING_NUMBERS = 2**22


class Fit(NamedTuple):
    """B links with L paths, strongest first. Those that only pad a link have no gain."""

    direction: Tensor  # (B, L, 4), as in `beams`
    delay: Tensor  # in periods of the carrier, (B, L)
    gain: Tensor  # at position 0 and the carrier, in the response's unit, (B, L); NaN if nothing was measured
    held_out_error: Tensor  # power of the prediction error over that of the response, (B,)

    @classmethod
    def empty(cls, links: int, paths: int) -> "Fit":
        zeros = torch.zeros(links, paths, 5, dtype=torch.float64)
        gain = torch.full((links, paths), torch.nan, dtype=torch.complex128)
        return cls(zeros[..., :4], zeros[..., 4], gain, torch.full((links,), torch.nan, dtype=torch.float64))


@dataclass(frozen=True)
class FrequencySweep:
    """The F frequencies of a measurement, of which each of its M points uses S."""

    offsets: Tensor  # frequency/carrier − 1, (F,)
    columns: Tensor  # (M, S)

    @classmethod
    def thinned(cls, offsets: Tensor, points: int, random: np.random.Generator) -> "FrequencySweep":
        kept = max(_LEAST_FREQUENCIES, _MOST_SAMPLES // points)
        columns = np.stack([random.permutation(len(offsets))[:kept] for _ in range(points)])
        return cls(offsets, torch.from_numpy(columns).to(offsets.device))

    def delays(self) -> Tensor:
        """A grid over the delays that the sweep tells apart."""
        period = period_of(self.offsets)
        count = min(math.ceil(3 * period * float(self.offsets[-1] - self.offsets[0])), _MOST_DELAYS)
        return period * (torch.arange(count, dtype=torch.float64, device=self.offsets.device) / count - EARLY)


def fit_paths(
    found: Measurements,
    wavelength: float,
    *,
    most: int,
    seed: int,
    device: torch.device,
    progress: Callable[[int, int], None] | None,
) -> Fit:
    """Fit up to `most` paths to every point. A second fit leaves some out, and is scored on those.

    The result is on the CPU.
    """
    random, (links, points, _) = np.random.default_rng(seed), found.probes.shape
    offsets = found.offsets(wavelength)
    order = random.permutation(points)
    sweep = FrequencySweep.thinned(torch.from_numpy(offsets).to(device), points, random)
    middle, probes = found.centred(wavelength)
    grid = DirectionGrid.over(np.ptp(probes, axis=1).max(0).tolist(), device)

    fit, rows = Fit.empty(links, most), found.usable
    per_link = sweep.columns.numel() * 64 + points * (len(grid.tx) + len(grid.rx) + 3 * len(offsets))
    size = max(1, _WORKING_NUMBERS // per_link)
    for first in range(0, len(rows), size):
        some = rows[first : first + size]
        response = np.where(found.measured[some, :, None], found.response[some], np.nan)
        shuffled = [torch.from_numpy(value[:, order]).to(device) for value in (probes[some], response)]
        for whole, part in zip(fit, _fit(shuffled[0], shuffled[1], sweep, grid, most), strict=True):
            whole[some] = part.cpu()
        if progress:
            progress(first + len(some), len(rows))
    if found.swept:
        fit.delay[rows], fit.gain[rows] = unwrapped(fit.delay[rows], fit.gain[rows], sweep.offsets.cpu())
    to_corner = phasor(-(fit.direction * torch.from_numpy(middle)[:, None]).sum(-1))
    return fit._replace(gain=fit.gain * to_corner)


def _fit(probes: Tensor, response: Tensor, sweep: FrequencySweep, grid: DirectionGrid, most: int) -> Fit:
    """Of probes (B, M, 4) in random order and their responses (B, M, F), with gains at the probes' origin."""
    response = response.take_along_dim(sweep.columns[None], 2)
    used = response.isfinite()
    response = torch.where(used, response, 0)
    largest = response.abs().amax((1, 2), keepdim=True)  # first, so that no unit overflows a square
    scale = largest * ((response / largest).abs().square().sum((1, 2), True) / used.sum((1, 2), True)).sqrt()
    response = response / scale

    offsets = sweep.offsets[sweep.columns][..., None]
    x = probes[:, :, None] * (1 + offsets)  # a higher frequency has more wavelengths in the same distance
    if len(sweep.offsets) > 1:
        x = torch.cat([x, -offsets.expand(len(x), -1, -1, -1)], -1)
    x = x.flatten(1, 2)

    def fitted(chosen: Tensor) -> Paths:
        samples = Samples(x, (response * chosen).flatten(1), chosen.flatten(1).double())
        return _pursue(samples, probes, sweep, grid, most)

    held = used & (used.any(2).cumsum(1) % _HELD_OUT == 0)[..., None]
    error = (fitted(used & ~held).at(x).view_as(response) - response).abs().square()
    error = (error * held).sum((1, 2)) / (response.abs().square() * held).sum((1, 2))

    wave, gain = fitted(used)
    rank = gain.abs().argsort(dim=1, descending=True, stable=True)
    wave, gain = wave.take_along_dim(rank[..., None], 1), gain.take_along_dim(rank, 1) * scale[:, 0]
    wave = torch.nn.functional.pad(wave, (0, 5 - wave.shape[2], 0, most - wave.shape[1]))
    return Fit(wave[..., :4], wave[..., 4], torch.nn.functional.pad(gain, (0, most - gain.shape[1])), error)


def _pursue(samples: Samples, probes: Tensor, sweep: FrequencySweep, grid: DirectionGrid, most: int) -> Paths:
    steering, cells = grid.steering(probes), grid.pairs
    if swept := len(sweep.offsets) > 1:
        delays = sweep.delays()
        undo = phasor(sweep.offsets[:, None] * delays).to(torch.complex64)  # (F, delays)
        cells *= len(delays)

    def search(rows: Tensor, residual: Tensor) -> Tensor:
        own = steering[0][rows], steering[1][rows]
        if not swept:
            return grid.strongest(own, residual)[1]
        spectra = undo.new_zeros(len(rows), len(sweep.columns), len(undo))
        columns = sweep.columns.expand(len(rows), -1, -1)
        impulse = spectra.scatter(2, columns, residual.view_as(columns).to(undo.dtype)) @ undo
        profile = impulse.abs().square().sum(1)
        peaks = profile * (profile >= profile.roll(1, 1)) * (profile >= profile.roll(-1, 1))
        tried = peaks.topk(_DELAYS_TRIED).indices
        beams = [grid.strongest(own, taps) for taps in impulse.take_along_dim(tried[:, None], 2).unbind(2)]
        power, direction = (torch.stack(each, 1) for each in zip(*beams, strict=True))
        waves = torch.cat([direction.double(), delays[tried][..., None]], 2)
        return waves.take_along_dim(power.argmax(1)[:, None, None], 1)[:, 0]

    # The strongest beam of noise alone raises the log-likelihood by about the logarithm of the grid's size.
    affordable = (samples.used.sum(1) // samples.unknowns).clamp(1, most).long()
    return pursue(samples, search, math.log(cells) + 1, affordable)
