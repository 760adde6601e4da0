"""Any source of measurements to `Measurements`."""

import os
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...estimation.measurements import Measurements
from .. import variables
from ..formats import foreign, workbook
from ..formats.arrays import open_arrays
from ..formats.text import read_text
from ..home import expand_home
from ..limits import unreadable
from ..options import ReadOptions
from ..tracers.path_table import cells as table_cells
from ..tracers.path_table.columns import HEADER_WITHIN
from ..tracers.path_table.text import find_header, text_rows
from . import touchstone
from .arrays import read_arrays
from .columns import likeness
from .table import read_table


def read_measurements(source: Any, options: ReadOptions, parameter: str | None) -> Measurements:
    """From a path, a dict of arrays or a data frame. `parameter` is the one to take from Touchstone files."""
    ports = touchstone.ports_of(parameter or "S21")
    if isinstance(source, Mapping):
        return read_arrays(Path("The dict"), variables.dict_arrays(source), options.mapping)
    if table_cells.is_frame(source):
        titles, cells = table_cells.frame_cells(source)
        rows = table_cells.cell_rows(enumerate(chain([titles], cells)))
        return read_table(Path("The data frame"), rows, options.mapping, ports)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read measurements from a {type(source).__name__}; give a path, a dict or a data frame."
        )
    try:
        return _read_file(expand_home(source), options, ports)
    except OSError as error:
        raise unreadable(source, error) from None


def _read_file(path: Path, options: ReadOptions, ports: tuple[int, int]) -> Measurements:
    if path.is_dir() or touchstone.is_named_so(path):
        raise InputError(
            f"{path} is not a table or a file of arrays. Touchstone files hold no positions: give the table "
            "of `ctfa survey`, with a column `file` that names each point's file."
        )
    foreign.refuse_foreign(path)
    if workbook.is_workbook(path):
        return _read_workbook(path, options, ports)
    if variables.is_array_file(path) or foreign.is_binary(path):
        with open_arrays(path) as stored:
            return read_arrays(path, stored, options.mapping)
    text, _ = read_text(path, options.encoding)
    _, skipped, delimiter = find_header(text, lambda titles: likeness(titles, options.mapping))
    found = read_table(path, text_rows(path, text, skipped, delimiter), options.mapping, ports)
    if not text.endswith("\n"):
        found.warnings.append("the last row has no line end, so check that the file is whole.")
    return found


def _read_workbook(path: Path, options: ReadOptions, ports: tuple[int, int]) -> Measurements:
    """The sheet with the likeliest header, and of equals the first."""
    sheets = workbook.read_sheets(path)
    headers = [
        (likeness([*map(table_cells.cell_text, cells)], options.mapping), title, place)
        for title, rows in sheets.items()
        for place, (_, cells) in enumerate(rows[:HEADER_WITHIN])
    ]
    best, title, place = max(headers, key=lambda header: header[0], default=(0, "", 0))
    found = read_table(path, table_cells.cell_rows(sheets.get(title, [])[place:]), options.mapping, ports)
    if any(score == best and other != title for score, other, _ in headers):
        found.warnings.append(f"only sheet {title!r} is read. Save each of the others in its own file.")
    return found
