"""MATLAB files of version 5 to 7.

They are written by SciPy but parsed here. `scipy.io.loadmat` allocates whatever sizes a file claims, so
that 240 bytes can take 800 MB, and a wrong type code crashes the interpreter (SciPy 1.17).
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...model.errors import InputError
from ..limits import MAX_CELLS, MAX_VARIABLES, check_count, check_size, reading
from .stored import OPAQUE, Deferred, Stored

_MATRIX, _COMPRESSED, _UTF8, _UTF32 = 14, 15, 16, 18
_CELL, _STRUCT, _CHAR, _SINGLE, _OBJECT = 1, 2, 4, 7, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
# How the values of an element are stored, by its type.
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
}
_HEAD = 1024  # bytes that hold a variable's class, shape and name


class _Header(NamedTuple):
    kind: int
    complex: bool
    shape: tuple[int, ...]
    name: str


class _Elements:
    """The tagged elements in some bytes, one after another."""

    def __init__(self, data: bytes | memoryview, order: str) -> None:
        self.data, self.order = memoryview(data), order

    def take(self) -> tuple[int, memoryview]:
        kind, size = struct.unpack_from(f"{self.order}II", self.data)
        start, end = 8, 8 + size + -size % 8
        if kind >> 16:  # up to four bytes, packed into the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        payload, self.data = self.data[start : min(start + size, end)], self.data[end:]
        if len(payload) < size:
            raise ValueError("an element ends early")
        return kind, payload

    def numbers(self) -> np.ndarray:
        kind, payload = self.take()
        return np.frombuffer(payload, self.order + _TYPES[kind])

    def header(self) -> _Header:
        flags = int(self.numbers()[0])
        shape = () if flags & 0xFF == _OBJECT else tuple(self.numbers().tolist())
        if not all(isinstance(length, int) and length >= 0 for length in shape):
            raise ValueError(f"a variable claims shape {shape}")
        return _Header(flags & 0xFF, bool(flags & _COMPLEX), shape, str(self.take()[1], "utf-8"))


@contextmanager
def open_mat5(path: Path, file: BinaryIO) -> Iterator[dict[str, Stored]]:
    """The variables of a file or, if it has only one struct, the fields of that."""
    with reading(path):
        order = "<" if file.read(128).endswith(b"IM") else ">"
        found = [
            (_Elements(head, order).header(), body)
            for head, body in islice(_variables(path, file, order), MAX_VARIABLES + 1)
        ]
        check_count(path, len(found), MAX_VARIABLES, "variables")
        found = [(header, body) for header, body in found if header.name]
        if len(found) == 1 and found[0][0].kind == _STRUCT and found[0][0].shape == (1, 1):
            variables = _fields(_Elements(found[0][1](), order))
        else:
            variables = {header.name: _defer(header, body, order) for header, body in found}
    yield variables


def _variables(
    path: Path, file: BinaryIO, order: str
) -> Iterator[tuple[bytes, Callable[[], bytes | memoryview]]]:
    """The first bytes of each variable, and a function that gives all of them."""

    def body(start: int, size: int, unpacked: int | None) -> bytes | memoryview:
        check_size(f"Unpacked, {path}", max(size, unpacked or 0))
        file.seek(start)
        if unpacked is None:
            return file.read(size)
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(file.read(size), unpacked + 16)
        if not unpacker.eof:
            raise ValueError("a variable is not of the size that it claims")
        return memoryview(data)[8:]

    start, end = 136, file.seek(0, io.SEEK_END)
    while start - 8 < end:
        file.seek(start - 8)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or start + size > end:
            raise ValueError("a variable runs past the end")
        head, unpacked = file.read(min(size, 4 * _HEAD)), None
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEAD)
            head, unpacked = head[8:], struct.unpack_from(f"{order}II", head)[1]
        yield head[:_HEAD], partial(body, start, size, unpacked)
        start += size + 8


def _fields(elements: _Elements) -> dict[str, Stored]:
    elements.header()
    length, names = int(elements.numbers()[0]), bytes(elements.take()[1][:MAX_CELLS])
    fields = {}
    for start in range(0, len(names), length):
        name, payload = names[start : start + length].split(b"\0")[0].decode(), elements.take()[1]
        header = _Elements(payload, elements.order).header() if payload else None
        fields[name] = _defer(header, payload.toreadonly, elements.order) if header else np.empty((0, 0))
    return fields


def _defer(header: _Header, body: Callable[[], bytes | memoryview], order: str) -> Stored:
    shape = header.shape
    if header.kind in _NUMERIC:
        dtype = np.dtype("f4" if header.kind == _SINGLE else "f8")
        dtype, convert = np.result_type(dtype, np.complex64) if header.complex else dtype, _numbers
    elif header.kind == _CHAR and len(shape) == 2:
        shape, dtype, convert = shape[:1], np.dtype(f"U{min(header.shape[1], 2**28)}"), _rows
    elif header.kind == _CELL and math.prod(shape) <= MAX_CELLS:
        dtype, convert = np.dtype("U1"), _cells
    else:
        return OPAQUE

    def read() -> np.ndarray:
        elements = _Elements(body(), order)
        return convert(elements, elements.header())

    def read_field(name: str) -> Iterator[np.ndarray]:
        cells = _Elements(body(), order)
        check_size(f"Unpacked, {header.name}", 8 * len(cells.data))  # a byte may stand for a double
        for _ in range(math.prod(cells.header().shape)):
            yield _matrix_in_struct(cells.take()[1], order, name)

    return Deferred(shape, dtype, read, read_field=read_field if header.kind == _CELL else None)


def _matrix_in_struct(cell: memoryview, order: str, name: str) -> np.ndarray:
    """A field of the one struct in a cell. An empty cell or field gives an empty matrix."""
    header = _Elements(cell, order).header() if cell else None
    if header is None or 0 in header.shape:
        return np.empty((0, 0))
    is_struct = header.kind == _STRUCT and header.shape == (1, 1)
    field = _fields(_Elements(cell, order)).get(name) if is_struct else None
    if isinstance(field, Deferred) and field.dtype.kind == "f" and len(field.shape) == 2:
        return field.read()
    if isinstance(field, np.ndarray) and not field.size:
        return field
    raise InputError(f"A cell is not a struct with a real matrix {name}; give the file as it was written.")


def _numbers(elements: _Elements, header: _Header) -> np.ndarray:
    # MATLAB stores whole doubles in the smallest type that holds them.
    real = elements.numbers().reshape(header.shape, order="F")
    values = real.astype(("fd", "FD")[header.complex][header.kind != _SINGLE], order="C")
    if header.complex:
        values.imag = elements.numbers().reshape(header.shape, order="F")
    return values


def _rows(elements: _Elements, header: _Header) -> np.ndarray:
    """The rows of a character matrix, without the spaces that pad them."""
    kind, payload = elements.take()
    rows = header.shape[0]
    if len(payload) > 4 * math.prod(header.shape) or rows > MAX_CELLS:
        raise ValueError("a text is not of the size that it claims")
    ending = "le" if elements.order == "<" else "be"
    codec = {1: "latin-1", 2: "latin-1", _UTF8: "utf-8", _UTF32: f"utf-32-{ending}"}.get(kind)
    text = str(payload, codec or f"utf-16-{ending}", "replace")
    return np.array([text[row::rows].rstrip(" ") for row in range(rows)] if rows > 1 else [text] * rows, str)


def _cells(elements: _Elements, header: _Header) -> np.ndarray:
    texts = []
    for _ in range(math.prod(header.shape)):
        cell = _Elements(elements.take()[1], elements.order)
        inner = cell.header()
        if inner.kind != _CHAR or inner.shape[0] > 1:
            raise InputError(
                f"{header.name or 'A field'} has a cell that is not one line of text; use cellstr."
            )
        texts.append("".join(_rows(cell, inner)))
    return text_array(texts).reshape(header.shape, order="F")


def text_array(texts: list[str]) -> np.ndarray:
    check_size("A cell array of text", 4 * len(texts) * max(map(len, texts), default=0))
    return np.array(texts, str)


def write_mat5(path: Path, arrays: Mapping[str, np.ndarray], compress: bool) -> None:
    """Write as MATLAB would: whole numbers as doubles, a value for each link as a column, texts as cells."""
    from scipy.io import savemat

    variables = {}
    # The format has no end mark, so a key that every reader needs goes last: a file cut short lacks it.
    for name, value in sorted(arrays.items(), key=lambda item: item[0] == "theta_t"):
        if value.nbytes >= 2**31:
            raise InputError(
                f"{name} takes over 2 GiB, which a MATLAB v5 file cannot hold; write a .npz file."
            )
        if value.dtype.kind == "U":
            variables[name] = value.astype(object) if value.ndim else value
        else:
            variables[name] = value.astype(float) if value.dtype.kind == "i" and name != "seed" else value
    with path.open("wb") as file:
        savemat(file, variables, do_compression=compress, oned_as="column")
