"""A table of measurements: a row for each point, or for each point and frequency."""

import numpy as np

from ...core.constants import LIGHT_SPEED
from ...estimation.measurements import Measurements
from ...model.errors import InputError
from ..formats.text import counted, listed
from ..options import ReadOptions
from ..tables import units
from ..tables.mapping import map_flags
from ..tables.table import Column, Table
from . import parameters
from .cells import Cells, read_cells
from .columns import POSITIONS, RESPONSES, Header, find_columns
from .positions import panel_columns
from .repeats import Readings, averaged
from .touchstone import read_sweeps


def read_table(table: Table, options: ReadOptions, asked: str | None) -> Measurements:
    """`asked` is the S-parameter to take. A row with no response is a point that was not measured."""
    header = find_columns(table, options.mapping, asked)
    cells, parameter = _rows_of_one_parameter(table, header, read_cells(table, header), asked)
    parts, given = _filled(table, header, cells)
    cells, values = cells.select(given), dict[str, object]()
    stated = np.full(len(cells.lines), np.nan)
    if column := header.columns.get("frequency"):
        stated = _numbers(table, cells, column, needed=len(parts) > 1)
    if len(parts) == 1:
        parameter = asked or parameters.FORWARD
        values["frequency"] = _carrier_beside_files(table, stated)
        readings = read_sweeps(table, cells.lines, cells.text[parts[0]], parameter)
        table.notes.append(f"{parameter} of {counted(len(cells.lines), 'Touchstone file')}")
    else:
        readings = Readings(
            np.arange(len(stated)), stated, _response(table, cells, parts[0], parts[1], options)
        )
        if parameter:
            table.notes.append(f"{parameter} read")
    if asked and asked != parameter:
        table.warnings.append(
            f"--parameter {asked} is not used, since the response's columns do not name it."
        )

    link = np.zeros(len(cells.lines), int)
    if column := header.columns.get("link"):
        values["names"], link = _links(table, cells, column)
    middle = np.median(readings.frequency)
    wavelength = LIGHT_SPEED / middle if middle > 0 else units.DEFAULT_WAVELENGTH
    axes = panel_columns(table, header, cells, link, wavelength, options.trust_units)
    probes = np.zeros((len(link), 4))
    for name, column in axes.items():
        probes[:, POSITIONS.index(name)] = _numbers(table, cells, column)
    probes, frequencies, response = averaged(table, link, probes, readings, cells.labels(header))
    if len(parts) > 1 and len(frequencies) > 1 and np.isfinite(response).sum(2).max() < 2:
        other = (stated != stated[0]).argmax()
        raise table.error(
            cells.lines[other],
            f"the frequency changes from {stated[0]:.10g} to {stated[other]:.10g} Hz, but no point has two. "
            "Give one frequency, or a sweep at each.",
        )

    if not given.all():
        table.notes.append(f"{counted(int((~given).sum()), 'row')} with no response left out")
    if ignored := [c.title for c in sorted(header.axes + header.others) if c not in axes.values()]:
        table.notes.append(f"ignored: {listed(ignored, 5)}")
    return Measurements(
        probes=probes,
        response=response,
        frequencies=frequencies if np.isfinite(frequencies).all() else None,
        values=values,
        notes=table.notes,
        warnings=table.warnings,
    )


def _rows_of_one_parameter(
    table: Table, header: Header, cells: Cells, asked: str | None
) -> tuple[Cells, str | None]:
    """Where a column names each row's S-parameter, the rows of the one to read, and that one."""
    if header.parameter or "file" in header.columns:
        return cells, header.parameter
    for _, names in cells.labels(header):
        if len(names) and all(map(parameters.NAME.fullmatch, set(names))):
            present = {name.upper() for name in set(names)}
            chosen = parameters.choose(str(table.path), present, asked)
            return cells.select((names == chosen) | (names == chosen.lower())), chosen
    return cells, None


