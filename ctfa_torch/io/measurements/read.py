"""Any source of measurements to `Measurements`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...estimation.measurements import Measurements
from ...model.errors import InputError
from .. import variables
from ..formats import foreign, workbook
from ..formats.arrays import open_arrays
from ..formats.stored import Stored
from ..home import expand_home
from ..limits import unreadable
from ..options import ReadOptions
from ..tables.sources import frame_table, is_frame, text_table, workbook_table
from . import parameters, touchstone
from .arrays import read_arrays
from .columns import header_search
from .table import read_table


def read_measurements(source: Any, options: ReadOptions, parameter: str | None) -> Measurements:
    """From a path, a dict of arrays or a data frame. `parameter` is the S-parameter to take."""
    asked = parameters.checked(parameter)
    found = _read(source, options, asked)
    if asked is None and _is_constant(found):
        # An analyser that measures one way writes a filler for the other, and the channel is reciprocal.
        with suppress(InputError):
            if not _is_constant(reverse := _read(source, options, parameters.REVERSE)):
                reverse.notes.append(f"{parameters.FORWARD} was not measured")
                return reverse
    return found


def _is_constant(found: Measurements) -> bool:
    values = found.response[np.isfinite(found.response)]
    return len(values) > 1 and bool((values == values[0]).all())


def _read(source: Any, options: ReadOptions, asked: str | None) -> Measurements:
    if isinstance(source, Mapping):
        return _read_arrays(Path("The dict"), variables.dict_arrays(source), options, asked)
    if is_frame(source):
        return read_table(frame_table(source), options, asked)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read measurements from a {type(source).__name__}; give a path, a dict or a data frame."
        )
    try:
        return _read_file(expand_home(source), options, asked)
    except OSError as error:
        raise unreadable(source, error) from None


def _read_file(path: Path, options: ReadOptions, asked: str | None) -> Measurements:
    if path.is_dir() or touchstone.is_named_so(path):
        raise InputError(
            f"{path} is not a table or a file of arrays. Touchstone files hold no positions: give the table "
            "of `ctfa survey`, with a column `file` that names each point's file."
        )
    foreign.refuse_foreign(path)
    search = header_search(options.mapping)
    if workbook.is_workbook(path):
        return read_table(workbook_table(path, search), options, asked)
    if variables.is_array_file(path) or foreign.is_binary(path):
        with open_arrays(path) as stored:
            return _read_arrays(path, stored, options, asked)
    return read_table(text_table(path, search, options.encoding), options, asked)


def _read_arrays(
    path: Path, stored: Mapping[str, Stored], options: ReadOptions, asked: str | None
) -> Measurements:
    found = read_arrays(path, stored, options.mapping)
    if asked:
        found.warnings.append(f"--parameter {asked} is not used; name an array with --map response=NAME.")
    return found
