"""Path tables whose cells have types: workbooks, data frames, and arrays that are named as columns."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError
from ... import limits
from ...formats.arrays import as_list, fetch, squeezed
from ...formats.stored import Stored
from ...formats.text import listed
from ...formats.workbook import read_sheets
from ...options import ReadOptions
from ...tables.titles import DIRECTIONS, LABELS, guess, identify
from ..channels import Channels
from .columns import HEADER_WITHIN, LIKELY_HEADER, check_header, likeness
from .table import Row, read_rows

_COMPLEX_GAINS = ("path_gains", "path_gain", "gains", "gain")


def read_workbook(path: Path, options: ReadOptions) -> Channels:
    """The first sheet that has the header of a path table."""
    sheets, headers = read_sheets(path), {}
    for title, rows in sheets.items():
        scores = [
            likeness([*map(cell_text, cells)], options.mapping) for _, cells in rows[:HEADER_WITHIN]
        ] or [0]
        headers[title] = max(scores), scores.index(max(scores))
    check_header(path, best := max((score for score, _ in headers.values()), default=0))
    title, *others = [title for title, (score, _) in headers.items() if score >= min(best, LIKELY_HEADER)]
    channels = read_rows(path, cell_rows(sheets[title][headers[title][1] :]), options)
    channels.notes[0] += f" in sheet {title!r}"
    if others:
        channels.warnings.append(
            f"only sheet {title!r} is read, not {listed(others)}. Save each in its own file."
        )
    return channels


def is_frame(source: Any) -> bool:
    """Whether this is a pandas or Polars data frame. Neither package is imported."""
    return hasattr(type(source), "iter_rows") or hasattr(type(source), "itertuples")


def read_frame(frame: Any, options: ReadOptions) -> Channels:
    return _read_columns(Path("The data frame"), *frame_cells(frame), options)


def frame_cells(frame: Any) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    """A data frame's titles and rows."""
    if hasattr(type(frame), "itertuples"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    else:
        rows = frame.iter_rows()
    return frame.columns, rows


def has_columns(stored: Mapping[str, Stored]) -> bool:
    """Whether variables are named as a tracer's directions. A bare theta or phi may be the paper's own."""
    meanings = [
        identify(name) or (hint if (hint := guess(name)) and not hint.loose else None) for name in stored
    ]
    return "theta_t" not in stored and sum(bool(m and m.quantity in DIRECTIONS) for m in meanings) >= 2


def read_column_arrays(path: Path, stored: Mapping[str, Stored], options: ReadOptions) -> Channels:
    """Arrays that are each links × paths, or a column with an entry for each path. One number serves all."""
    meanings = {name: meaning for name in stored if (meaning := identify(name) or guess(name))}
    shapes = [stored[name].shape for name, meaning in meanings.items() if meaning.quantity in DIRECTIONS]
    shape = max(shapes, key=math.prod)
    if len(shape) > 2 or 0 in shape:
        raise InputError(f"{path}: the angles have shape {shape}; give links × paths.")
    fitting = {
        name: value
        for name, value in stored.items()
        if value.dtype.kind in "iufcUS" and squeezed(value.shape) in (squeezed(shape), ())
    }
    for name in stored.keys() - fitting.keys():
        if (known := identify(name)) and known.quantity in ("link", "frequency", *LABELS, *DIRECTIONS):
            raise InputError(f"{path}: {name} is {stored[name].shape} of {stored[name].dtype}; give {shape}.")
    limits.check_count(path, math.prod(shape) * len(fitting), limits.MAX_TABLE_CELLS, "cells")
    columns: dict[str, np.ndarray] = {}
    for name, value in fetch(path, fitting).items():
        if name in _COMPLEX_GAINS and (value.dtype.kind == "c" or name == "path_gains"):
            columns |= {"gain_re": value.real, "gain_im": value.imag}
        elif value.dtype.kind != "c":
            columns[name] = value
        elif (
            not any(known.quantity == "phase" for known in meanings.values())
            and not stored.keys() & _COMPLEX_GAINS
        ):
            raise InputError(f"{path}: if {name!r} holds the paths' gains, add --map path_gains={name}.")
    unnamed = not any(known.quantity in ("link", *LABELS) for known in map(identify, columns) if known)
    links = shape[0] if len(squeezed(shape)) == 2 else 1
    if unnamed:
        columns["link"] = np.arange(links).repeat(math.prod(shape) // links)
    rows = zip(
        *(as_list(value) * (math.prod(shape) // value.size) for value in columns.values()), strict=True
    )
    channels = _read_columns(path, list(columns), rows, replace(options, map=None))
    if unnamed and links == 1:
        channels.warnings.append("all paths are taken as one link. If they are not, add --map link=NAME.")
    return channels


def _read_columns(
    path: Path, titles: Sequence[Any], rows: Iterable[Sequence[Any]], options: ReadOptions
) -> Channels:
    if not any(map(cell_text, titles)):
        check_header(path, 0)
    return read_rows(path, cell_rows(enumerate(chain([titles], rows))), options, empty_is_nan=True)


def cell_rows(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
    """Each row that is not blank as text, as wide as the first."""
    width = 0
    for number, values in rows:
        width = width or len(values)
        if any(cells := [*map(cell_text, values[:width])]):
            yield number, cells + [""] * (width - len(cells))


def cell_text(value: Any) -> str:
    """A cell as a CSV file would have it."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value).strip()
