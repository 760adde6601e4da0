"""The header of a table of measurements: which column is which, and in what unit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ...model.errors import InputError
from ..formats.text import listed, suggestion
from ..tables.mapping import find_name, map_flags, resolve
from ..tables.sources import MOST_COLUMNS, HeaderSearch
from ..tables.table import Column, Table
from ..tables.titles import COMMON, LAST_RESORT, MAPPED, plain
from . import parameters

POSITIONS = ("tx_x", "tx_y", "rx_x", "rx_y")
RESPONSES = (("real", "imag"), ("magnitude", "phase"), ("file",))  # each is one way to give it
_KEYS = (*(f"{name}_m" for name in POSITIONS), "real", "imag", "magnitude_db", "magnitude_linear")
_KEYS += ("phase_deg", "phase_rad", "file", "frequency_hz", "link")
_PARAMETER = re.compile(rf"(?:trc\d+)?({parameters.NAME.pattern})")  # perhaps after the name of its trace


class Header(NamedTuple):
    columns: dict[str, Column]  # that are read, by quantity
    axes: list[Column]  # of a height such as tx_z, or of an x, y or z that names no end
    others: list[Column]
    parameter: str | None  # that the titles of the response name


def _lengths(stems: Sequence[str], quantity: str) -> Iterator[tuple[str, tuple[str, str]]]:
    for stem, unit in product(stems, ("", "m", "cm", "mm")):
        yield stem + unit, (quantity, unit)


def _titles() -> Iterator[tuple[str, tuple[str, str]]]:
    """Each plain title, with its quantity and any unit."""
    for side, axis in product(("tx", "rx"), "xyz"):
        stems = side + axis, axis + side, f"probe{side}{axis}", f"{side}position{axis}", f"{side}pos{axis}"
        yield from _lengths(stems, f"{side}_{axis}")
    for word, axis in product(("", "pos", "position", "axis", "stage", "probe", "scanner"), "xyz"):
        yield from _lengths([word + axis, axis + word], axis)
    for stem, unit in product(("frequency", "freq", "f"), ("", "hz", "khz", "mhz", "ghz")):
        yield stem + unit, ("frequency", unit)
    # A phase without its unit could be in either. The values of a magnitude can tell.
    parts = {
        ("real", ""): "real re",
        ("imag", ""): "imag im imaginary",
        ("magnitude", "db"): "db magnitudedb magdb amplitudedb powerdb logmag logmagdb",
        ("magnitude", "linear"): "magnitudelinear magnitudelin maglinear maglin linmag linearmagnitude abs",
        ("magnitude", ""): "magnitude mag amplitude",
        ("phase", "deg"): "deg degrees phasedeg phasedegrees angledeg angdeg",
        ("phase", "rad"): "rad radians phaserad phaseradians anglerad angrad",
    }
    for meaning, words in parts.items():
        for word, of in product(words.split(), ("", "response", "gain", "h")):
            yield from ((of + word, meaning), (word + of, meaning))
    yield from ((word, ("file", "")) for word in ("file", "filename", "touchstone", "touchstonefile", "s2p"))
    yield from ((word, ("link", "")) for word in ("link", "linkid", "linkname"))


_KNOWN = dict(_titles())
_PARTS = {*RESPONSES[0], *RESPONSES[1]}
_SPARE_AXES = ("tx_z", "rx_z", "x", "y", "z")
_LENGTHS = {*POSITIONS, *_SPARE_AXES}
_USUAL_UNITS = dict.fromkeys(_LENGTHS, "m") | {"frequency": "hz"}


def _identify(title: str) -> tuple[str, str]:
    """A title's quantity and unit; empty if it has none."""
    quantity, unit = _KNOWN.get(_PARAMETER.sub("", plain(title), 1), ("", ""))
    return (quantity, unit) if quantity in _PARTS else _KNOWN.get(plain(title), ("", ""))


def _parameter(column: Column) -> str | None:
    named = _PARAMETER.search(plain(column.title))
    return named[1].upper() if named and column.quantity in _PARTS else None


def header_search(mapping: Mapping[str, str]) -> HeaderSearch:
    def known_titles(titles: list[str]) -> int:
        titles = [title.strip() for title in titles[:MOST_COLUMNS]]
        mapped = sum(find_name(name, titles) is not None for name in mapping.values())
        return mapped + len({_identify(title)[0] for title in titles} - {""})

    return HeaderSearch(known_titles)


