"""An element pattern from a table with a row for each direction."""

import math
import os
import re
import warnings
from itertools import islice
from typing import Any

import numpy as np

from ..model.antennas.table import MOST_ROWS, PatternTable
from ..model.errors import InputError
from .formats.text import listed
from .home import expand_home
from .tables.sources import MOST_COLUMNS, HeaderSearch, frame_table, is_frame, text_table, workbook_table
from .tables.table import Column, Table
from .tables.titles import plain
from .tables.units import FULL_TURN

_ANGLE_UNIT = r"(?:angle)?(?:in)?(?:(deg|rad)(?:s|rees?|ians?)?)?"
_TITLES = {
    "azimuth": r"(?:az|azi|azim|azimuth)" + _ANGLE_UNIT,
    "elevation": r"(?:el|elev|elevation)" + _ANGLE_UNIT,
    "gain": r"(?:reali[sz]ed|total|power|antenna|element)?(?:gain|directivity)(?:total)?(?:in)?(db)?i?",
    "phase": r"phase" + _ANGLE_UNIT,
}
_NEEDED = "azimuth", "elevation", "gain"
_HEADER = "azimuth_deg, elevation_deg, gain_dbi and, if it has one, phase_deg"
_NULL_DB = -300  # stands for a gain of -inf


def load_pattern(source: Any, *, encoding: str | None = None) -> PatternTable:
    """Read an element pattern, to give a problem as `pattern_tx` or `pattern_rx`.

    Args:
        source: The path of a .csv or .xlsx file, or a data frame, with the columns `azimuth_deg`,
            `elevation_deg`, `gain_dbi` and perhaps `phase_deg`. Both angles are 0 on boresight, and evenly
            spaced. An angle whose title ends in `rad` is in radians.
        encoding: Of a text file that is not UTF-8 or UTF-16.

    Returns:
        Rows of azimuth and elevation in rad, gain in dBi and phase in rad.

    Raises:
        InputError: If the table is damaged or ambiguous, or its directions are not a whole grid.

    Warns:
        UserWarning: If it leaves out part of the sphere, or may have been misread.
    """
    table = _table(source, encoding)
    columns = _columns(table)
    rows = [
        [_number(table, line, column, cells[column.place]) for column in columns]
        for line, cells in islice(table.body(columns), MOST_ROWS + 1)
    ]
    values = np.zeros((len(rows), 4))
    for number, (column, given) in enumerate(zip(columns, np.transpose(rows), strict=False)):
        _check_unit(table, column, given)
        values[:, number] = given if column.quantity == "gain" or column.unit == "rad" else np.radians(given)
    pattern = PatternTable.of(str(table.path), values)
    if not pattern.is_whole_sphere:
        (left, low), (right, high) = np.degrees([values[:, :2].min(0), values[:, :2].max(0)])
        table.warnings.append(
            f"it covers azimuths from {left:.4g}° to {right:.4g}° and elevations from {low:.4g}° to "
            f"{high:.4g}°. Beyond those, the antenna is taken to radiate nothing."
        )
    for warning in table.warnings:
        warnings.warn(f"{table.path.name}: {warning}", stacklevel=2)
    return pattern


def _table(source: Any, encoding: str | None) -> Table:
    if is_frame(source):
        return frame_table(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read a pattern from a {type(source).__name__}; give a path or a data frame."
        )
    path, search = expand_home(source), HeaderSearch(_score, possible=1, likely=3, sure=3)
    return (
        workbook_table(path, search) if path.suffix.lower() == ".xlsx" else text_table(path, search, encoding)
    )


def _identified(titles: list[str]) -> list[Column]:
    return [
        Column(place, title, quantity, match[1] or "")
        for place, title in enumerate(titles[:MOST_COLUMNS])
        for quantity, spelling in _TITLES.items()
        if (match := re.fullmatch(spelling, plain(title)))
    ]


def _score(titles: list[str]) -> int:
    return len({column.quantity for column in _identified(titles)})


def _columns(table: Table) -> list[Column]:
    """In the order of `_TITLES`."""
    found: dict[str, Column] = {}
    for column in _identified(table.titles):
        if (first := found.setdefault(column.quantity, column)) != column:
            both = f"{first.title!r} and {column.title!r} both give the {column.quantity}"
            raise table.error(table.header_line, f"{both}; keep one.")
    others = [title for title in table.titles if title not in {column.title for column in found.values()}]
    if missing := [quantity for quantity in _NEEDED if quantity not in found]:
        has = f", only {listed(table.titles)}" if table.titles else ""
        polar = any(plain(title).startswith("theta") for title in others)
        hint = " Tools count theta and phi from different axes, so convert those first." if polar else ""
        raise InputError(f"{table.path} has no {missing[0]} column{has}. Give {_HEADER}.{hint}")
    if unread := [title for title in others if "phase" not in found and re.search("pha|arg", plain(title))]:
        table.warnings.append(f"{unread[0]!r} is ignored. If it is the pattern's phase, title it phase_deg.")
    return [found[quantity] for quantity in _TITLES if quantity in found]


def _number(table: Table, line: int, column: Column, text: str) -> float:
    value = table.number(
        line, column, text, "-inf for a null" if column.quantity == "gain" else "drop the row"
    )
    if column.quantity == "gain" and value == -math.inf:
        return _NULL_DB
    if not math.isfinite(value):
        raise table.error(line, f"{column.title} is {text[:40]!r}; give a finite number.")
    return value


def _check_unit(table: Table, column: Column, values: np.ndarray) -> None:
    """A title without a unit means degrees or dBi, but only where the values rule out the other unit."""
    if column.unit or not values.any():
        return
    if column.quantity == "gain" and values.min() >= 0:
        remedy = "Title it gain_dbi, after taking 10·log10 of a linear gain."
        raise table.error(table.header_line, f"{column.title!r} may be linear or in dB. {remedy}")
    if column.quantity != "gain" and abs(values).max() <= FULL_TURN:
        remedy = f"Title it {column.quantity}_deg or {column.quantity}_rad."
        raise table.error(table.header_line, f"{column.title!r} may be in degrees or radians. {remedy}")
