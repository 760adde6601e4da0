"""Wireless InSite's output: a `.paths.p2m` file, or the `.cir`, `.doa` and `.dod` files together."""

import io
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.errors import InputError
from ..formats.text import read_text
from ..limits import check_size
from ..options import Phases, ReadOptions
from ..tables import units
from .channels import WATT_DBM, Channels
from .paths import Interaction, by_link, from_degrees

TRANSMIT_DBM = 0.0  # InSite's default
NO_PHASES = (
    "it has no phases, so they come from the arrival times and the carrier (--frequency). They are not "
    "those that were traced, so the plan will not suit the real site."
)
_WITH_PHASE, _WITHOUT_PHASE = 9, 8  # numbers on a path's line
_NAME = re.compile(r"(.*\.|)([a-z]+)(\.t\d+_\d+\.r\d+\.p2m|\.p2m)", re.IGNORECASE)
_TRIO = ("cir", "dod", "doa")
# By the letters of a route. F and X are foliage, and the others diffraction or diffuse scattering.
_KINDS = {"R": Interaction.REFLECTION} | dict.fromkeys("TFX", Interaction.TRANSMISSION)


class _Parsed(NamedTuple):
    receivers: list[int]
    link: np.ndarray  # each path's place among the receivers, (P,)
    table: np.ndarray  # (P, 7): dBm, phase, zenith and azimuth of departure and of arrival in degrees, s
    routes: np.ndarray | None = None  # in m, (P, 2 + D, 3): transmitter, receiver, interactions, NaN
    kinds: np.ndarray | None = None  # of the interactions, (P, D)
    has_phases: bool = True


class _Lines:
    """The lines of a file that are neither blank nor comments."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.number = path, 0
        self.receivers: list[int] = []
        numbered = enumerate(map(str.split, io.StringIO(read_text(path, encoding)[0])), 1)
        self.rest = ((number, words) for number, words in numbered if words and not words[0].startswith("#"))

    def each_receiver(self) -> Iterator[tuple[int, int]]:
        """Each receiver's number and its count of paths, whose lines the caller then takes."""
        (count,) = self.numbers("the number of receivers", 1, whole=1)
        if not count:
            raise InputError(f"{self.path} has no receivers; give the file of another receiver set.")
        for _ in range(int(count)):
            receiver, paths = map(int, self.numbers("a receiver and its number of paths", 2, whole=2))
            self.receivers.append(receiver)
            yield receiver, paths
        for self.number, words in self.rest:  # noqa: B020
            raise self.error(f"the end of the file after {count:.0f} receivers", words)

    def words(self, what: str) -> list[str]:
        self.number, words = next(self.rest, (self.number, []))
        if not words:
            raise InputError(f"{self.path} is truncated: it ends at line {self.number}, before {what}.")
        return words

    def numbers(self, what: str, *counts: int, whole: int = 0) -> list[float]:
        """The next line, which has one of `counts` numbers, of which the first `whole` are counts."""
        words = self.words(what)
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = []
        if len(numbers) not in counts or not all(n >= 0 and n.is_integer() for n in numbers[:whole]):
            raise self.error(what, words)
        return numbers

    def error(self, what: str, words: list[str]) -> InputError:
        return InputError(
            f"{self.path}, line {self.number}: expected {what}, but found {' '.join(words)[:80]!r}. The file "
            "may be truncated or edited; give a .paths.p2m or .cir.p2m file as InSite wrote it."
        )


def is_output(path: Path) -> bool:
    return len(_outputs(path)) == 1 if path.is_dir() else path.suffix.lower() == ".p2m"


def _outputs(folder: Path) -> list[Path]:
    files = list(folder.glob("*.p2m"))
    return [file for file in files if _kind(file) == "paths"] or [
        file for file in files if _kind(file) == "cir"
    ]


def _kind(path: Path) -> str:
    """Which output a file is, by InSite's name for it; empty if it has been renamed."""
    match = _NAME.fullmatch(path.name)
    return match[2].lower() if match and (match[3] != ".p2m" or match[2] in ("paths", *_TRIO)) else ""


def read_insite(path: Path, options: ReadOptions) -> Channels:
    path = _outputs(path)[0] if path.is_dir() else path
    parsed = _parse(path, options.encoding)
    total = len(parsed.receivers)
    rows = options.rows(total)
    columns = np.moveaxis(by_link(parsed.link, parsed.table, total, rows), -1, 0)
    geometry = {}
    if parsed.routes is not None:
        routes = by_link(parsed.link, parsed.routes, total, rows, np.nan)
        ends = np.fmax.reduce(routes[:, :, :2], 1, initial=np.nan)
        geometry = {"tx_position": ends[:, 0], "rx_position": ends[:, 1], "interactions": routes[:, :, 2:]}
    if parsed.kinds is not None:
        geometry["kinds"] = by_link(parsed.link, parsed.kinds, total, rows)
    receivers = [str(parsed.receivers[row]) for row in rows]
    phases = Phases.STORED if parsed.has_phases else Phases.ADD_TRAVEL
    paths = from_degrees(
        columns[:6], WATT_DBM, delay=columns[6], receiver=receivers, phases=phases, **geometry
    )
    notes = ["Wireless InSite paths", "power in dBm, degrees, zenith angles"]
    warnings = [] if parsed.has_phases else [NO_PHASES]
    if not options.trust_units:
        warnings += units.like_radians("the phase", parsed.table[:, 1], "convert it")
    values = {"names": [f"rx{receiver}" for receiver in receivers]}
    return Channels(values, notes, total, paths, reference_dbm=TRANSMIT_DBM, warnings=warnings)


