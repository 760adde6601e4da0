"""Formats that are not read. They are named, so that a sound file is not taken for a damaged one."""

import re
from pathlib import Path

from ...model.errors import InputError
from .archive import head, zip_names
from .text import opening

_AS_TABLE = "Save the paths as .csv or .xlsx"
_AS_FRAME = "Load it with pandas or Polars, and pass the frame to ctfa_torch.load or save it as .csv"
_AS_ARRAYS = "Save the arrays with numpy.savez, or with save -v7 in MATLAB or Octave"
_SIGNATURES = {
    rb"PAR1\x15|ARROW1\0|FEA1\0": ("a Parquet or Arrow file", _AS_FRAME),
    rb"SQLite format 3\0": ("an SQLite database", _AS_FRAME),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Office file, such as .xls", _AS_TABLE),
    rb"%PDF-": ("a PDF document", _AS_TABLE),
    rb"\x93NUMPY": ("a single NumPy array with no name", _AS_ARRAYS),
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", _AS_ARRAYS),
    rb"Octave-1-[LB]": ("in Octave's binary format", _AS_ARRAYS),
    rb"CDF[\x01\x02\x05]": ("a netCDF file", _AS_ARRAYS),
    rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0[A-Za-z]": ("a MATLAB v4 file", _AS_ARRAYS),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar *\0": (
        "an archive other than zip or gzip",
        "Unpack it first",
    ),
}
_MEMBERS = {
    "content.xml": ("an OpenDocument file", _AS_TABLE),
    "workbook.bin": ("a binary workbook", _AS_TABLE),
    "data.pkl": ("a PyTorch pickle, which could run code", _AS_ARRAYS),
}


def refuse_foreign(path: Path) -> None:
    """Stop at a file whose first bytes or members show a format that is not read."""
    start, members = head(path), {name.rpartition("/")[2] for name in zip_names(path)}
    found = [named for pattern, named in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)]
    for kind, remedy in found + [named for member, named in _MEMBERS.items() if member in members]:
        raise InputError(f"{path} is {kind}. That format is not read. {remedy}.")


def is_binary(path: Path) -> bool:
    start = opening(head(path)[:256])
    return len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 50
