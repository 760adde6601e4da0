"""The record of traced paths that every tracer's reader fills."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ..limits import check_size
from ..options import Phases

# Each field's padding.
_PER_PATH = dict.fromkeys(("gain", "departure", "arrival", "delay", "doppler", "kinds"), 0.0)
_PER_PATH["interactions"] = np.nan
_LABELS = ("transmitter", "receiver", "snapshot", "frequency", "phases")
_POSITIONS = ("tx_position", "rx_position")


class Interaction(IntEnum):
    NONE = 0
    REFLECTION = 1
    TRANSMISSION = 2
    SCATTERING = 3  # diffuse, or at an edge


@dataclass(frozen=True)
class TracedPaths:
    """B links of up to L paths, in the tracer's world coordinates. What a source lacks is None.

    Attributes:
        gain: Complex amplitude, (B, L), never rescaled; in √W for received powers. 0 is padding.
        departure, arrival: Zenith and azimuth in rad, (B, L, 2), each from its antenna along the path.
        delay: In s, (B, L). A link whose least delay is 0 has them counted from its first path.
        doppler: In Hz, (B, L). The path turns by exp(+2πj·doppler·t).
        interactions: Points in m in order from the transmitter, (B, L, D, 3), then NaN. A direct path
            has none.
        kinds: The `Interaction` at each of those points, (B, L, D).
        tx_position, rx_position: In m, (B, 3).
        transmitter, receiver, snapshot: Text, (B,), equal where links share that end or that time.
        frequency: The carrier in Hz that each link was traced at, (B,).
        phases: What each link's gains still need in order to hold exp(−2πj·frequency·delay), (B,).
        tx_axes, rx_axes: The world directions of the panel's x and y, (2, 3).

    A value that all links share may be given once.
    """

    gain: np.ndarray
    departure: np.ndarray
    arrival: np.ndarray
    delay: np.ndarray | None = None
    doppler: np.ndarray | None = None
    interactions: np.ndarray | None = None
    kinds: np.ndarray | None = None
    tx_position: np.ndarray | None = None
    rx_position: np.ndarray | None = None
    transmitter: Any = None
    receiver: Any = None
    snapshot: Any = None
    frequency: Any = None
    phases: Any = Phases.STORED
    tx_axes: np.ndarray = field(default_factory=lambda: np.eye(3)[::2])
    rx_axes: np.ndarray = field(default_factory=lambda: np.eye(3)[::2])

    def __post_init__(self) -> None:
        for name, value in self._arrays((*_LABELS, *_POSITIONS)).items():
            shape = (len(self.gain), 3) if name in _POSITIONS else len(self.gain)
            object.__setattr__(self, name, np.broadcast_to(value, shape))

    def of_links(self, rows: np.ndarray) -> Self:
        arrays = self._arrays((*_PER_PATH, *_LABELS, *_POSITIONS))
        return replace(self, **{name: value[rows] for name, value in arrays.items()})

    def of_paths(self, order: np.ndarray) -> Self:
        """The paths at the places `order`, (B, K), of each link."""
        links = np.arange(len(order))[:, None]
        return replace(self, **{name: value[links, order] for name, value in self._arrays(_PER_PATH).items()})

    def packed(self) -> Self:
        """With each link's paths first and clean padding after them, as wide as the longest link."""
        if not self.gain.shape[1]:
            arrays = self._arrays(_PER_PATH)
            return replace(self, **{name: _stack(name, [value], 1) for name, value in arrays.items()})
        absent = self.gain == 0
        width = max(1, int((~absent).sum(1).max()))
        paths = self.of_paths(np.argsort(absent, axis=1, kind="stable")[:, :width])
        absent = paths.gain == 0
        for name, value in paths._arrays(_PER_PATH).items():
            value[absent] = _PER_PATH[name]
        return paths

    def _arrays(self, names: Any) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def from_degrees(columns: Any, watt_db: float = 0.0, **more: Any) -> TracedPaths:
    """Paths from power in dB, phase, and zenith and azimuth of departure and of arrival, (6, B, L).

    `watt_db` is 1 W in the power's unit. A power of −∞ is padding, and so is a path of nothing but zeros.
    """
    columns = np.asarray(columns, float)
    power = np.where(columns.any(0), columns[0] - watt_db, -np.inf)
    angles = np.moveaxis(np.radians(columns[2:]), 0, -1)
    return TracedPaths(polar_gain(power, np.radians(columns[1])), angles[..., :2], angles[..., 2:], **more)


