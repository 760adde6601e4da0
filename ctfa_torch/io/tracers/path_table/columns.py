"""The header of a path table: which column is which, and in what unit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ....model.errors import InputError
from ...formats.text import closest, suggestion
from ...options import ReadOptions
from ...tables.mapping import find_name, map_flags, resolve
from ...tables.sources import HEADER_WITHIN, MOST_COLUMNS, HeaderSearch
from ...tables.table import Column, Table
from ...tables.titles import (
    ANGLE_UNITS,
    COORDINATES,
    DIRECTIONS,
    LABELS,
    MAPPED,
    OURS,
    UNITS,
    guess,
    identify,
    key,
)

# Each need, with the sets of columns that meet it.
_NEEDS: list[list[tuple[str, ...]]] = [
    [("power", "phase"), ("gain_re", "gain_im"), ("path_loss", "phase")],
    [("aod_azimuth",)],
    [("aod_elevation",), ("aod_zenith",)],
    [("aoa_azimuth",)],
    [("aoa_elevation",), ("aoa_zenith",)],
]
_OPTIONAL = ("delay", "doppler", "frequency", "wavelength", *COORDINATES)


class Header(NamedTuple):
    titles: list[str]
    link: list[Column]  # together they name a row's link
    labels: list[Column]  # of its transmitter, receiver and snapshot
    needed: list[Column]  # gain and directions, each with a unit
    optional: list[Column]


def header_search(mapping: Mapping[str, str]) -> HeaderSearch:
    return HeaderSearch(lambda titles: _likeness(titles, mapping), possible=4, likely=12, sure=21)


def _likeness(titles: Sequence[str], mapping: Mapping[str, str]) -> int:
    """How much a row looks like a header: 3 for each of our own names, 2 for a common one, 1 for a guess."""
    words = [title.strip() for title in titles[:MOST_COLUMNS] if any(map(str.isalpha, title[:100]))]
    scores = {name: 3 for name, title in mapping.items() if find_name(title, words)}
    for title in words:
        if meaning := identify(title) or guess(title):
            score = 1 if not identify(title) else 3 if meaning.rank == OURS else 2
            scores[meaning.quantity] = max(score, scores.get(meaning.quantity, 0))
    return sum(scores.values())


def find_columns(table: Table, options: ReadOptions) -> Header:
    place, titles = table.place(), table.titles
    if not titles:
        keys = ["link", *(key(quantity) for need in _NEEDS for quantity in need[0])]
        raise InputError(
            f"{table.path} has no header of a path table in its first {HEADER_WITHIN} rows, and is in no "
            f"other format that is read. Name the columns {', '.join(keys)}, or give their own names: "
            + map_flags(dict.fromkeys(keys, "NAME"))
        )
    found = _identify(place, titles, options.mapping)
    labels = [column for quantity in LABELS for column in found.get(quantity, ())]
    link = [_best(place, [[column] for column in found["link"]])[0]] if "link" in found else labels
    complete = [[choice for choice in need if all(q in found for q in choice)] for need in _NEEDS]
    if not link or not all(complete):
        raise _incomplete(place, titles, found, options)
    needed = [
        column
        for choices in complete
        for column in _best(place, [[_one(place, found[q]) for q in choice] for choice in choices])
    ]
    optional = [column for quantity in _OPTIONAL for column in found.get(quantity, ())]
    optional.sort(key=lambda column: (column.rank, not column.unit))
    return Header(titles, link, labels, _with_units(place, needed, options.angle_unit), optional)


def _identify(place: str, titles: list[str], mapping: Mapping[str, str]) -> dict[str, list[Column]]:
    for name in mapping:
        if not identify(name):
            keys = [key(quantity, unit) for quantity, units in UNITS.items() for unit in units or [""]]
            raise InputError(f"--map has the key {name!r}, which no path table has. {suggestion(name, keys)}")
    mapped = resolve(place, mapping, titles)
    found: dict[str, list[Column]] = {}
    for index, title in enumerate(titles):
        if meaning := identify(mapped.get(title, title)):
            if title in mapped:
                own = identify(title) or guess(title)
                unit = own.unit if own and own.unit in UNITS[meaning.quantity] else ""
                meaning = meaning._replace(rank=MAPPED, unit=meaning.unit or unit)
            found.setdefault(meaning.quantity, []).append(Column(index, title, *meaning))
    return found


def _one(place: str, columns: list[Column]) -> Column:
    """The column to read, of several with one quantity. At one rank, a unit decides."""
    rank = min(column.rank for column in columns)
    columns = [column for column in columns if column.rank == rank]
    return _best(place, [[column] for column in [c for c in columns if c.unit] or columns])[0]


def _best(place: str, choices: list[list[Column]]) -> list[Column]:
    def ranks(choice: list[Column]) -> list[int]:
        return sorted(column.rank for column in choice)

    best, *others = sorted(choices, key=ranks)
    if others and ranks(others[0]) == ranks(best):
        raise InputError(
            f"{place}: columns {best[0].title!r} and {others[0][0].title!r} give the same thing; keep one, "
            f"or choose it as in {map_flags({key(best[0].quantity, best[0].unit): best[0].title})}."
        )
    return best


def _incomplete(
    place: str, titles: list[str], found: dict[str, list[Column]], options: ReadOptions
) -> InputError:
    """One message with a --map for each column that lacks a known name or a unit, and for each direction."""
    taken = {column.place for columns in found.values() for column in columns}
    unknown = [title for index, title in enumerate(titles[:MOST_COLUMNS]) if title and index not in taken]
    guesses = {hint.quantity: (title, hint.unit) for title in unknown[::-1] if (hint := guess(title))}
    spare = [title for title in unknown if not guess(title)]

    def gaps(choice: tuple[str, ...]) -> int:
        return sum((quantity not in found) + (quantity not in found | guesses) for quantity in choice)

    quantities = [] if found.keys() & {"link", *LABELS} else ["link"]
    quantities += [quantity for need in _NEEDS for quantity in min(need, key=gaps)]
    missing, proposed = {}, dict(options.mapping)
    for quantity in quantities:
        angle_unit = options.angle_unit if UNITS[quantity] == ANGLE_UNITS else None
        if quantity not in found:
            title, unit = guesses.get(quantity, (closest(key(quantity), spare, 0.7) or "", ""))
            missing[name := key(quantity, unit or angle_unit or "")] = title
            proposed[name] = title or "NAME"
            continue
        column = min(found[quantity], key=lambda column: (column.rank, not column.unit))
        unit = column.unit or angle_unit or ""
        renamed = quantity in DIRECTIONS and column.rank != OURS
        if column.rank != MAPPED and (renamed or (not unit and len(UNITS[quantity]) > 1)):
            proposed[key(quantity, unit)] = column.title
    meant = ", ".join(f"{title[:80]!r} meant as {name}" for name, title in missing.items() if title)
    return InputError(
        f"{place}: the header lacks {', '.join(missing)}. {f'Is {meant}? ' * bool(meant)}"
        f"Add or rename columns, or check each meaning and unit here and add: {map_flags(proposed)}"
    )


def _with_units(place: str, columns: list[Column], angle_unit: str | None) -> list[Column]:
    angles = [column for column in columns if UNITS[column.quantity] == ANGLE_UNITS]
    if angle_unit and not any(column.unit in ("", angle_unit) for column in angles):
        raise InputError(
            f"{place}: --angle-unit is {angle_unit}, but every angle column names the other unit. "
            "Rename the columns, or leave the option out."
        )
    columns = [c._replace(unit=c.unit or angle_unit or "") if c in angles else c for c in columns]
    if bare := [column for column in columns if not column.unit and len(UNITS[column.quantity]) > 1]:
        if bare[0].quantity == "power":
            doubt = (
                "dB or linear. Name it power_dbm, power_dbw or power_db; give linear amplitudes as gain_re "
                "and gain_im"
            )
        else:
            doubt = "degrees or radians. End its name in _deg or _rad, or add --angle-unit deg or rad"
        raise InputError(
            f"{place}: {bare[0].title!r} has no unit, so it could be {doubt}. Or check each unit here and "
            f"add: {map_flags({key(column.quantity): column.title for column in bare})}"
        )
    return columns
