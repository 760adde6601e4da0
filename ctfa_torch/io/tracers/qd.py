"""`qdOutput.json` of NIST's Q-D channel realization software: a JSON object for each pair of arrays."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..formats.archive import head
from ..formats.text import json_values, opening, read_text
from ..limits import MAX_CELLS, check_count
from ..options import Phases, ReadOptions
from ..tables.titles import plain
from .channels import Channels
from .paths import by_link, from_degrees, real_beyond_chance

_IDS = ("tx", "paatx", "rx", "paarx")
_RAYS = ("gain", "phase", "aodel", "aodaz", "aoael", "aoaaz", "delay")  # dB, rad, degrees, s; `el` is zenith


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
    if not rays:
        raise InputError(f"{path} has no time steps; run the scenario again.")
    table, link = np.concatenate(rays), np.repeat(np.arange(len(rays)), [len(time) for time in rays])
    warnings = []
    if any(label[2] != "0" for label in labels) and all(len(time) == 1 for time in rays):
        warnings.append(
            "each ray is taken as a time of its own. If they share one, give a list for each time."
        )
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
