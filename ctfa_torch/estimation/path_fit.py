"""From measurements to paths and their errors, and to how well they predict points that were left out."""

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
from .mixture import Mixture, at_one_frequency, in_a_band
from .pursuit import Paths, Samples, pursue, standard_errors

_HELD_OUT = 5  # one point in so many
_MOST_SAMPLES = 2**14  # of a link; a longer sweep is thinned, with other frequencies at each point
_LEAST_FREQUENCIES = 8  # that thinning leaves at a point
_MOST_IN_BAND = 64
_AS_NEAR = 1.5  # times as far from the carrier as the nearest frequency
_MOST_DELAYS = 2**13
_DELAYS_TRIED = 3
_WORKING_NUMBERS = 2**22


class Fit(NamedTuple):
    """B links with L paths: the distinct ones, strongest first, and then the waves of the diffuse field.

    Those that only pad a link have no gain. Only a distinct path has errors of its own.
    """

    direction: Tensor  # (B, L, 4), as in `beams`
    delay: Tensor  # in periods of the carrier, (B, L)
    gain: Tensor  # at position 0 and the carrier, in the response's unit, (B, L); NaN if nothing was measured
    gain_std: Tensor  # (B, L)
    direction_std: Tensor  # (B, L, 4)
    diffuse_power: Tensor  # of the field that the waves do not hold, (B,)
    held_out_error: Tensor  # power of the prediction error over that of the response, (B,)

    @classmethod
    def empty(cls, links: int, paths: int) -> "Fit":
        def full(value: float, *shape: int) -> Tensor:
            return torch.full((links, *shape), value, dtype=torch.float64)

        gain, errors = (
            full(torch.nan, paths).to(torch.complex128),
            (full(0, paths), full(0, paths, 4), full(0)),
        )
        return cls(full(0, paths, 4), full(0, paths), gain, *errors, full(torch.nan))

    @property
    def distinct(self) -> Tensor:
        """How many paths of each link are distinct, (B,)."""
        return (self.gain_std > 0).sum(1)


class Budget(NamedTuple):
    """The most that a link may have."""

    paths: int  # that are distinct
    waves: int  # that hold its diffuse field


