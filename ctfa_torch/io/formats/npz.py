"""NumPy archives, read without trusting their headers and written without copies.

NumPy parses each header. `numpy.load` itself allocates the shape that a header claims before it reads,
and cannot read some rows alone, which is how a large run keeps its memory flat.
"""

import math
import struct
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from ...model.errors import InputError
from ..limits import reading
from .archive import check_method
from .stored import OPAQUE, Deferred, Stored

_BLOCK = 2**20  # bytes read at a time


@contextmanager
def open_npz(path: Path, file: BinaryIO) -> Iterator[dict[str, Stored]]:
    with reading(path):
        archive = zipfile.ZipFile(file)
        entries = archive.infolist()
        for info in entries:
            check_method(path, info)
        members = {info.filename.removesuffix(".npy"): _member(archive, file, info) for info in entries}
    with archive:
        if not any(info.filename.endswith(".npy") for info in entries):
            raise InputError(f"{path} is a zip file with no NumPy arrays. Give one from numpy.savez.")
        yield members


def _member(archive: zipfile.ZipFile, file: BinaryIO, info: zipfile.ZipInfo) -> Stored:
    if b"PK\1\2" in info.comment:
        raise ValueError("its list of arrays is broken")  # a wrong length has hidden the entries after this
    with archive.open(info) as stream:
        if not info.filename.endswith(".npy"):
            return OPAQUE
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        elif int.from_bytes(stream.peek(4)[:4], "little") < 2**16:  # type: ignore[attr-defined]
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
        else:
            raise ValueError(f"the header of {info.filename} is too long")
        header_size = stream.tell()
    if dtype.hasobject:
        return OPAQUE  # pickled, so never read
    if header_size + math.prod(shape) * dtype.itemsize != info.file_size or min(shape, default=0) < 0:
        raise ValueError(f"{info.filename} claims shape {shape} but holds {info.file_size:,} bytes")

    def fill(stream: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
        data = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
        for start in range(0, len(data), _BLOCK):
            block = data[start : start + _BLOCK]
            block.data[:] = stream.read(len(block))
        return np.ndarray(shape, dtype, data, order="F" if fortran_order else "C")

    def read() -> np.ndarray:
        with archive.open(info) as stream:
            stream.read(header_size)
            return fill(stream, shape)

    def read_rows(first: int, last: int) -> np.ndarray:
        skip = header_size + first * math.prod(shape[1:]) * dtype.itemsize
        if info.compress_type == zipfile.ZIP_STORED:
            # Before Python 3.12, zipfile seeks by reading all that comes first.
            file.seek(info.header_offset + 26)
            file.seek(sum(struct.unpack("<HH", file.read(4))) + skip, 1)
            return fill(file, (last - first, *shape[1:]))
        with archive.open(info) as stream:
            for done in range(0, skip, _BLOCK):
                stream.read(min(_BLOCK, skip - done))
            return fill(stream, (last - first, *shape[1:]))

    return Deferred(shape, dtype, read, None if fortran_order else read_rows)


def write_npz(path: Path, arrays: Mapping[str, np.ndarray], deflate: Collection[str] = ()) -> None:
    """As `numpy.savez`, but straight from each array's memory, and with only some arrays compressed."""
    with zipfile.ZipFile(path, "w", compresslevel=1) as archive:
        for name, value in arrays.items():
            array = np.asarray(value, order="C")
            archive.compression = zipfile.ZIP_DEFLATED if name in deflate else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(array))
                stream.write(array.reshape(-1).view(np.uint8).data)
