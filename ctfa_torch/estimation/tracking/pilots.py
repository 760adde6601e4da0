"""Screen pilots, average them into samples, and keep a bounded number of those."""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from .paths import DOPPLER

_LOUD, _QUIET = 10.0, 3e-3  # times the RMS amplitude; a pilot beyond these is not of this channel
_STRAY_NOISE, _STRAY_SHARE = 48.0, 1.0  # noise powers, and powers of the group, by which a pilot may leave it
_LARGEST, _SMALLEST = 1e100, 1e-100  # amplitudes whose squares are safe
_RECENT = 1.0  # s; samples of up to this age count alike


class Samples(NamedTuple):
    """M samples, oldest first, each of E entries of H."""

    place: np.ndarray  # (M, E, 5)
    stretch: np.ndarray  # the standard deviation of its pilots' places, along their line, (M, E, 5)
    value: np.ndarray  # complex, (M, E)
    pilots: np.ndarray  # how many each is the mean of, (M, E); it may be 0

    @classmethod
    def none(cls, entries: int) -> Self:
        places, each = np.zeros((0, entries, 5)), np.zeros((0, entries))
        return cls(places, places, each + 0j, each)

    def select(self, index: np.ndarray | slice) -> "Samples":
        return Samples(*(value[index] for value in self))

    def joined(self, later: "Samples") -> "Samples":
        return Samples(*map(np.concatenate, zip(self, later, strict=True)))

    def thinned(self, most: int, drift: float) -> "Samples":
        """At most so many. Those go that their neighbours repeat best, and old ones sooner than new.

        `drift` is the turns by which the channel changes in a second, as it does by one in a wavelength.
        """
        if len(self.value) <= most:
            return self
        corners, time = self.place[:, [0, -1]] * [1, 1, 1, 1, drift], self.place[:, 0, DOPPLER]
        place = corners.reshape(len(time), -1)
        distance, age = cdist(place, place), time[-1] - time + _RECENT
        kept = np.arange(len(time))
        while len(kept) > most:
            gap = distance[kept[:-1], kept[1:]]
            worth = (gap + np.concatenate([gap[:1], gap[:-1]])) / age[kept[:-1]]
            kept = kept[kept != kept[worth.argmin()]]
        return self.select(kept)


def arrived(pilots: np.ndarray) -> np.ndarray:
    """Which entries of pilots (P, E) are there. A lost pilot is NaN, or all zero."""
    return ~np.isnan(pilots) & (pilots != 0).any(1, keepdims=True)


def averaged(place: np.ndarray, pilots: np.ndarray, group: int, noise: float, common_phase: bool) -> Samples:
    """The means of so many pilots in a row. A pilot that strays from the rest of its group is left out.

    Args:
        place: (P, E, 5).
        pilots: Complex, (P, E).
        noise: Its power as a share of the channel's.
        common_phase: Whether each pilot has a phase of its own. It is then turned to match its group.
    """
    if spare := -len(pilots) % group:
        pilots = np.pad(pilots, ((spare, 0), (0, 0)), constant_values=np.nan)
        place = np.pad(place, ((spare, 0), (0, 0), (0, 0)), "edge")
    there, size = arrived(pilots), np.maximum(np.abs(pilots.real), np.abs(pilots.imag))
    good = (there & (size < _LARGEST) & ((size > _SMALLEST) | (size == 0))).reshape(-1, group, size.shape[1])
    value = np.where(good, pilots.reshape(good.shape), 0)
    if common_phase:
        value = _aligned(value)
    middle = _median(value.view(float), good.repeat(2, 2)).view(complex)
    power = np.square(np.abs(middle)).mean(2, keepdims=True)
    # In a fade the noise is no smaller, so it is reckoned from a typical group.
    typical = np.sort(power, None)[len(power) // 2]
    allowed = _STRAY_NOISE * noise * np.maximum(power, typical) + _STRAY_SHARE * power
    stray = good & (np.square(np.abs(value - middle)) > allowed)
    good &= ~stray.any(2, keepdims=True)
    good &= 2 * good.sum((1, 2), keepdims=True) >= there.reshape(good.shape).sum((1, 2), keepdims=True)

    count = good.sum(1)
    weight = np.where(count[:, None] > 0, good / np.maximum(count, 1)[:, None], 1 / group)
    place = place.reshape(*good.shape, 5)
    mean = np.einsum("gpe,gped->ged", weight, place)
    apart = place - mean[:, None]
    with_time = np.einsum("gpe,gped->ged", weight * apart[..., DOPPLER], apart)
    stretch = with_time / np.sqrt(with_time[..., DOPPLER:] + 1e-12)
    samples = Samples(mean, stretch, (value * weight * good).sum(1), count.astype(float))
    return samples.select(count.any(1))


def plausible(samples: Samples, amplitude: float) -> np.ndarray:
    """Which samples, (M,), a channel of this RMS amplitude could give."""
    own = np.abs(samples.value).max(1)
    return (own < _LOUD * amplitude) & (own > _QUIET * amplitude)


def _median(value: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Along the second axis, which is kept, of the good entries; 0 if there are none."""
    count = good.sum(1, keepdims=True)
    middle = np.take_along_axis(np.sort(np.where(good, value, np.inf), 1), count // 2, 1)
    return np.where(count > 0, middle, 0)


def _aligned(value: np.ndarray) -> np.ndarray:
    """Groups of pilots, (groups, pilots, E), each turned towards the one that is most like the others."""
    unit = value / np.maximum(np.linalg.norm(value, axis=2, keepdims=True), _SMALLEST)
    likeness = unit @ unit.conj().mT
    typical = np.abs(likeness).sum(1).argmax(1)
    return value * np.exp(-1j * np.angle(likeness[np.arange(len(value)), :, typical]))[..., None]
