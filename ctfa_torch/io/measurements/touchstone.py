"""The Touchstone files of a network analyser, through scikit-rf.

Only its text parser is used: `skrf.Network` would first try to unpickle the file.
"""

import io
import re
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ..formats.text import listed, read_text
from ..home import expand_home
from ..limits import check_size, reading
from ..tables.table import Table
from .repeats import Readings

_TWO_PORT_ROW, _NOISE_ROW = 9, 5  # numbers


def is_named_so(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d{1,2}p|ts)", path.suffix.lower()) is not None


def read_sweeps(table: Table, lines: np.ndarray, names: np.ndarray, parameter: str) -> Readings:
    """One S-parameter of the files that a table's rows name. All must have the same frequencies."""
    first, parts, total = None, [], 0
    for row, (line, name) in enumerate(zip(lines, names, strict=True)):
        try:
            hertz, sweep = _read(table.path.parent / expand_home(name.replace("\\", "/")), parameter)
        except InputError as error:
            raise table.error(line, str(error)) from None
        check_size(f"The sweeps of {table.path}", 32 * (total := total + len(sweep)))
        frequencies, column = np.unique(hertz, return_inverse=True)
        first = frequencies if first is None else first
        if frequencies.shape != first.shape or not np.allclose(frequencies, first, rtol=1e-9):
            raise table.error(
                line,
                f"{name!r} has {_band(frequencies)}, but {names[0]!r} has {_band(first)}. Measure every "
                "point with the same sweep, and check that each file is whole.",
            )
        parts.append(Readings(np.full(len(sweep), row), first[column], sweep))
    empty = [row for row, part in enumerate(parts) if not part.value.any()]
    if 0 < len(empty) < len(parts):
        table.warnings.append(
            f"{parameter} is zero throughout {listed(names[empty], 3)}, which is taken as not measured. "
            "Check the direction in which the analyser measured there."
        )
        parts = [part for part in parts if part.value.any()]
    return Readings(*map(np.concatenate, zip(*parts, strict=True)))


def _read(path: Path, parameter: str) -> tuple[np.ndarray, np.ndarray]:
    """A file's frequencies in Hz, which may repeat, and its `parameter` at each."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need scikit-rf: pip install 'ctfa-torch[rig]'.") from None

    if not is_named_so(path):
        raise InputError(f"{path.name!r} is not named as a Touchstone file; give one such as point-1.s2p.")
    # Analysers in some locales write decimal commas. Outside its comments the format has no other comma.
    text = re.sub(r"(?<=\d),(?=\d)", ".", read_text(path)[0])
    with reading(path):
        file = io.StringIO(_with_rising_rows(text) if path.suffix.lower() == ".s2p" else text)
        file.name = path.name  # its suffix gives the number of ports
        parsed = Touchstone(file)
        frequencies, matrix = parsed.get_sparameter_arrays()
    if not len(frequencies) or not np.isfinite(frequencies).all():
        raise InputError(f"{path} has no frequencies, or one that is not a number; save it again.")
    if parsed.noise is not None and np.shape(parsed.noise)[1] != _NOISE_ROW:
        raise InputError(
            f"{path} has frequencies out of order, and the rows from there on are not noise data. "
            "Save it with rising frequencies, or with one line for each."
        )
    receiving, sending = (int(port) for port in parameter[1:])
    if max(receiving, sending) > matrix.shape[1]:
        raise InputError(
            f"{path} has no {parameter}, since its last port is {matrix.shape[1]}. "
            "Name the transmission with --parameter, or S11 if one trace was saved as a one-port file."
        )
    return frequencies, matrix[:, receiving - 1, sending - 1]


def _with_rising_rows(text: str) -> str:
    """In a two-port file, a fall in frequency opens the noise data. But segments come in any order."""
    lines = text.split("\n")
    rows = {}
    for place, line in enumerate(lines):
        numbers = line.partition("!")[0].split()
        if len(numbers) == _TWO_PORT_ROW and not numbers[0].startswith(("#", "[")):
            rows[place] = float(numbers[0]), line
    for place, (_, line) in zip(rows, sorted(rows.values()), strict=True):
        lines[place] = line
    return "\n".join(lines)


def _band(frequencies: np.ndarray) -> str:
    return f"{len(frequencies):,} frequencies from {frequencies[0]:.9g} to {frequencies[-1]:.9g} Hz"
