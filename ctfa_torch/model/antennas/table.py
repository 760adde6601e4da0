"""A measured or simulated pattern, on an even grid of azimuths and elevations."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..limits import constant
from .directions import azimuth_and_elevation

MOST_ROWS = 300_000  # a whole sphere in steps of half a degree
COLUMNS = "azimuth and elevation in rad, gain in dBi and phase in rad"
_MOST_DBI = 100
_ROUNDING = 0.02  # share of a step by which an angle may be off its grid
_SAME_ANGLE = 1e-6  # rad


class GridAxis(NamedTuple):
    """Evenly spaced angles, in rad."""

    first: float
    step: float
    size: int

    @classmethod
    def of(cls, name: str, angles: np.ndarray) -> Self:
        rising = np.unique(angles)
        rising = rising[np.diff(rising, prepend=-np.inf) > _SAME_ANGLE]
        if len(rising) < 2:
            raise InputError(f"it has only one {name}; give a grid of at least 2 azimuths × 2 elevations")
        gaps, step = np.diff(rising), np.ptp(rising) / (len(rising) - 1)
        if abs(rising - np.linspace(rising[0], rising[-1], len(rising))).max() > _ROUNDING * step:
            low, high, least = np.degrees([rising[gaps.argmax()], rising[gaps.argmax() + 1], gaps.min()])
            raise InputError(
                f"its {name}s go from {low:.5g}° to {high:.5g}°, but elsewhere in steps of {least:.4g}°; "
                "give evenly spaced angles"
            )
        return cls(float(rising[0]), float(step), len(rising))

    @property
    def span(self) -> float:
        return self.step * (self.size - 1)

    def spans(self, angle: float) -> bool:
        return self.span >= angle - _ROUNDING * self.step

    def nearest(self, angles: np.ndarray) -> np.ndarray:
        return np.rint((angles - self.first) / self.step).astype(int)

    def cell(self, angle: Tensor) -> tuple[Tensor, Tensor]:
        """Where angles lie on this axis with one more point at each end: a point, and the share of a step."""
        place = ((angle - self.first) * (1 / self.step) + 1).clamp(0, self.size + 1)
        point = place.detach().nan_to_num(0).floor().clamp_max(self.size)
        return point, place - point


class _Grid(NamedTuple):
    azimuth: GridAxis
    elevation: GridAxis
    amplitude: Tensor  # real and imaginary parts, (2, (azimuths + 2) × (elevations + 2))


class PatternTable(tuple[tuple[float, ...], ...]):
    """Rows of `COLUMNS`, in any order. Being numbers in tuples, it can be compared and stored.

    The complex amplitude is bilinear between the points. Past the grid's edge it falls to 0 in one step.
    """

    @classmethod
    def of(cls, name: str, rows: Any) -> Self:
        """`name` opens the message of an `InputError`."""
        if isinstance(rows, cls):
            return rows
        rows = np.asarray(rows, float)
        if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) > MOST_ROWS:
            raise InputError(f"{name} has shape {rows.shape}; give up to {MOST_ROWS:,} rows of {COLUMNS}.")
        table = cls(map(tuple, rows.tolist()))
        try:
            _check_values(rows)
            _ = table.grid
        except InputError as error:
            raise InputError(f"{name}: {error}.") from None
        return table

    def __repr__(self) -> str:
        return f"table of {self.grid.azimuth.size} azimuths × {self.grid.elevation.size} elevations"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (tuple(self),)  # without the grid, so that equal tables give equal bytes

    @property
    def is_whole_sphere(self) -> bool:
        azimuth, elevation, _ = self.grid
        return _closes(azimuth) and elevation.spans(math.pi - elevation.step)

    @cached_property
    def grid(self) -> _Grid:
        azimuths, elevations, gain_db, phase = np.array(self).T
        azimuth, elevation = GridAxis.of("azimuth", azimuths), GridAxis.of("elevation", elevations)
        places = azimuth.nearest(azimuths), elevation.nearest(elevations)
        _check_one_row_each(azimuth, elevation, places[0] * elevation.size + places[1])
        amplitude = np.zeros((azimuth.size, elevation.size), complex)
        amplitude[places] = 10 ** (gain_db / 20) * np.exp(1j * phase)
        amplitude = np.pad(amplitude, 1)
        if _closes(azimuth):
            amplitude[[0, -1]] = amplitude[[-3, 2] if azimuth.spans(2 * math.pi) else [-2, 1]]
        parts = np.stack([amplitude.real, amplitude.imag]).reshape(2, -1)
        return _Grid(azimuth, elevation, torch.from_numpy(parts))

    def amplitude(self, direction: Tensor) -> Tensor:
        """The pattern: complex, (...), along directions (..., 3)."""
        (across, up, parts), (azimuth, elevation) = self.grid, azimuth_and_elevation(direction)
        middle = across.first + across.span / 2
        azimuth = azimuth - 2 * math.pi * ((azimuth.detach() - middle) * (0.5 / math.pi)).round()
        (column, right), (row, above), height = across.cell(azimuth), up.cell(elevation), up.size + 2
        corner = (column * height + row).long()

        def between(values: Tensor) -> Tensor:
            left = values[corner].lerp(values[corner + 1], above)
            return left.lerp(values[corner + height].lerp(values[corner + height + 1], above), right)

        return torch.complex(*map(between, constant(parts, direction)))


def _closes(azimuth: GridAxis) -> bool:
    """Whether it goes all the way round, with or without its first direction again at the end."""
    return azimuth.spans(2 * math.pi - azimuth.step)


def _check_values(rows: np.ndarray) -> None:
    azimuth, elevation, gain_db, _ = rows.T
    if not np.isfinite(rows).all():
        raise InputError("a value is not finite; give a null as a low gain, such as -100 dBi")
    if not len(rows):
        raise InputError("it has no rows; give one for each direction")
    if (most := abs(elevation).max()) > math.pi / 2 + 1e-3:
        raise InputError(
            f"its elevation reaches {math.degrees(most):.5g}°; give -90° to 90°, with 0 on boresight"
        )
    if (span := np.ptp(azimuth)) > 2 * math.pi + 1e-2:
        raise InputError(f"its azimuths span {math.degrees(span):.5g}°; give at most one turn")
    if gain_db.max() > _MOST_DBI:
        raise InputError(f"its gain reaches {gain_db.max():g} dBi; give at most {_MOST_DBI}")


def _check_one_row_each(azimuth: GridAxis, elevation: GridAxis, places: np.ndarray) -> None:
    """`places` numbers each row's point of the grid."""
    found, counts = np.unique(places, return_counts=True)
    if counts.max() > 1:
        place, fault = found[counts.argmax()], f"{counts.max()} rows"
        remedy = "keep one frequency and one polarisation"
    elif len(found) < azimuth.size * elevation.size:
        place, fault = np.argmax(np.append(found, -1) != np.arange(len(found) + 1)), "no row"
        remedy = "give every elevation at every azimuth"
    else:
        return
    column, row = divmod(int(place), elevation.size)
    across, up = np.degrees([azimuth.first + column * azimuth.step, elevation.first + row * elevation.step])
    raise InputError(f"it has {fault} for azimuth {across:z.2f}° and elevation {up:z.2f}°; {remedy}")