def nan_as_padding(power_db: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(power_db), -np.inf, power_db)


def polar_gain(power_db: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Complex amplitude from dB and rad. A power of −∞ is no path, whatever its phase."""
    return np.where(power_db == -np.inf, 0, 10 ** (power_db / 20) * np.exp(1j * phase))


def by_link(
    link: np.ndarray, values: np.ndarray, total: int, rows: Sequence[int], fill: float = 0
) -> np.ndarray:
    """`values` (P, ...) of paths whose links are `link` (P,), as (chosen links, L, ...) with padding."""
    counts = np.bincount(link, minlength=total)
    chosen = np.asarray(rows)
    slots = np.arange(counts[chosen].max())
    size = max(48, values[:1].nbytes) * len(chosen) * len(slots)
    check_size(f"Padding {len(chosen):,} links to {len(slots):,} paths", size)
    present = slots < counts[chosen, None]
    index = ((np.cumsum(counts) - counts)[chosen, None] + slots) * present
    padded = values[np.argsort(link, kind="stable")[index]]
    padded[~present] = fill
    return padded


def split_rows(rows: Sequence[int], counts: Sequence[int]) -> tuple[list[list[int]], np.ndarray]:
    """The chosen rows within each part of `counts` links, and the order that `join` must then restore."""
    chosen, ends = np.asarray(rows), np.cumsum(counts)
    part = np.searchsorted(ends, chosen, side="right")
    grouped = np.argsort(part, kind="stable")
    local = (chosen - (ends - counts)[part])[grouped]
    cuts = np.cumsum(np.bincount(part, minlength=len(counts)))[:-1]
    return [piece.tolist() for piece in np.split(local, cuts)], np.argsort(grouped)


def join(parts: Sequence[TracedPaths], order: np.ndarray) -> TracedPaths:
    """The links of all parts in this order. A field that any part lacks is left out."""
    joined: dict[str, Any] = {}
    for name in (each.name for each in fields(TracedPaths) if not each.name.endswith("axes")):
        values = [getattr(part, name) for part in parts]
        if all(value is not None for value in values):
            joined[name] = (_stack(name, values) if name in _PER_PATH else np.concatenate(values))[order]
    return TracedPaths(**joined)


def _stack(name: str, values: list[np.ndarray], least_paths: int = 0) -> np.ndarray:
    """Arrays of one field, end to end along the link axis and padded along the others."""
    paths, *rest = np.max([value.shape[1:] for value in values], 0).tolist()
    shape = sum(map(len, values)), max(paths, least_paths), *rest
    check_size(f"Padding {shape[0]:,} links to {shape[1]:,} paths", values[0].itemsize * math.prod(shape))
    stacked, first = np.full(shape, _PER_PATH[name], np.result_type(*values)), 0
    for value in values:
        stacked[first : first + len(value), *map(slice, value.shape[1:])] = value
        first += len(value)
    return stacked


def real_beyond_chance(phase: np.ndarray, tolerance: float) -> float:
    """How many more phases are within `tolerance` rad of a multiple of π than random ones would be.

    Without their travel phase, direct paths and simple reflections are, so this shows a file's convention.
    """
    return float((abs(np.sin(phase)) < tolerance).sum() - phase.size * 2 * tolerance / np.pi)
