"""The header of a table of measurements: which column is which, and in what unit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ...core.errors import InputError
from ..formats.text import listed, suggestion
from ..tables.mapping import find_name, map_flags, resolve
from ..tables.titles import SCALES, plain
from ..tracers.path_table.columns import MOST_COLUMNS

POSITIONS = ("tx_x", "tx_y", "rx_x", "rx_y")
RESPONSES = (("real", "imag"), ("magnitude", "phase"), ("file",))  # each is one way to give it
_KEYS = (*(f"{name}_m" for name in POSITIONS), "real", "imag", "magnitude_db", "phase_deg", "file")
_KEYS += ("frequency_hz", "link")
_OF = ("", "response", "gain", "h", "s21", "s12")  # what a response's title may open or end with


class Column(NamedTuple):
    place: int
    title: str
    unit: str

    @property
    def scale(self) -> float:
        """To m, Hz or rad."""
        return math.pi / 180 if self.unit == "deg" else SCALES.get(self.unit, 1.0)


def _titles() -> Iterator[tuple[str, tuple[str, str]]]:
    """Each plain title, with its quantity and its unit."""
    for name, unit in product(POSITIONS, ("", "m", "cm", "mm")):
        side, axis = name.split("_")
        for stem in side + axis, axis + side, f"probe{side}{axis}", f"{side}position{axis}":
            yield stem + unit, (name, unit or "m")
    for stem, unit in product(("frequency", "freq", "f"), ("", "hz", "khz", "mhz", "ghz")):
        yield stem + unit, ("frequency", unit or "hz")
    # A magnitude or a phase without its unit could be either of two.
    parts = {
        ("real", ""): "real re",
        ("imag", ""): "imag im imaginary",
        ("magnitude", "db"): "db magnitudedb magdb amplitudedb powerdb",
        ("phase", "deg"): "deg degrees phasedeg phasedegrees angledeg",
        ("phase", "rad"): "rad radians phaserad phaseradians anglerad",
    }
    for meaning, words in parts.items():
        for word, of in product(words.split(), _OF):
            yield from ((of + word, meaning), (word + of, meaning))
    yield from ((word, ("file", "")) for word in ("file", "filename", "touchstone", "touchstonefile", "s2p"))
    yield from ((word, ("link", "")) for word in ("link", "linkid", "linkname"))


_KNOWN = dict(_titles())


def likeness(titles: Sequence[str], mapping: Mapping[str, str]) -> int:
    """How many of a row's cells are titles that we know."""
    titles = [title.strip() for title in titles[:MOST_COLUMNS]]
    mapped = sum(find_name(name, titles) is not None for name in mapping.values())
    return mapped + len({_KNOWN[name][0] for name in map(plain, titles) if name in _KNOWN})


def find_columns(place: str, titles: list[str], mapping: Mapping[str, str]) -> dict[str, Column]:
    """The column of each quantity that the table has."""
    for key in mapping:
        if plain(key) not in _KNOWN:
            raise InputError(f"--map has the key {key!r}, which is not known. {suggestion(key, _KEYS)}")
    mapped, found = resolve(place, mapping, titles), dict[str, Column]()
    taken = {_KNOWN[plain(key)][0] for key in mapping}
    for index, title in enumerate(titles):
        quantity, unit = _KNOWN.get(plain(mapped.get(title, title)), ("", ""))
        if not quantity or (quantity in taken and title not in mapped):
            continue
        if quantity in found:
            raise InputError(
                f"{place}: {found[quantity].title!r} and {title!r} are both the {quantity}; remove one."
            )
        found[quantity] = Column(index, title, unit)

    missing = [] if found.keys() & POSITIONS else ["tx_x_m"]
    if not any(found.keys() >= set(parts) for parts in RESPONSES):
        polar = found.keys() & {"magnitude", "phase"}
        wanted = ("magnitude_db", "phase_deg") if polar else ("real", "imag")
        missing += [key for key in wanted if _KNOWN[plain(key)][0] not in found]
    if missing:
        flags = map_flags({**mapping, **dict.fromkeys(missing, "NAME")})
        raise InputError(
            f"{place}: the columns are {listed(titles) or 'none'}. Measurements need positions ("
            f"{', '.join(_KEYS[:4])}), and real and imag, or magnitude_db and phase_deg, or file. "
            f"Rename the columns, or add: {flags}"
        )
    return found
