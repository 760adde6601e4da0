"""One link as distinct paths and a diffuse field together, from the paths that a pursuit found."""

from typing import NamedTuple

import torch
from torch import Tensor

from .beams import phasor
from .diffuse_fit import fit_diffuse
from .evidence import divide
from .measurements import LEAST_POINTS
from .pursuit import Paths

_MOST_POINTS = 1024  # the cost grows with their cube


class Mixture(NamedTuple):
    paths: Paths  # distinct, (L,)
    waves: Paths  # which hold what is known of the diffuse field, (W,)
    unknown: float  # mean power of the rest of that field

    def whole(self) -> Paths:
        return Paths(*map(torch.cat, zip(self.paths, self.waves, strict=True)))


def at_one_frequency(probes: Tensor, values: Tensor, found: Paths, most: int) -> Mixture:
    """Of values (M,) at probes (M, 4), in random order. Paths that the field explains as well give way to it.

    `found` are strongest first. `most` limits the waves.
    """
    aperture = probes.amax(0) - probes.amin(0)
    probes, values = probes[:_MOST_POINTS], values[:_MOST_POINTS]
    powers = divide(probes, values, found)
    kept = Paths(found.wave[: powers.paths], found.gain[: powers.paths])
    if powers.correlated and most:
        fit = fit_diffuse(probes, values, aperture, kept, powers, most)
        if fit is not None and len(fit.gain) + len(fit.waves.gain):
            return Mixture(Paths(kept.wave, fit.gain).strongest_first(), fit.waves, fit.unknown)
    left_out = float(found.gain[powers.paths :].abs().square().sum())
    return Mixture(found, Paths(found.wave[:0], found.gain[:0]), max(0.0, powers.diffuse - left_out))


def in_a_band(probes: Tensor, residual: Tensor, offsets: Tensor, found: Paths, most: int) -> Mixture:
    """The paths of a sweep, and the field that they leave in a band: (M, F) at `offsets`, (F,).

    No layout suits a field that differs from one subcarrier to the next. So the waves hold only what the
    whole band has in common, at one delay. `residual` is 0 where nothing was measured.
    """
    if len(probes) < LEAST_POINTS or not len(found.gain):
        return Mixture(found, Paths(found.wave[:0], found.gain[:0]), 0.0)
    delays, counts = found.wave[:, 4], (residual != 0).sum(1, keepdim=True).clamp_min(1)
    common = residual @ phasor(offsets[:, None] * delays) / counts
    best = int(common.abs().square().sum(0).float().argmax())
    none = Paths(found.wave[:0, :4], found.gain[:0])
    _, waves, unknown = at_one_frequency(probes, common[:, best], none, most)

    middle = residual[:, int(offsets.abs().argmin())]
    if len(offsets) > 1 and middle.any():
        whole = divide(probes[middle != 0][:_MOST_POINTS], middle[middle != 0][:_MOST_POINTS], none).diffuse
        known = (phasor(probes @ waves.wave.T) @ waves.gain).abs().square().mean()
        unknown = max(unknown, whole - float(known))
    wave = torch.cat([waves.wave, delays[best].expand(len(waves.wave), 1)], 1)
    return Mixture(found, Paths(wave, waves.gain), unknown)
