"""Zip and gzip files, unpacked within the size limits."""

import gzip
import zipfile
from pathlib import Path, PureWindowsPath

from ...model.errors import InputError
from .. import limits
from ..limits import check_count, check_size, open_input, reading

ZIP, GZIP = (b"PK\3\4", b"PK\5\6"), b"\x1f\x8b"
_BLOCK = 2**20  # bytes unpacked at a time


def head(path: Path) -> bytes:
    """A file's first bytes, which tell its format better than its name does."""
    with open_input(path) as file:
        return file.read(4096)


def zip_names(path: Path) -> list[str]:
    """The members of a zip file; none for any other file."""
    if not head(path).startswith(ZIP):
        return []
    with reading(path), zipfile.ZipFile(path) as archive:
        return archive.namelist()


def is_archive(path: Path) -> bool:
    return head(path).startswith((GZIP, *ZIP))


def check_method(path: Path, member: zipfile.ZipInfo) -> None:
    # zipfile bounds what one read may unpack only for these two methods.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
        raise InputError(
            f"{path}: {member.filename[:80]!r} is encrypted, or is packed by a method other than deflate. "
            "Unpack it first."
        )


def check_members(path: Path, archive: zipfile.ZipFile, limit: int | None = None) -> None:
    """Judge a zip file by its directory. zipfile never unpacks more than that states."""
    members = archive.infolist()
    check_count(path, len(members), limits.MAX_VARIABLES, "members")
    check_size(f"Unpacked, {path}", sum(member.file_size for member in members), limit)
    for member in members:
        check_method(path, member)
        name = PureWindowsPath(member.filename)
        if name.anchor or ".." in name.parts:
            raise InputError(f"{path}: {member.filename[:80]!r} lies outside the archive; pack it again.")


def unpack(path: Path, folder: Path) -> Path:
    """Unpack into an empty folder. Returns the one file, or the innermost folder that holds everything."""
    with reading(path):
        if head(path).startswith(GZIP):
            _gunzip(path, folder / (path.stem if path.suffix.lower() == ".gz" else path.name).lstrip("."))
        else:
            _unzip(path, folder)
    while folder.is_dir() and len(inside := list(folder.iterdir())) == 1:
        folder = inside[0]
    return folder


def _gunzip(path: Path, target: Path) -> None:
    # A gzip file's own record of its size wraps at 4 GiB and covers only its last part, so we count.
    with gzip.open(path) as stream, target.open("wb") as file:
        while block := stream.read(_BLOCK):
            if file.tell() + len(block) > limits.MAX_TEXT_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {limits.MAX_TEXT_BYTES / 2**20:,.0f} MiB. "
                    "Split a table, and unpack any other file first."
                )
            file.write(block)


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_members(path, archive)
        for member in archive.infolist():
            parts = PureWindowsPath(member.filename).parts  # some Windows tools write backslashes
            check_count(path, len(parts), 32, "folders within folders")
            hidden = any(part.startswith((".", "__MACOSX")) for part in parts)
            if not hidden and not member.filename.endswith(("/", "\\")):
                member.filename = "/".join(parts)
                archive.extract(member, folder)
