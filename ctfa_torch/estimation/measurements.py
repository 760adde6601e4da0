"""What a rig has measured: the channel between one antenna at each end, at M pairs of positions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.constants import LIGHT_SPEED

SIDES = {"tx": slice(0, 2), "rx": slice(2, 4)}  # of a probe
ENDS = {"tx": "transmitter", "rx": "receiver"}
LEAST_POINTS = 8
STILL = 0.02  # wavelengths; an axis whose readings differ by less did not move


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """B links. A response or a probe that is not finite was not measured."""

    probes: np.ndarray  # m from the regions' corners, (B, M, 4): the transmitter's x and y, the receiver's
    response: np.ndarray  # complex, in any unit, (B, M, F)
    frequencies: np.ndarray | None = None  # Hz, rising, (F,); without them F is 1
    values: dict[str, Any] = field(default_factory=dict)  # the limits and the carrier stored beside them
    notes: list[str] = field(default_factory=list)  # on how they were understood
    warnings: list[str] = field(default_factory=list)

    @property
    def swept(self) -> bool:
        return self.response.shape[2] > 1

    @cached_property
    def measured(self) -> np.ndarray:
        """Which points, (B, M), have a response. A link with too little to estimate from has none."""
        known = np.isfinite(self.response) & np.isfinite(self.probes).all(2, keepdims=True)
        enough = (known & (self.response != 0)).any(2).sum(1) >= LEAST_POINTS
        enough &= known.any(1).sum(1) > self.swept
        return known.any(2) & enough[:, None]

    @property
    def usable(self) -> np.ndarray:
        """The numbers of the links that can be estimated."""
        return np.flatnonzero(self.measured.any(1))

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each link's least and greatest measured probe, (B, 4) each; NaN if it has none."""
        probes = np.where(self.measured[..., None], self.probes, np.nan)
        return np.fmin.reduce(probes, 1), np.fmax.reduce(probes, 1)

    def offsets(self, wavelength: float) -> np.ndarray:
        """Frequency/carrier − 1, (F,). One frequency alone is the carrier."""
        if self.frequencies is None or not self.swept:
            return np.zeros(1)
        return self.frequencies * wavelength / LIGHT_SPEED - 1

    def moved(self, wavelength: float) -> np.ndarray:
        """Along which axes each link's probes moved, (B, 4)."""
        low, high = self.bounds
        return high - low > STILL * wavelength

    def centred(self, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
        """In wavelengths, each link's middle, (B, 4), and the probes about it: 0 where not in use."""
        middle = (self.bounds[0] + self.bounds[1]) / 2
        used = self.measured[..., None] & self.moved(wavelength)[:, None]
        return middle / wavelength, np.where(used, self.probes - middle[:, None], 0) / wavelength
