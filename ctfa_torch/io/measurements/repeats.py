"""Average the readings that repeat a point and a frequency, unless they seem to be of different channels."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..formats.text import listed
from ..limits import check_size
from ..tables.mapping import map_flags
from ..tables.table import Column, Table
from ..tables.titles import plain

# The scatter of repeats about their mean, over their power, from which it is worth a warning.
_NOISY = 0.1
_SUSPECT = 1e-3  # where a column tells the repeats apart
_COUNTER = re.compile(
    r"(rep|run|pass|trial|take|sweep|scan|sample|iter|av|time|date|count|index|idx).*|[ikn]"
)


class Readings(NamedTuple):
    """N responses, each at one frequency. A table's row has one, or those of a Touchstone file."""

    row: np.ndarray  # (N,)
    frequency: np.ndarray  # Hz, (N,); NaN if it is not known
    value: np.ndarray  # complex, (N,)


def averaged(
    table: Table,
    link: np.ndarray,
    probes: np.ndarray,
    readings: Readings,
    labels: Iterable[tuple[Column, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Probes (B, M, 4), frequencies (F,) and responses (B, M, F), padded with NaN.

    Each of R rows has the number of its `link`, a probe, and a cell in each column of `labels`.
    """
    points: list[dict[tuple[float, ...], int]] = [{} for _ in range(link.max() + 1)]
    rows = zip(link.tolist(), map(tuple, probes.tolist()), strict=True)
    point = np.array([points[number].setdefault(probe, len(points[number])) for number, probe in rows])
    frequencies, column = np.unique(readings.frequency, return_inverse=True)
    shape = len(points), int(point.max()) + 1, len(frequencies)
    check_size(f"{table.path}, with every frequency at every point,", 24 * math.prod(shape))
    placed = np.full((*shape[:2], 4), np.nan)
    placed[link, point] = probes

    finite = np.isfinite(readings.value)
    row, value = readings.row[finite], readings.value[finite]
    where = np.ravel_multi_index((link[row], point[row], column[finite]), shape)
    count, mean = np.bincount(where, minlength=math.prod(shape)), np.zeros(math.prod(shape), complex)
    np.add.at(mean, where, value)
    mean /= count
    if (repeated := count[where] > 1).any():
        table.notes.append("rows that repeat a point are averaged")
        row, value, where = row[repeated], value[repeated], where[repeated]
        spread = abs(value - mean[where]) ** 2 * count[where] / (count[where] - 1)
        scatter = np.bincount(link[row], spread) / np.bincount(link[row], abs(value) ** 2)
        kinds = [column.title for column, cells in labels if _tells_apart(column, cells[row], where)]
        table.warnings += _doubts(float(np.fmax.reduce(scatter, initial=0)), kinds)
    return placed, frequencies, mean.reshape(shape)


def _tells_apart(column: Column, cells: np.ndarray, where: np.ndarray) -> bool:
    """Whether a column sorts repeats into kinds, as a polarisation does and a counter does not."""
    if column.quantity or _COUNTER.fullmatch(plain(column.title)):
        return False
    places, kinds = len(np.unique(where)), len(set(cells))
    return 2 * kinds <= len(cells) and len(set(zip(where.tolist(), cells, strict=True))) > places


def _doubts(scatter: float, kinds: list[str]) -> list[str]:
    if not scatter > (_SUSPECT if kinds else _NOISY):
        return []
    fault = (
        f"rows that repeat a point are averaged, but they differ by {math.sqrt(scatter):.0%} of the response"
    )
    if not kinds:
        return [
            f"{fault}. Unless that is noise, their mean is wrong: check that the phase holds, and that the "
            "table gives every axis that moved, and a link for each channel."
        ]
    return [
        f"{fault}, and also in {listed(kinds, 3)}, which is not read. The mean of two channels is neither. "
        f"Estimate each apart with {map_flags({'link': kinds[0]})}, or if it is a position, say which, as "
        f"in {map_flags({'tx_y_m': kinds[0]})}."
    ]
