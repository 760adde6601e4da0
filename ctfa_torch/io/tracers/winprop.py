"""WinProp's rays as text, `.str`: a line for each predicted point, and under it a line for each path."""

import math
import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ..formats.archive import head
from ..formats.text import cut_short, opening, read_text
from ..limits import MAX_CELLS, check_count
from ..options import Phases, ReadOptions
from ..tables import units
from .channels import WATT_DBM, Channels
from .paths import by_link, from_degrees

# dBµV/m, then rad, where `Ele` is the zenith angle, and ns.
_COLUMNS = ("FieldStrength", "Phase", "DoD_Ele", "DoD_Azi", "DoA_Ele", "DoA_Azi", "Delay")
_ISOTROPIC_DB = 77.2  # an isotropic antenna receives, in dBm, the field in dBµV/m less this and 20·log10(MHz)
_WORD = re.compile(r'"[^"]*"|\S+')


def is_rays(path: Path) -> bool:
    start = opening(head(path))
    keywords = set(re.findall(r"(?m)^\*?(ANTENNA|FREQUENCY|PATH|POINT(?:_PLANE)?)[ \t]", start))
    return len(keywords) >= (1 if path.suffix.lower() == ".str" else 3)


def read_rays(path: Path, options: ReadOptions) -> Channels:
    """One link for each point and time."""
    rays = _Rays(path)
    text = read_text(path, options.encoding)[0]
    for number, line in enumerate(text.split("\n"), 1):
        if words := _WORD.findall(line):
            rays.add(number, words)
    if not rays.points:
        raise InputError(f"{path} has no POINT with WinProp's rays; predict again with the paths' output on.")
    hertz = rays.frequency or options.frequency
    if not hertz:
        raise InputError(f"{path} has no FREQUENCY, which WinProp's field strengths need; give --frequency.")

    table = np.reshape(rays.numbers, (-1, len(_COLUMNS))).copy()
    if not options.trust_units:
        units.check_radians(f"{path}: an angle of WinProp's", table[:, 2:6], "Give the file as written.")
    table[:, 0] -= _ISOTROPIC_DB + 20 * math.log10(hertz / 1e6)
    table[:, 1:6] = np.degrees(table[:, 1:6])
    rows = options.rows(len(rays.points))
    columns = np.moveaxis(by_link(np.asarray(rays.link), table, len(rays.points), rows), -1, 0)
    time, point, antenna, position = zip(*(rays.points[row] for row in rows), strict=True)
    paths = from_degrees(
        columns[:6],
        WATT_DBM,
        delay=columns[6] * 1e-9,
        tx_position=np.array(antenna),
        rx_position=np.array(position),
        receiver=np.array(point, str),
        snapshot=np.array(time, str),
        phases=Phases.NEGATE,
    )
    names = [f"t{t}/rx{p}" if rays.points[-1][0] else f"rx{p}" for t, p in zip(time, point, strict=True)]
    notes = ["WinProp rays", "field strength in dBµV/m, radians, zenith angles"]
    carriers = [rays.frequency] if rays.frequency else []
    return Channels({"names": names}, notes, len(rays.points), paths, carriers, WATT_DBM, cut_short(text))


class _Rays:
    """What the lines so far have held. Each opens with a keyword, and those of other keywords are skipped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.frequency = 0.0  # Hz
        self.points: list[tuple[int, int, list[float], list[float]]] = []  # time, place in it, and both ends
        self.link, self.numbers = array("q"), array("d")  # of each path
        self._places: list[int] = []  # of `_COLUMNS` in a path's line
        self._antenna = [math.nan] * 3
        self._time = self._place = 0

    def add(self, line: int, words: list[str]) -> None:
        keyword = words[0]
        if keyword == "PATH":
            if not self._places or not self.points:
                raise self._error(
                    line, f"a PATH comes before any {'POINT' if self._places else '*PATH title'}"
                )
            self.numbers.extend(self._numbers(line, words, self._places))
            self.link.append(len(self.points) - 1)
        elif keyword.startswith("POINT") and len(words) > 3:  # not the header's POINT_PATH_ID
            self.points.append(
                (self._time, self._place, self._antenna, self._numbers(line, words, (1, 2, 3)))
            )
            self._place += 1
            check_count(self.path, len(self.points), MAX_CELLS, "links")
        elif keyword == "*PATH":
            if missing := [name for name in _COLUMNS if name not in words]:
                raise self._error(line, f"the paths lack {', '.join(missing)}")
            self._places = [words.index(name) for name in _COLUMNS]
        elif keyword == "NEW_TIME_STEP" and self._place:
            self._time, self._place = self._time + 1, 0
        elif keyword == "ANTENNA":
            self._antenna = self._numbers(line, words, (1, 2, 3))
        elif keyword == "FREQUENCY":
            self.frequency = 1e6 * self._numbers(line, words, (1,))[0]
            if not 0 < self.frequency < math.inf:
                raise self._error(line, "FREQUENCY is not a positive number of MHz")

    def _numbers(self, line: int, words: list[str], places: Sequence[int]) -> list[float]:
        try:
            return [float(words[place]) for place in places]
        except (IndexError, ValueError):
            raise self._error(line, f"{words[0]} lacks a number") from None

    def _error(self, line: int, fault: str) -> InputError:
        return InputError(
            f"{self.path}, row {line}: {fault}. Give the file as WinProp wrote it, with the channel impulse "
            "response in its output, so that each path has a phase and angles."
        )