def _parse(path: Path, encoding: str | None) -> _Parsed:
    if (kind := _kind(path)) in _TRIO:
        return _parse_trio(path, encoding)
    lines = _Lines(path, encoding)
    try:
        return _parse_paths(lines)
    except InputError:
        if kind in ("paths", ""):
            raise
    raise InputError(
        f"{path} is InSite's {kind} output, which has no directions of paths. Give the .paths file, or the "
        ".cir file with its .doa and .dod beside it."
    )


def _parse_paths(lines: _Lines) -> _Parsed:
    link, numbers, points, met = array("q"), array("d"), array("d"), array("b")
    widths: tuple[int, ...] = (_WITH_PHASE, _WITHOUT_PHASE)
    for index, (receiver, paths) in enumerate(lines.each_receiver()):
        if paths:
            lines.numbers(f"the power, mean time and delay spread of receiver {receiver}", 3)
        for number in range(1, paths + 1):
            what = f"path {number} of receiver {receiver}"
            line = lines.numbers(what, *widths, whole=2)
            widths = (len(line),)
            if not (route := lines.words(f"the route of {what}"))[0].lower().startswith("tx"):
                raise lines.error(f"the route of {what}, such as Tx-R-Rx", route)
            tx, *between, rx = (lines.numbers(f"a point of {what}", 3) for _ in range(int(line[1]) + 2))
            points.extend(coordinate for point in (tx, rx, *between) for coordinate in point)
            letters = "".join(route).upper().split("-")[1:-1]
            if len(letters) == len(between):
                met.extend(_KINDS.get(letter, Interaction.SCATTERING) for letter in letters)
            link.append(index)
            numbers.extend(line)
    table = np.reshape(numbers, (-1, widths[0]))
    if not (has_phases := widths[0] == _WITH_PHASE):
        table = np.insert(table, 3, 0, axis=1)
    counts = table[:, 1].astype(int) + 2
    slots = np.arange(counts.max(initial=2))
    check_size(f"The interaction points of {lines.path}", 24 * len(table) * len(slots))
    routes = np.full((len(table), len(slots), 3), np.nan)
    routes[slots < counts[:, None]] = np.reshape(points, (-1, 3))
    kinds, used = None, slots[2:] < counts[:, None]
    if len(met) == used.sum():  # every route names each of its points
        kinds = np.zeros(used.shape, np.int8)
        kinds[used] = met
    table = table[:, [2, 3, 7, 8, 5, 6, 4]]
    return _Parsed(lines.receivers, np.asarray(link), table, routes, kinds, has_phases)


def _parse_trio(path: Path, encoding: str | None) -> _Parsed:
    files = [path.with_name(_NAME.sub(rf"\g<1>{kind}\g<3>", path.name)) for kind in _TRIO]
    if missing := [file.name for file in files if not file.exists()]:
        raise InputError(
            f"{path} needs {' and '.join(missing)} beside it: the .cir file has the gains, and the .doa and "
            ".dod files have the directions. Request those outputs in InSite, or give the .paths file."
        )
    cir, dod, doa = parts = [_parse_lists(_Lines(file, encoding)) for file in files]
    for file, part in zip(files[1:], parts[1:], strict=True):
        same = part.receivers == cir.receivers and np.array_equal(part.link, cir.link)
        if not same or (abs(part.table[:, 3] - cir.table[:, 3]) > 0.1).any():
            raise InputError(
                f"{file} and {files[0].name} differ in their receivers, their paths or their powers in dBm. "
                "Give the files of one run, or its .paths file."
            )
    table = np.column_stack(
        [cir.table[:, [3, 1]], dod.table[:, [2, 1]], doa.table[:, [2, 1]], cir.table[:, 2]]
    )
    return cir._replace(table=table)


def _parse_lists(lines: _Lines) -> _Parsed:
    """A .cir, .doa or .dod file, with each path's four numbers as they stand."""
    link, numbers = array("q"), array("d")
    for index, (receiver, paths) in enumerate(lines.each_receiver()):
        for number in range(1, paths + 1):
            numbers.extend(lines.numbers(f"path {number} of receiver {receiver}", 4, whole=1))
            link.append(index)
    return _Parsed(lines.receivers, np.asarray(link), np.reshape(numbers, (-1, 4)))
