"""Path tables that are kept as arrays, each named as a column."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....model.errors import InputError
from ... import limits
from ...formats.arrays import as_list, fetch, squeezed
from ...formats.stored import Stored
from ...options import ReadOptions
from ...tables.sources import typed_table
from ...tables.titles import DIRECTIONS, LABELS, guess, identify
from ..channels import Channels
from .read import read_table

_COMPLEX_GAINS = ("path_gains", "path_gain", "gains", "gain")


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
    channels = read_table(
        typed_table(path, list(columns), rows), replace(options, map=None), empty_is_nan=True
    )
    if unnamed and links == 1:
        channels.warnings.append("all paths are taken as one link. If they are not, add --map link=NAME.")
    return channels
