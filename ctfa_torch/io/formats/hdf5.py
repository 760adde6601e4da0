"""HDF5 files through h5py: plain ones, and MATLAB v7.3, which reverses every array's axes."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ...model.errors import InputError
from ..limits import MAX_CELLS, MAX_TEXT_BYTES, check_size, reading
from .mat5 import text_array
from .stored import OPAQUE, Deferred, Stored


@contextmanager
def open_hdf5(path: Path, file: BinaryIO, matlab: bool) -> Iterator[dict[str, Stored]]:
    """The variables of a file or, if it has only one struct, the fields of that."""
    with ExitStack() as stack:
        with reading(path):
            nodes = _children(path, stack.enter_context(h5py.File(file, "r")))
            if len(nodes) == 1 and isinstance(only := next(iter(nodes.values())), h5py.Group):
                nodes = _children(path, only)
            variables = {
                name: (_defer if matlab else _defer_plain)(path, node) for name, node in nodes.items()
            }
        yield variables


def _children(path: Path, group: h5py.Group) -> dict[str, Any]:
    names = [name for name in group if not name.startswith("#")]
    for name in names:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise _elsewhere(path, name)
    return {name: group[name] for name in names}


def _elsewhere(path: Path, name: str) -> InputError:
    return InputError(f"{path}: {name} is a link to other data, which is never followed; save the values.")


def _is_array(path: Path, node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or "MATLAB_object_decode" in node.attrs or node.shape is None:
        return False
    if node.external or node.is_virtual:
        raise _elsewhere(path, node.name)
    # HDF5 unpacks a whole chunk, however little of it the array uses.
    check_size(f"A chunk of {node.name} in {path}", math.prod(node.chunks or ()) * node.dtype.itemsize)
    return True


def _defer_plain(path: Path, node: Any) -> Stored:
    if not _is_array(path, node) or node.dtype.kind not in "biufcS":
        return OPAQUE
    return Deferred(node.shape, node.dtype, lambda: np.asarray(node[()]))


def _defer(path: Path, node: Any) -> Stored:
    if not _is_array(path, node):
        return OPAQUE
    shape, dtype = node.shape[::-1], node.dtype
    is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
    if node.attrs.get("MATLAB_empty"):
        return np.array([""]) if is_text else np.empty(0)
    if is_text and len(shape) == 2 and shape[0] <= MAX_CELLS and dtype in (np.uint16, np.uint32):
        return Deferred(shape[:1], np.dtype(f"U{min(shape[1], 2**28)}"), partial(_rows, node))
    if h5py.check_ref_dtype(dtype) is h5py.Reference and node.size <= MAX_CELLS:
        return Deferred(shape, np.dtype("U1"), partial(_cells, path, node))
    if dtype.names == ("real", "imag") and dtype[0].kind in "iuf" and dtype[0] == dtype[1]:
        return Deferred(shape, np.result_type(dtype[0], np.complex64), partial(_complex, node))
    return Deferred(shape, dtype, lambda: np.asarray(node[()]).T) if dtype.kind in "iufc" else OPAQUE


def _complex(node: h5py.Dataset) -> np.ndarray:
    parts = np.asarray(node[()]).T
    values = parts["real"].astype(np.result_type(node.dtype[0], np.complex64), order="C")
    values.imag = parts["imag"]
    return values


def _rows(node: h5py.Dataset) -> np.ndarray:
    codec = f"utf-{8 * node.dtype.itemsize}"
    rows = [row.tobytes().decode(codec, "replace").rstrip("\0") for row in node[()].T]
    return np.array([row.rstrip(" ") for row in rows] if len(rows) > 1 else rows, str)


def _cells(path: Path, node: h5py.Dataset) -> np.ndarray:
    texts, size, file = [], 0, node.file
    for reference in np.asarray(node[()]).T.flat:
        target = file[reference]
        cell = _defer(path, target)
        if cell.dtype.kind != "U" or cell.shape != (1,) or target.dtype.kind == "O":
            raise InputError(f"{path}: {node.name} has a cell that is not one line of text; use cellstr.")
        size += cell.dtype.itemsize
        check_size(f"{node.name} in {path}", size, MAX_TEXT_BYTES)
        texts.append(str((cell.read() if isinstance(cell, Deferred) else cell)[0]))
    return text_array(texts).reshape(node.shape[::-1])
