"""The output of NIST's Q-D channel realization software: `qdOutput.json`, or its text files for ns-3."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from ..formats.archive import head
from ..formats.text import cut_short, json_values, opening, read_text
from ..limits import MAX_CELLS, check_count
from ..options import Phases, ReadOptions
from ..tables.titles import plain
from .channels import Channels
from .paths import by_link, from_degrees, real_beyond_chance

_IDS = ("tx", "paatx", "rx", "paarx")
_RAYS = ("gain", "phase", "aodel", "aodaz", "aoael", "aoaaz", "delay")  # dB, rad, degrees, s; `el` is zenith
_LINES = ("delay", *_RAYS[:-1])  # of a text file
_TEXT_NAME = re.compile(r"Tx(\d{1,9})Rx(\d{1,9})\.txt", re.IGNORECASE)


def is_output(path: Path) -> bool:
    start = opening(head(path)).lstrip()
    return start.startswith(("{", "[")) and bool(re.search(r'(?i)"(paa_?[tr]x|ao[ad](el|az))"\s*:', start))


def read_qd(path: Path, options: ReadOptions) -> Channels:
    """One link for each object and time, the time changing fastest."""
    labels, rays = [], []
    for value in json_values(path, read_text(path, options.encoding)[0]):
        for pair in value if isinstance(value, list) else [value]:
            (tx, tx_array, rx, rx_array), times = _pair(path, pair)
            labels += [(f"tx{tx}.{tx_array}", f"rx{rx}.{rx_array}", str(time)) for time in range(len(times))]
            rays += times
            check_count(path, len(rays), MAX_CELLS, "links")
    warnings = []
    if any(label[2] != "0" for label in labels) and all(len(time) == 1 for time in rays):
        warnings.append(
            "each ray is taken as a time of its own. If they share one, give a list for each time."
        )
    return _channels(path, labels, rays, options, warnings)


def is_text(path: Path) -> bool:
    """Whether this is a file such as `Tx0Rx1.txt`, under any name, or a folder of them."""
    if path.is_dir():
        return bool(_text_files(path))
    start = opening(head(path))
    named = _TEXT_NAME.fullmatch(path.name) and re.match(r"\s*\d+ *(\n|$)", start)
    return bool(named or re.match(r"\s*(0\s+)*[1-9]\d* *\n\s*\d(\.\d+)?[eE]-\d+ *[,\n]", start))


def read_texts(path: Path, options: ReadOptions) -> Channels:
    """One link for each file and time, the time changing fastest."""
    labels, rays, warnings = [], [], []
    for file in _text_files(path) if path.is_dir() else [path]:
        tx, rx = _nodes(file)
        text = read_text(file, options.encoding)[0]
        warnings += [f"{file.name}, {warning}" if path.is_dir() else warning for warning in cut_short(text)]
        times = list(_times(file, text))
        labels += [(f"tx{tx}", f"rx{rx}", str(time)) for time in range(len(times))]
        rays += times
        check_count(path, len(rays), MAX_CELLS, "links")
    return _channels(path, labels, rays, options, warnings)


def _text_files(folder: Path) -> list[Path]:
    return sorted((file for file in folder.iterdir() if _TEXT_NAME.fullmatch(file.name)), key=_nodes)


def _nodes(file: Path) -> tuple[int, int]:
    named = _TEXT_NAME.fullmatch(file.name)
    return (int(named[1]), int(named[2])) if named else (0, 1)


def _times(path: Path, text: str) -> Iterator[np.ndarray]:
    """The rays at each time, (rays, 7). After their count, unless it is 0, each quantity has a line."""
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    for number, count in lines:
        try:
            rays = int(count)
            block = [line.split(",") for _, line in islice(lines, len(_LINES) if rays else 0)]
            values = np.array(block, float) if rays else np.zeros((len(_LINES), 0))
        except ValueError:
            values = None
        if values is None or values.shape != (len(_LINES), rays):
            raise InputError(
                f"{path}, row {number}: Q-D's text for ns-3 has a count of rays here, and then 7 lines of "
                "that many numbers. The file may be truncated; give it as written, or give qdOutput.json."
            )
        yield values[[_LINES.index(name) for name in _RAYS]].T


def _channels(
    path: Path,
    labels: list[tuple[str, str, str]],
    rays: list[np.ndarray],
    options: ReadOptions,
    warnings: list[str],
) -> Channels:
    """From each link's transmitter, receiver and time, and its rays, (rays, 7)."""
    if not rays:
        raise InputError(f"{path} has no time steps; run the scenario again.")
    table, link = np.concatenate(rays), np.repeat(np.arange(len(rays)), [len(time) for time in rays])
    phases = options.phases or _convention(path, table, len(set(link.tolist())), options.frequency, warnings)
    table[:, 1] = np.degrees(table[:, 1])
    rows = options.rows(len(rays))
    columns = np.moveaxis(by_link(link, table, len(rays), rows), -1, 0)
    transmitter, receiver, snapshot = np.array([labels[row] for row in rows]).T
    paths = from_degrees(
        columns[:6],
        delay=columns[6],
        transmitter=transmitter,
        receiver=receiver,
        snapshot=snapshot,
        phases=phases,
    )
    names = ["{}-{}/t{}".format(*labels[row]) for row in rows]
    notes = ["NIST Q-D output", "gain in dB, degrees, zenith angles"]
    return Channels({"names": names}, notes, len(rays), paths, warnings=warnings)


def _pair(path: Path, pair: Any) -> tuple[list[int], list[np.ndarray]]:
    """An object's nodes and arrays, and its rays at each time, (rays, 7)."""
    values = {plain(key): value for key, value in pair.items()} if isinstance(pair, dict) else {}
    if missing := [key for key in (*_IDS[::2], *_RAYS) if key not in values]:
        raise InputError(
            f"{path} has an entry that lacks {', '.join(missing)}; give qdOutput.json as written."
        )
    try:
        ids = [int(values.get(key, 0)) for key in _IDS]
        # MATLAB writes a list of one number as that number.
        lists = [values[key] if isinstance(values[key], list) else [values[key]] for key in _RAYS]
        times = [np.array(time, float).reshape(len(_RAYS), -1) for time in zip(*lists, strict=True)]
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{path}: the entry for transmitter {str(values['tx'])[:20]} and receiver "
            f"{str(values['rx'])[:20]} needs, for each time, lists of numbers of one length in "
            f"{', '.join(_RAYS)}."
        ) from None
    return ids, [time.T[~np.isnan(time).all(0)] for time in times]


def _convention(
    path: Path, table: np.ndarray, links: int, frequency: float | None, warnings: list[str]
) -> Phases:
    """Tell by the specular rays, of which each link has one or more, whether enablePhaseOutput was on."""
    phase, delay = table[:, 1], table[:, 6]
    without = real_beyond_chance(phase, 1e-3)
    # A delay in single precision gives the travel phase to about 0.01 rad.
    with_travel = real_beyond_chance(phase - 2 * np.pi * frequency * delay, 0.03) if frequency else 0.0
    if max(without, with_travel) >= links / 2:
        return Phases.NEGATE if with_travel > without else Phases.ADD_TRAVEL
    doubt = "its phases are not multiples of π, so they seem to hold the travel phase (enablePhaseOutput)"
    if frequency:
        raise InputError(
            f"{path}: {doubt}, but not that of {frequency / 1e9:g} GHz. Check --frequency. Or give "
            "--phases negate if that option was on, and --phases add-travel if it was off."
        )
    warnings.append(f"{doubt} and are negated. Give --frequency, so that this can be checked.")
    return Phases.NEGATE