def _filled(table: Table, header: Header, cells: Cells) -> tuple[list[Column], np.ndarray]:
    """The columns that hold the response, and which rows have one."""
    for way in RESPONSES:
        parts = [header.columns[part] for part in way if part in header.columns]
        filled = [cells.text[c] != "" if c in cells.text else ~np.isnan(cells.numbers[c]) for c in parts]
        if parts and all(rows.any() for rows in filled):
            if (lacking := filled[0] != filled[-1]).any():
                raise table.error(
                    cells.lines[lacking][0], f"it has only one of {' and '.join(way)}; give both or neither."
                )
            return parts, filled[0]
    raise InputError(
        f"{table.path} has no response yet. Fill in real and imag, or columns magnitude_db and phase_deg, "
        "or a column file that names each point's Touchstone file."
    )


def _numbers(table: Table, cells: Cells, column: Column, needed: bool = True) -> np.ndarray:
    """In SI units."""
    if needed and (absent := ~np.isfinite(cells.numbers[column])).any():
        raise table.error(cells.lines[absent][0], f"{column.title} has no value; give one.")
    return cells.numbers[column] * column.scale


def _links(table: Table, cells: Cells, column: Column) -> tuple[list[str], np.ndarray]:
    """The links' names in the order of their first rows, and the number of each row's link."""
    numbers: dict[str, int] = {}
    rows = zip(cells.lines.tolist(), cells.text[column], strict=True)
    link = [numbers.setdefault(table.link_name(line, [name]), len(numbers)) for line, name in rows]
    return list(numbers), np.array(link)


def _carrier_beside_files(table: Table, stated: np.ndarray) -> float | None:
    if len(carriers := np.unique(stated[np.isfinite(stated)])) > 1:
        raise InputError(f"{table.path}: beside files, the frequency is the carrier; give one.")
    return float(carriers[0]) if len(carriers) else None


def _response(table: Table, cells: Cells, first: Column, second: Column, options: ReadOptions) -> np.ndarray:
    """From the real and the imaginary part, or from the magnitude and the phase."""
    if first.quantity == "real":
        return cells.numbers[first] + 1j * cells.numbers[second]
    phase = cells.numbers[second]
    if not options.trust_units:
        table.warnings += _doubts_of_phase(second, phase)
    amplitude = _amplitude(table, first, cells.numbers[first], options.trust_units)
    return amplitude * np.exp(1j * phase * second.scale)


def _amplitude(table: Table, column: Column, magnitude: np.ndarray, trusted: bool) -> np.ndarray:
    as_db, as_linear = (map_flags({f"magnitude_{unit}": column.title}) for unit in ("db", "linear"))
    unit, negative = column.unit, (magnitude < 0).any()
    if not unit:
        if not negative and units.largest(magnitude) > 1:
            raise InputError(
                f"{table.place()}: {column.title!r} has no unit, and its values could be linear or in dB. "
                f"Add {as_linear} or {as_db}."
            )
        unit = "db" if negative else "linear"
        table.notes.append(f"{column.title!r} taken as {'dB' if negative else 'linear'}")
    if unit == "linear":
        if negative and not trusted:
            raise InputError(
                f"{table.path}: {column.title} falls below 0, which looks like dB, not a linear magnitude. "
                f"Add {as_db}. {units.TRUST}"
            )
        return magnitude
    if not trusted:
        units.check_decibels(f"{table.path}: every {column.title}", magnitude, f"Add {as_linear}.")
    return 10 ** (magnitude / 20)


def _doubts_of_phase(column: Column, phase: np.ndarray) -> list[str]:
    if column.unit == "deg":
        return units.like_radians(repr(column.title), phase, f"add {map_flags({'phase_rad': column.title})}")
    # A phase may be left unwrapped, so only one that stops at a full turn in degrees is suspect.
    if 90 < (most := units.largest(phase)) <= 360:
        return [
            f"{column.title!r} is read as radians but reaches {most:.3g}, which looks like degrees. "
            f"If it is, add {map_flags({'phase_deg': column.title})}. {units.TRUST}"
        ]
    return []
