"""Likely mistakes in a path table. Each function refuses the plain ones and returns warnings of the rest."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....model.errors import InputError
from ...tables import units
from ...tables.mapping import map_flags
from ...tables.table import Column
from ...tables.titles import DIRECTIONS
from .body import Body

Values = dict[Column, np.ndarray]  # each column's value for every path, (P,)
_HEIGHTS = ("elevation", "zenith")
_LEAST_LOSS = 30  # dB; free space takes more than this in a few wavelengths


def settle_heights(table: Values, warnings: list[str]) -> Values:
    """Take columns such as `aoa_el` as elevations or as zenith angles, by the range of their values."""
    shown = {}
    for column in (column for column in table if column.loose):
        kinds = [kind for kind in _HEIGHTS if not _outside(table, column, kind).any()]
        shown[column] = kinds[0] if len(kinds) == 1 else None
    settled = {}
    for column, values in table.items():
        if column.loose:
            end, _, named = column.quantity.partition("_")
            kind = shown[column] or next(filter(None, shown.values()), None)
            if kind is None or (named, kind) == ("zenith", "elevation"):
                flags = [map_flags({f"{end}_{height}_{column.unit}": column.title}) for height in _HEIGHTS]
                warnings.append(
                    f"{column.title!r} is taken as the {kind or named} angle, but tools use that name for "
                    f"both elevation and zenith. Settle it with {' or '.join(flags)}."
                )
            column = column._replace(quantity=f"{end}_{kind or named}")
        settled[column] = values
    return settled


def _outside(table: Values, column: Column, kind: str) -> np.ndarray:
    """Which paths, (P,), have a value in this column that no elevation or no zenith angle can have."""
    quarter, values = 90 if column.unit == "deg" else math.pi / 2, table[column]
    outside = np.isfinite(values) & (abs(values - quarter * (kind == "zenith")) > 1.005 * quarter)
    for other, padding in table.items():
        if other.quantity in ("power", "path_loss"):
            outside &= ~np.isinf(padding)
    return outside


def of_units(path: Path, table: Values, lines: np.ndarray, angle_unit: str | None) -> list[str]:
    for column in table:
        _check_range(path, table, column, lines)
    directions = {column: values for column, values in table.items() if column.quantity in DIRECTIONS}
    most = max(map(units.largest, directions.values()))
    named_degrees = angle_unit is None and all(column.unit == "deg" for column in directions)
    if len(lines) >= units.EVIDENCE and named_degrees and 1 < most <= units.FULL_TURN:
        raise InputError(
            f"{path}: no direction is above {most:g}, which looks like radians, not degrees. "
            f"End the names of these columns in _rad. {units.TRUST}"
        )
    warnings = [warning for column, values in table.items() for warning in _of_power(path, column, values)]
    if cosines := units.like_cosines(list(directions.values())):
        return warnings + cosines
    for column in (column for column in table if column.unit == "deg"):
        limit = {"elevation": math.pi / 2, "zenith": math.pi}.get(column.quantity[4:], units.FULL_TURN)
        remedy = _rename(column, f"{column.quantity}_rad")
        warnings += units.like_radians(repr(column.title), table[column], remedy, limit)
    return warnings


def _rename(column: Column, key: str) -> str:
    return f"name it {key}, or add {map_flags({key: column.title})}"


def _check_range(path: Path, table: Values, column: Column, lines: np.ndarray) -> None:
    values, most = table[column], units.largest(table[column])
    # A travel phase may be left unwrapped, so only one that stops at a full turn in degrees is suspect.
    if column.unit == "rad" and (column.quantity != "phase" or 90 < most <= 360):
        row = lines[np.argmax(abs(values) == most)] if len(lines) else 0
        units.check_radians(f"{path}, row {row}: {column.title}", values, f"Name it {column.quantity}_deg.")
    quarter = 90 if column.unit == "deg" else math.pi / 2
    for kind, other, middle in ("elevation", "zenith", 0), ("zenith", "elevation", quarter):
        if column.quantity.endswith(kind) and (outside := _outside(table, column, kind)).any():
            raise InputError(
                f"{path}, row {lines[outside][0]}: {column.title} is {values[outside][0]:g}, outside "
                f"{middle - quarter:g} to {middle + quarter:g}. Elevation is from the horizon and zenith "
                f"from straight up; name the column {other} if it is that. {units.TRUST}"
            )


def _of_power(path: Path, column: Column, values: np.ndarray) -> Iterator[str]:
    if column.quantity not in ("power", "path_loss") or not (finite := values[np.isfinite(values)]).size:
        return
    units.check_decibels(f"{path}: every {column.title}", values, "Give 10·log10 of it.")
    if column.quantity == "power" and (middle := np.median(finite)) > _LEAST_LOSS:
        yield (
            f"{column.title!r} is about {middle:+.0f} dB, which looks like a path loss, but it is read as a "
            f"power. If it is a loss, {_rename(column, 'path_loss_db')}. {units.TRUST}"
        )
    if column.quantity == "path_loss" and (middle := np.median(finite)) < 0:
        yield (
            f"{column.title!r} is about {middle:.0f} dB, which looks like a gain, but it is read as a loss. "
            f"If it is a gain, {_rename(column, 'power_db')}. {units.TRUST}"
        )


def of_links(body: Body) -> list[str]:
    """Warnings of rows that may have gone to the wrong link, or to none."""
    warnings, header = [], body.header
    if pair := _lookalikes(body) or _stray(body):
        first, second = (list(body.links)[link] for link in pair)
        warnings.append(
            f"{first!r} and {second!r} are taken as two links. If they are one, correct the name in row "
            f"{body.first_lines[pair[1]]}."
        )
    if body.mixed:
        warnings.append(
            f"row {body.mixed[0]} has another {body.mixed[1]!r} than the first row of its link, but is taken "
            "as a path of that link. If it is another link, give it a name of its own."
        )
    if header.link[0].quantity != "link" and 1 < len(body.link) == len(set(body.link)):
        warnings.append(
            "each row is taken as a link of one path. Choose the link's column with --map link=NAME."
        )
    if body.zero_rows and header.needed[0].quantity != "gain_re":
        levels = np.asarray(body.numbers)[:: len(header.needed) + len(header.optional)]
        if not levels.size or (abs(levels) < _LEAST_LOSS).any():
            warnings.append(
                f"row {body.zero_rows[0]} is all zeros and is taken as padding. If it is a path of 0 dB, "
                "write its phase as a full turn."
            )
    return warnings


def _lookalikes(body: Body) -> tuple[int, int] | None:
    """Two links whose names differ only in case, spaces, marks at either end or a trailing `.0`."""
    seen: dict[str, int] = {}
    for name, link in body.links.items():
        bare = "".join(
            letter
            for letter in unicodedata.normalize("NFKC", name).casefold()
            if letter.isprintable() and letter != " "
        )
        bare = re.sub(r"^[^\w-]+|(\.0+|\W+)$", "", bare) or name
        if seen.setdefault(bare, link) != link:
            return seen[bare], link
    return None


def _stray(body: Body) -> tuple[int, int] | None:
    """A link, and another of one row whose place or name suggests that it belongs to the first."""
    link, names = np.asarray(body.link), list(body.links)
    counts = np.bincount(link, minlength=len(names))
    grouped = np.count_nonzero(np.diff(link)) <= np.count_nonzero(counts)  # one link at most is split
    words = [name for name in names if not re.fullmatch(r"[-+\d.,]+", name)]
    for row in np.flatnonzero(counts[link] == 1)[:1000].tolist():
        single, name = int(link[row]), names[link[row]]
        near = [other for other in link[max(row - 2, 0) : row + 3].tolist() if other != single]
        for other in near:
            splits = grouped and link[max(row - 1, 0) : row + 2].tolist() == [other, single, other]
            if splits or (len(link) > len(names) and _is_adorned(name, names[other])):
                return other, single
        if near and words == [name] and len(names) > 2:
            return near[0], single
    return None


def _is_adorned(name: str, other: str) -> bool:
    """Whether `name` is `other` with text around it or a character in it. More digits make another number."""
    before, inside, after = name.partition(other)
    if inside:
        return not re.search(r"[-.\d]", before[-1:] + after[:1])
    return any(
        name[: extra.start()] + name[extra.end() :] == other for extra in re.finditer(r"[^-.\d]", name)
    )