def find_columns(table: Table, mapping: Mapping[str, str], asked: str | None) -> Header:
    """`asked` is the S-parameter to take, where the titles name them."""
    every = _columns(table, mapping)
    axes = [column for column in every if column.quantity in _SPARE_AXES]
    known = [column for column in every if column.quantity and column not in axes]
    known, parameter = _of_one_parameter(table, known, asked)
    found: dict[str, Column] = {}
    for column in sorted(known, key=lambda column: column.rank):
        first = found.setdefault(column.quantity, column)
        if first is not column and first.rank == column.rank:
            raise InputError(
                f"{table.place()}: {first.title!r} and {column.title!r} are both the {column.quantity}; "
                "remove one, or choose with --map."
            )
    ways = [parts for parts in RESPONSES if found.keys() >= set(parts)]
    if not ways or not found.keys() & POSITIONS:
        raise _incomplete(table, found, axes, mapping)
    mapped = [parts for parts in ways if any(found[part].rank == MAPPED for part in parts)]
    unused = {part for parts in RESPONSES if parts not in (mapped or ways) for part in parts}
    found = {quantity: column for quantity, column in found.items() if quantity not in unused}
    others = [column for column in every if column not in (*found.values(), *axes)]
    return Header(found, axes, others, parameter)


def _columns(table: Table, mapping: Mapping[str, str]) -> list[Column]:
    """Each column that has a title. One that is not known has no quantity."""
    for key in mapping:
        if _identify(key)[0] in ("", *"xyz"):
            raise InputError(f"--map has the key {key!r}, which is not known. {suggestion(key, _KEYS)}")
    mapped, columns = resolve(table.place(), mapping, table.titles), []
    for place, title in enumerate(table.titles[:MOST_COLUMNS]):
        quantity, unit = _identify(title)
        rank = LAST_RESORT if quantity == "magnitude" and unit != "db" else COMMON
        if title in mapped:
            key_quantity, key_unit = _identify(mapped[title])
            alike = quantity == key_quantity or {quantity, key_quantity} <= _LENGTHS
            quantity, unit, rank = key_quantity, key_unit or (unit if alike else ""), MAPPED
        if title:
            columns.append(Column(place, title, quantity, unit or _USUAL_UNITS.get(quantity, ""), rank))
    return columns


def _of_one_parameter(
    table: Table, columns: list[Column], asked: str | None
) -> tuple[list[Column], str | None]:
    """Without the columns of other S-parameters than the one to read, and that one if titles name it."""
    named = {column: name for column in columns if (name := _parameter(column))}
    unnamed = [column for column in columns if column not in named]
    mapped = [name for column, name in named.items() if column.rank == MAPPED]
    present = set(named.values())
    complete = any({column.quantity for column in unnamed} >= set(parts) for parts in RESPONSES)
    usual = {parameters.FORWARD, parameters.REVERSE}
    if not present or (complete and not mapped and not present & ({asked} if asked else usual)):
        return unnamed, None
    chosen = mapped[0] if mapped else parameters.choose(table.place(), present, asked)
    own = [column for column, name in named.items() if name == chosen or column.rank == MAPPED]
    if len(present) > 1:  # then a plain `phase_deg` is only taken to complete the usual transmission
        settled = {column.quantity for column in own} if chosen in usual else _PARTS
        unnamed = [column for column in unnamed if column.quantity not in settled or column.rank == MAPPED]
    return sorted(unnamed + own), chosen


def _incomplete(
    table: Table, found: dict[str, Column], axes: list[Column], mapping: Mapping[str, str]
) -> InputError:
    missing = {}
    if not found.keys() & POSITIONS:
        bare = sorted((column for column in axes if column.quantity in "xyz"), key=lambda c: c.quantity)
        missing = {f"{key}_{c.unit}": c.title for key, c in zip(POSITIONS[:2], bare, strict=False)}
        missing = missing or {"tx_x_m": "NAME"}
    if not any(found.keys() >= set(parts) for parts in RESPONSES):
        wanted = ("magnitude", "phase_deg") if found.keys() & RESPONSES[1] else RESPONSES[0]
        missing |= {key: "NAME" for key in wanted if _identify(key)[0] not in found}
    return InputError(
        f"{table.place()}: the columns are {listed(table.titles) or 'none'}. Measurements need positions ("
        f"{', '.join(_KEYS[:4])}) and a response: real and imag; or magnitude_db or magnitude_linear, and "
        "phase_deg or phase_rad; or file. Rename the columns, or check each end and unit here and add: "
        + map_flags({**mapping, **missing})
    )
