"""Named arrays in a file of NumPy, MATLAB, Octave or HDF5, whatever they mean."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...model.errors import InputError
from ..limits import check_size, open_input, reading
from .archive import ZIP, head
from .mat5 import open_mat5
from .npz import open_npz
from .octave import is_octave, open_octave
from .stored import Deferred, Stored

_HDF5 = b"\x89HDF\r\n\x1a\n"


class Container(NamedTuple):
    name: str
    begins: Callable[[bytes], bool]  # whether these are its first bytes
    open: Callable[[Path, BinaryIO], AbstractContextManager[dict[str, Stored]]]


def _open_hdf5(path: Path, file: BinaryIO, matlab: bool) -> AbstractContextManager[dict[str, Stored]]:
    from .hdf5 import open_hdf5  # h5py is slow to import

    return open_hdf5(path, file, matlab)


_CONTAINERS = (
    Container("NumPy problem file", lambda start: start.startswith(ZIP), open_npz),
    Container("MATLAB v7.3 file", lambda start: start[512:520] == _HDF5, partial(_open_hdf5, matlab=True)),
    Container("HDF5 file", lambda start: start.startswith(_HDF5), partial(_open_hdf5, matlab=False)),
    Container("MATLAB v5 file", lambda start: start[124:128] in (b"\0\1IM", b"\1\0MI"), open_mat5),
    Container("Octave text file", is_octave, open_octave),
)


def container(path: Path) -> Container | None:
    start = head(path)
    return next((kind for kind in _CONTAINERS if kind.begins(start)), None)


@contextmanager
def open_arrays(path: Path) -> Iterator[Mapping[str, Stored]]:
    """A file's arrays by name. Each has a shape and a dtype; `fetch` gives the values."""
    kind = container(path)
    if kind is None:
        raise InputError(
            f"{path} does not begin as a file of NumPy (.npz), MATLAB (v5 to v7.3), Octave or HDF5 does. "
            "Save it again with numpy.savez or with MATLAB's save -v7."
        )
    with open_input(path) as file, kind.open(path, file) as stored:
        yield stored


def fetch(
    path: Path,
    stored: Mapping[str, Stored],
    rows: Mapping[str, Sequence[int]] | None = None,
    limit: int | None = None,
) -> dict[str, np.ndarray]:
    """The values of arrays, if they fit the size limit. `rows` picks along the first axis of some."""
    rows = rows or {}
    spans = {name: _span(stored[name], chosen) for name, chosen in rows.items()}
    size = 0
    for name, value in stored.items():
        span = spans.get(name)
        shape = value.shape if span is None else (span[1] - span[0], *value.shape[1:])
        # Small types are widened to double precision later.
        size += math.prod(shape) * max(value.dtype.itemsize, 16 if value.dtype.kind == "c" else 8)
    check_size(f"Unpacked, {path}", size, limit)
    arrays = {}
    for name, value in stored.items():
        span = spans.get(name)
        if isinstance(value, Deferred):
            with reading(path):
                value = value.read_rows(*span) if span and value.read_rows else value.read()
        if name in rows and rows[name] != range(*(span or (0, len(value)))):
            value = value[np.asarray(rows[name]) - (span[0] if span else 0)]
        arrays[name] = value
    return arrays


def _span(value: Stored, rows: Sequence[int]) -> tuple[int, int] | None:
    """The rows that must be read from disk, or None for all, which also checks the file's checksum."""
    if not isinstance(value, Deferred) or value.read_rows is None:
        return None
    ends = (rows[0], rows[-1]) if isinstance(rows, range) else rows
    span = min(ends), max(ends) + 1
    return None if span == (0, value.shape[0]) else span


def as_list(array: np.ndarray) -> list[Any]:
    """An array's entries as Python values, with bytes decoded."""
    if array.dtype.kind == "U" and array.size:
        codes = np.ascontiguousarray(array, array.dtype.newbyteorder("=")).view(np.uint32)
        if ((codes > 0x10FFFF) | (codes >> 11 == 0xD800 >> 11)).any():
            raise InputError("The file holds text that is not Unicode; save it again.")
    return [v.decode(errors="replace") if isinstance(v, bytes) else v for v in array.reshape(-1).tolist()]


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
