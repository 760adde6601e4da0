"""A table of measurements: a row for each point, or for each point and frequency."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ...core.constants import LIGHT_SPEED
from ...core.errors import InputError
from ...estimation.measurements import Measurements
from ..atomic import PathLike, check_writable, write_text
from ..formats.numbers import ABSENT, Numbers, is_remark
from ..formats.text import counted, listed, read_text
from ..home import expand_home
from ..limits import MAX_NAME_LENGTH, check_size
from ..tracers.path_table.table import Row
from .columns import POSITIONS, RESPONSES, Column, find_columns
from .touchstone import read_sweeps

_HEADER = "tx_x_m,tx_y_m,rx_x_m,rx_y_m,frequency_hz,real,imag"
_TEXT = ("link", "file")


def check_blank(path: PathLike) -> None:
    """Refuse a name that promises another format, or a file that may hold hours of measurements."""
    check_writable(path)
    target = expand_home(path)
    if target.suffix.lower() in (".npz", ".mat", ".xlsx"):
        raise InputError(f"The output {path} will be a CSV table; end it in .csv.")
    if target.exists() and target.stat().st_size:
        header, *rows = read_text(target)[0].splitlines() or [""]
        if header != _HEADER or not all(row.endswith(",,") for row in rows):
            raise InputError(
                f"The output {path} is there already, and is not a blank survey; choose another name."
            )


def write_blank(path: PathLike, probes: np.ndarray, wavelength: float) -> None:
    """The table to fill in, for probes (M, 4) in m. Its frequency tells `estimate` the carrier."""
    rows = (",".join(f"{x:.6f}" for x in probe) + f",{LIGHT_SPEED / wavelength:.0f},," for probe in probes)
    write_text(path, "\n".join([_HEADER, *rows]) + "\n")


def read_table(
    path: Path, rows: Iterable[Row], mapping: Mapping[str, str], ports: tuple[int, int]
) -> Measurements:
    """Rows that begin with the header. A row with no response is a point that was not measured."""
    rows = iter(rows)
    line, titles = next(rows, (1, []))
    columns = find_columns(f"{path}, row {line}", titles, mapping)
    lines, numbers, text = _cells(path, rows, titles, columns)
    response, given = _response(path, lines, numbers, text)
    for name in numbers.keys() & {*POSITIONS, "frequency"}:
        needed = given & (name != "frequency" or response is not None)
        for line in lines[needed & ~np.isfinite(numbers[name])][:1]:
            raise InputError(f"{path}, row {line}: {columns[name].title} has no value; give one.")
    for line, name in zip(lines[given], text["link"][given], strict=True) if "link" in text else ():
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(f"{path}, row {line}: name the link, in 1 to {MAX_NAME_LENGTH} characters.")

    probes = np.stack([numbers.get(name, np.zeros(len(lines))) for name in POSITIONS], 1)[given]
    names = text["link"][given] if "link" in text else np.zeros(len(probes), str)
    stated = numbers.get("frequency", np.full(len(lines), np.nan))[given]
    frequencies, column = np.unique(stated, return_inverse=True)
    values: dict[str, object] = {"names": list(dict.fromkeys(names.tolist()))} if "link" in text else {}
    notes = []
    if response is None:
        if len(carriers := frequencies[np.isfinite(frequencies)]) > 1:
            raise InputError(f"{path}: beside files, {columns['frequency'].title} is the carrier; give one.")
        values["frequency"] = float(carriers[0]) if len(carriers) else None
        frequencies, sweeps = read_sweeps(path, lines[given], text["file"][given], ports)
        notes.append(f"S{ports[0] + 1}{ports[1] + 1} of {counted(len(sweeps), 'Touchstone file')}")
        probes, response, repeats = _by_link(path, names, probes, np.arange(len(frequencies))[None], sweeps)
    else:
        probes, response, repeats = _by_link(path, names, probes, column[:, None], response[given, None])
        if len(frequencies) > 1 and np.isfinite(response).sum(2).max() < 2:
            other = (column != column[0]).argmax()
            raise InputError(
                f"{path}, row {lines[given][other]}: the frequency changes from {stated[0]:.10g} to "
                f"{stated[other]:.10g} Hz, but no point has two. Give one frequency, or a sweep at each."
            )
    if repeats:
        notes.append("rows that repeat a point are averaged")
    if not given.all():
        notes.append(f"{counted(int((~given).sum()), 'row')} with no response left out")
    used = {column.place for column in columns.values()}
    if ignored := [title for place, title in enumerate(titles) if title and place not in used]:
        notes.append(f"ignored: {listed(ignored, 5)}")
    known = frequencies if np.isfinite(frequencies).all() else None
    return Measurements(probes=probes, response=response, frequencies=known, values=values, notes=notes)


def _cells(
    path: Path, rows: Iterable[Row], titles: list[str], columns: dict[str, Column]
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each row's line, and by quantity the numbers in SI units (NaN if absent) and the text."""
    reader, lines, found = Numbers(), [], dict[str, list]({name: [] for name in columns})
    width = max(place for place, title in enumerate(titles) if title) + 1
    units = {column.place: column.unit for column in columns.values()}
    for line, cells in rows:
        if cells == titles or is_remark(cells, units):
            continue  # the header comes again where files were joined
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: it has more cells than the header. Look for a stray separator."
            )
        lines.append(line)
        for name, column in columns.items():
            cell = cells[column.place] if column.place < len(cells) else ""
            if name in _TEXT:
                found[name].append(_link_name(cell) if name == "link" else cell)
                continue
            number = math.nan if cell.lower() in ABSENT else reader.read(line, cell, column.unit)
            if number is None:
                raise InputError(
                    f"{path}, row {line}: {column.title} is {cell[:40]!r}. Give a plain number, in the "
                    "column's unit. Leave a response empty where it was not measured."
                )
            found[name].append(number * column.scale)
    if ambiguity := reader.ambiguity():
        raise InputError(f"{path}, row {ambiguity[0]}: {ambiguity[1]}")
    numbers = {name: np.array(values, float) for name, values in found.items() if name not in _TEXT}
    return np.array(lines), numbers, {name: np.array(found[name], object) for name in _TEXT if name in found}


