"""Things that move beside the transmitter's and the receivers' antennas."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from torch import Tensor

from .errors import InputError

MOST_POINTS = 256


@dataclass(frozen=True)
class ExtraPanel:
    """Points that move in two coordinates: a second base station, the angles of gimbals, a surface.

    A channel lists these in its `panels`. Its functions then get their positions as `position_NAME`,
    (B, S, points, 2), and the result holds their motion. They start at rest.

    Attributes:
        name: Letters, digits and underscores.
        start: Where each point starts, (points, 2), in the panel's unit.
        region: Width and height. With a height of 0, there is only one coordinate.
        max_speed, max_acceleration: Per s and per s²: one number for the length, or two for x and y apart.
        min_distance: Between two of its points.
        corner: Where the region begins.
        unit: Of the coordinates, for labels.
        scale: The move that changes the channel about as much as moving an antenna by a wavelength does,
            such as 2π for a phase. It is the wavelength by default, and only guides the search.
    """

    name: str
    _: KW_ONLY
    start: Any
    region: tuple[float, float]
    max_speed: float | tuple[float, float]
    max_acceleration: float | tuple[float, float]
    min_distance: float = 0.0
    corner: tuple[float, float] = (0.0, 0.0)
    unit: str = "m"
    scale: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier() and self.name.isascii()):
            raise InputError(f"A panel is named {self.name!r}; use letters, digits and underscores.")
        if self.name in ("tx", "rx"):
            raise InputError(f"A panel is named {self.name!r}, as the problem's own is; give another name.")
        self._keep("start", "points × 2 numbers", (None, 2), signed=True)
        self._keep("region", "a width and a height", (2,))
        self._keep("corner", "an x and a y", (2,), signed=True)
        self._keep("min_distance", "one number", ())
        for limit in "max_speed", "max_acceleration":
            self._keep(limit, "one number, or two for x and y", (), (2,))
        if self.scale is not None:
            self._keep("scale", "one number", ())
        if self.scale == 0:
            raise InputError(f"Panel {self.name} has a scale of 0; give a number above 0.")
        self._check_start()

    def _keep(self, field: str, wanted: str, *shapes: tuple[int | None, ...], signed: bool = False) -> None:
        """Check a field, and hold it as floats in tuples, which can be compared and stored."""
        given = getattr(self, field)
        try:
            value = np.array(given.tolist() if isinstance(given, Tensor) else given, float)
        except (TypeError, ValueError):
            value = np.array(math.nan)
        shape = (None, *value.shape[1:]) if value.ndim == 2 else value.shape
        if shape not in shapes or not np.isfinite(value).all() or not (signed or (value >= 0).all()):
            least = "" if signed else " and at least 0"
            raise InputError(f"Panel {self.name} has {field} {given!r:.60}; give {wanted}, finite{least}.")
        object.__setattr__(self, field, _nested(value.tolist()))

    def _check_start(self) -> None:
        if not 1 <= len(self.start) <= MOST_POINTS:
            raise InputError(f"Panel {self.name} has {len(self.start)} points; give 1 to {MOST_POINTS}.")
        offset, slack = np.array(self.start) - self.corner, 1e-9 * max(self.region)
        if ((offset < -slack) | (offset > np.array(self.region) + slack)).any():
            raise InputError(
                f"Panel {self.name} starts outside its region of {self.region[0]:g} × {self.region[1]:g} "
                f"from the corner {self.corner}. Move the start or the corner, or enlarge the region."
            )
        first, second = np.triu_indices(len(offset), 1)
        nearest = np.linalg.norm(offset[first] - offset[second], axis=-1).min(initial=math.inf)
        if nearest < self.min_distance - slack:
            raise InputError(
                f"Two points of panel {self.name} start {nearest:g} apart, closer than its min_distance "
                f"{self.min_distance:g}. Move them apart, or lower min_distance."
            )


def _nested(value: Any) -> Any:
    return tuple(map(_nested, value)) if isinstance(value, list) else value