@dataclass(frozen=True)
class FrequencySweep:
    """The F frequencies of a measurement, of which each of its M points uses S."""

    offsets: Tensor  # frequency/carrier − 1, (F,)
    columns: Tensor  # (M, S)
    band: Tensor  # the numbers of those that tell of the band to plan for

    @classmethod
    def thinned(
        cls, offsets: Tensor, points: int, bandwidth: float, random: np.random.Generator
    ) -> "FrequencySweep":
        kept = max(_LEAST_FREQUENCIES, _MOST_SAMPLES // points)
        columns = np.stack([random.permutation(len(offsets))[:kept] for _ in range(points)])
        distance = np.abs(offsets.numpy(force=True))
        band = np.flatnonzero(distance <= max(bandwidth / 2, _AS_NEAR * distance.min()))
        band = band[:: math.ceil(len(band) / _MOST_IN_BAND)]
        return cls(offsets, torch.from_numpy(columns).to(offsets.device), torch.from_numpy(band))

    def delays(self) -> Tensor:
        """A grid over the delays that the sweep tells apart."""
        period = period_of(self.offsets)
        count = min(math.ceil(3 * period * float(self.offsets[-1] - self.offsets[0])), _MOST_DELAYS)
        return period * (torch.arange(count, dtype=torch.float64, device=self.offsets.device) / count - EARLY)


def fit_paths(
    found: Measurements,
    wavelength: float,
    *,
    most: Budget,
    seed: int,
    device: torch.device,
    progress: Callable[[int, int], None] | None,
    bandwidth: float = 0.0,
) -> Fit:
    """Fit paths and a diffuse field to every point. A second fit leaves some out, and is scored on those.

    `bandwidth` is that of the plan, as a share of the carrier. The result is on the CPU.
    """
    random, (links, points, _) = np.random.default_rng(seed), found.probes.shape
    offsets = found.offsets(wavelength)
    order = random.permutation(points)
    sweep = FrequencySweep.thinned(torch.from_numpy(offsets).to(device), points, bandwidth, random)
    middle, probes = found.centred(wavelength)
    grid = DirectionGrid.over(np.ptp(probes, axis=1).max(0).tolist(), device)

    fit, rows = Fit.empty(links, sum(most)), found.usable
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


def _fit(probes: Tensor, response: Tensor, sweep: FrequencySweep, grid: DirectionGrid, most: Budget) -> Fit:
    """Of probes (B, M, 4) in random order and their responses (B, M, F), with gains at the probes' origin."""
    thinned = response.take_along_dim(sweep.columns[None], 2)
    used = thinned.isfinite()
    thinned = torch.where(used, thinned, 0)
    largest = thinned.abs().amax((1, 2), keepdim=True)  # first, so that no unit overflows a square
    scale = largest * ((thinned / largest).abs().square().sum((1, 2), True) / used.sum((1, 2), True)).sqrt()
    x, values = _places(probes, sweep.offsets[sweep.columns], sweep), thinned / scale
    points, band = probes.cpu(), (response.cpu()[..., sweep.band] / scale.cpu())

    def fitted(chosen: Tensor) -> tuple[list[Mixture], tuple[Tensor, Tensor]]:
        """From some of the points, (B, M)."""
        mask = used & chosen[..., None]
        samples = Samples(x, (values * mask).flatten(1), mask.flatten(1).double())
        found = _pursue(samples, probes, sweep, grid, most.paths)
        links = zip(points, band, chosen.cpu(), *(value.cpu() for value in found), strict=True)
        mixtures = [
            _mixture(at[some], heard[some], Paths(wave, gain), sweep, most.waves)
            for at, heard, some, wave, gain in links
        ]
        return mixtures, standard_errors(samples, found)

    measured = used.any(2)
    held = measured & (measured.cumsum(1) % _HELD_OUT == 0)
    trials, (mixtures, errors) = fitted(measured & ~held)[0], fitted(measured)

    fit, scale = Fit.empty(len(probes), sum(most)), scale.cpu().flatten()
    gain_std, wave_std = (value.cpu() for value in errors)
    every, offsets = torch.where(used, values, torch.nan).cpu(), sweep.offsets.cpu()
    for link, (mixture, trial, unseen) in enumerate(zip(mixtures, trials, held.cpu(), strict=True)):
        if len(mixture.waves.gain):  # they hold only in the band
            at, heard = offsets[sweep.band][None], band[link, unseen]
        else:
            at, heard = offsets[sweep.columns.cpu()[unseen]], every[link, unseen]
        predicted = trial.whole().at(_places(points[link, unseen][None], at, sweep)[0]).view_as(heard)
        fit.held_out_error[link] = (predicted - heard).abs().square().nansum() / heard.abs().square().nansum()

        wave, gain = mixture.whole()
        distinct, count = len(mixture.paths.gain), len(gain)
        fit.gain[link] = torch.nn.functional.pad(gain * scale[link], (0, sum(most) - count))
        fit.direction[link, :count], fit.delay[link, :count] = wave[:, :4], wave[:, 4:].sum(1)
        fit.gain_std[link, :distinct] = gain_std[link] * scale[link]
        fit.direction_std[link, :distinct] = (wave_std[link, :4] / gain[:distinct, None].abs()).clamp_max(1)
        fit.diffuse_power[link] = mixture.unknown * scale[link] ** 2
    return fit


def _places(probes: Tensor, offsets: Tensor, sweep: FrequencySweep) -> Tensor:
    """The x of `pursuit`, (B, M·S, D), of probes (B, M, 4) at the offsets (M, S), or (1, S) for all."""
    x = probes[:, :, None] * (1 + offsets[..., None])  # a higher frequency has more wavelengths in a distance
    if len(sweep.offsets) > 1:
        x = torch.cat([x, -offsets[..., None].expand(*x.shape[:3], 1)], -1)
    return x.flatten(1, 2)


def _mixture(probes: Tensor, band: Tensor, found: Paths, sweep: FrequencySweep, most: int) -> Mixture:
    """Of one link, on the CPU. `band` is its response there, (M, S), and NaN where not measured."""
    found, heard = found.strongest_first(), band.isfinite().any(1)
    probes, band = probes[heard], band[heard]
    if len(sweep.offsets) == 1:
        return at_one_frequency(probes, band[:, 0], found, most)
    offsets = sweep.offsets.cpu()[sweep.band]
    residual = band - found.at(_places(probes[None], offsets[None], sweep)[0]).view_as(band)
    return in_a_band(probes, torch.where(band.isfinite(), residual, 0), offsets, found, most)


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