def _link_name(cell: str) -> str:
    """Names that look the same are one link."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _response(
    path: Path, lines: np.ndarray, numbers: dict[str, np.ndarray], text: dict[str, np.ndarray]
) -> tuple[np.ndarray | None, np.ndarray]:
    """Each row's response, or `None` if they are in files, and which rows have one."""
    filled = {name: ~np.isnan(values) for name, values in numbers.items()}
    filled["file"] = text["file"] != "" if "file" in text else np.zeros(len(lines), bool)
    ways = [parts for parts in RESPONSES if all(part in filled and filled[part].any() for part in parts)]
    if not ways:
        raise InputError(
            f"{path} has no response yet. Fill in real and imag, or columns magnitude_db and phase_deg, "
            "or a column file that names each point's Touchstone file."
        )
    first, last = ways[0][0], ways[0][-1]
    for line in lines[filled[first] != filled[last]][:1]:
        raise InputError(f"{path}, row {line}: it has only one of {first} and {last}; give both or neither.")
    if first == "file":
        return None, filled[first]
    a, b = numbers[first], numbers[last]
    return a + 1j * b if first == "real" else 10 ** (a / 20) * np.exp(1j * b), filled[first]


def _by_link(
    path: Path, names: np.ndarray, probes: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Probes (B, M, 4) and responses (B, M, F), padded with NaN, and whether any repeats were averaged.

    Each of R rows has a link's name, a probe, and K `values` at the frequencies numbered `columns`.
    """
    links: dict[str, dict[tuple[float, ...], int]] = {}
    numbers: dict[str, int] = {}
    where = np.empty((len(names), 2), int)
    for row, (name, probe) in enumerate(zip(names.tolist(), map(tuple, probes.tolist()), strict=True)):
        points = links.setdefault(name, {})
        where[row] = numbers.setdefault(name, len(numbers)), points.setdefault(probe, len(points))
    shape = *map(int, where.max(0) + 1), int(columns.max()) + 1
    check_size(f"{path}, with every frequency at every point,", 24 * math.prod(shape))
    placed, total, count = np.full((*shape[:2], 4), np.nan), np.zeros(shape, complex), np.zeros(shape)
    placed[where[:, 0], where[:, 1]] = probes
    finite = np.isfinite(values)
    np.add.at(total, (where[:, :1], where[:, 1:], columns), np.where(finite, values, 0))
    np.add.at(count, (where[:, :1], where[:, 1:], columns), finite)
    return placed, total / count, bool(count.max() > 1)
