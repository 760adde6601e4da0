"""NumPy archives, read without trusting their headers and written without copies."""

import math
import struct
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from ..errors import InputError
from .limits import damaged, reading

_BLOCK = 2**22  # bytes read at a time


@dataclass(frozen=True)
class Member:
    """An array in an open archive. Its header has been read, its values have not."""

    path: Path
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo
    header_size: int
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    def read(self) -> np.ndarray:
        with reading(self.path), self.archive.open(self.info) as stream:
            stream.read(self.header_size)
            return self._fill(stream, self.shape)

    def read_rows(self, first: int, last: int) -> np.ndarray:
        """Part of the first axis of an array in C order, without the memory of the rest."""
        skip = self.header_size + first * math.prod(self.shape[1:]) * self.dtype.itemsize
        shape = (last - first, *self.shape[1:])
        with reading(self.path), self.archive.open(self.info) as stream:
            if self.info.compress_type != zipfile.ZIP_STORED:
                stream.seek(skip)
                return self._fill(stream, shape)
            # Before Python 3.12, zipfile seeks by reading all that comes first.
            file = self.archive.fp
            assert file is not None
            file.seek(self.info.header_offset + 26)
            file.seek(sum(struct.unpack("<HH", file.read(4))) + skip, 1)
            return self._fill(file, shape)

    def _fill(self, stream: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
        if self.dtype.hasobject:
            raise InputError(
                f"{self.path}: {Path(self.info.filename).stem} holds Python objects, which are never "
                "unpickled. Save numbers or text, and pad short links with paths of zero gain."
            )
        data = np.empty(math.prod(shape) * self.dtype.itemsize, np.uint8)
        for start in range(0, len(data), _BLOCK):
            block = data[start : start + _BLOCK]
            block.data[:] = stream.read(len(block))
        return np.ndarray(shape, self.dtype, data, order="F" if self.fortran_order else "C")


@contextmanager
def open_npz(path: Path, file: BinaryIO) -> Iterator[dict[str, Member]]:
    with reading(path):
        archive = zipfile.ZipFile(file)
        members = {
            info.filename.removesuffix(".npy"): _member(path, archive, info)
            for info in archive.infolist()
            if info.filename.endswith(".npy")
        }
    with archive:
        if not members:
            raise InputError(f"{path} is a zip file with no NumPy arrays. Unpack it, or save a sheet as CSV.")
        yield members


def _member(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Member:
    # zipfile bounds what one read may unpack only for these two methods, which are all that NumPy writes.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} uses zip method {info.compress_type}; save it with numpy.savez.")
    with archive.open(info) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        elif int.from_bytes(stream.peek(4)[:4], "little") < 2**16:  # type: ignore[attr-defined]
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
        else:
            raise damaged(path, f"the header of {info.filename} is too long")
        header_size = stream.tell()
    size = header_size + math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and (size != info.file_size or min(shape, default=0) < 0):
        raise damaged(path, f"{info.filename} claims shape {shape} but holds {info.file_size:,} bytes")
    return Member(path, archive, info, header_size, shape, fortran_order, dtype)


def write_npz(path: Path, arrays: Mapping[str, np.ndarray], deflate: Collection[str] = ()) -> None:
    """As `numpy.savez`, but straight from each array's memory, and with only some arrays compressed."""
    with zipfile.ZipFile(path, "w", compresslevel=1) as archive:
        for name, value in arrays.items():
            array = np.asarray(value, order="C")
            archive.compression = zipfile.ZIP_DEFLATED if name in deflate else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(array))
                stream.write(array.reshape(-1).view(np.uint8).data)
