"""The paths that a tracker follows, and the plane waves that it predicts."""

from typing import NamedTuple, Self

import numpy as np

DOPPLER = 4  # the entry of a wave that is its Doppler shift, and of a place that is its time


def phasor(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns)


class Rays(NamedTuple):
    """A sum of R plane waves."""

    wave: np.ndarray  # (R, 5)
    gain: np.ndarray  # complex, at the place 0, (R,)

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 5)), np.zeros(0, complex))

    def at(self, place: np.ndarray) -> np.ndarray:
        """The channel, (...), at places (..., 5)."""
        return phasor(place @ self.wave.T) @ self.gain


class Paths(NamedTuple):
    """L paths. Their gains are not parameters: `Likelihood` integrates them out."""

    wave: np.ndarray  # (L, 5)
    power: np.ndarray  # the variance of each gain, (L,)
    prior_wave: np.ndarray  # (L, 5)
    prior_variance: np.ndarray  # (L, 5)
    first_gain: np.ndarray  # complex; as estimated before any pilot, at the tracker's anchor, (L,)
    first_variance: np.ndarray  # of that estimate, and inf for a path that has none, (L,)

    @classmethod
    def none(cls) -> Self:
        waves, each = np.zeros((0, 5)), np.zeros(0)
        return cls(waves, each, waves, waves, each + 0j, each)

    @property
    def has_first_gain(self) -> np.ndarray:
        return np.isfinite(self.first_variance)

    def select(self, index: np.ndarray) -> "Paths":
        return Paths(*(value[index] for value in self))

    def joined(self, other: "Paths") -> "Paths":
        return Paths(*map(np.concatenate, zip(self, other, strict=True)))


class Variances(NamedTuple):
    """What the paths leave open. Each is learnt from the pilots."""

    doppler: float  # Hz², of the paths' shifts about their priors
    fading: float  # Hz², of the shifts of the rays that make up one path
    cluster: float  # of those rays' direction cosines
    diffuse: float  # power of the isotropic field
    noise: float  # power of one pilot's noise
