"""Named arrays, in a file or a dict, to the reader that their names call for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InputError
from .formats.archive import zip_names
from .formats.arrays import container, open_arrays
from .formats.stored import Stored
from .formats.text import suggestion
from .options import ReadOptions
from .store.problem_file import PROBLEM_KEYS, read_problem
from .tables.mapping import resolve
from .tables.titles import identify
from .tracers import raymobtime, sionna
from .tracers.channels import Channels
from .tracers.path_table import arrays as table_arrays

# Whether a reader takes these variables, and the reader. A problem file is whatever none takes.
_READERS = (
    (raymobtime.is_episode, raymobtime.read_episode),
    (sionna.has_arrays, sionna.read_arrays),
    (table_arrays.has_columns, table_arrays.read_column_arrays),
)
_KEYS = (*PROBLEM_KEYS, *sionna.KEYS, raymobtime.KEY)


def is_array_file(path: Path) -> bool:
    members = zip_names(path)
    return any(name.endswith(".npy") for name in members) if members else container(path) is not None


def read_array_file(path: Path, options: ReadOptions) -> Channels:
    kind = container(path)
    with open_arrays(path) as stored:
        return _read(path, stored, options, kind.name if kind else "")


def read_dict(source: Mapping[Any, Any], options: ReadOptions) -> Channels:
    return _read(Path("The dict"), dict_arrays(source), options, "problem arrays")


def dict_arrays(source: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    try:
        return {str(name): np.array(value) for name, value in source.items()}
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The dict has a value that is not a plain array: {error}") from None


def _read(path: Path, stored: Mapping[str, Stored], options: ReadOptions, kind: str) -> Channels:
    for key in options.mapping:
        if key not in _KEYS and not identify(key):
            raise InputError(f"--map has the key {key!r}, which is not known. {suggestion(key, _KEYS)}")
    keys = resolve(path, options.mapping, stored)
    renamed = {name: value for name, value in stored.items() if name not in keys}
    renamed |= {key: stored[name] for name, key in keys.items()}
    for accepts, read in _READERS:
        if accepts(renamed):
            return read(path, renamed, options)
    channels = read_problem(path, renamed, options)
    channels.notes.insert(0, kind)
    return channels
