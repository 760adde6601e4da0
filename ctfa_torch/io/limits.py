"""Size limits of input files, and the one place where they are opened."""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import BinaryIO

from ..model.errors import InputError

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_TEXT_BYTES = 256 * 2**20
MAX_SETTINGS_BYTES = 2**20
MAX_NAME_LENGTH = 256
MAX_CELLS = 2**22  # in one MATLAB cell array
MAX_TABLE_CELLS = 2**25  # of a workbook, or of a table that is kept as arrays
MAX_VARIABLES = 2**16  # or members of an archive


def check_size(what: object, size: float, limit: int | None = None) -> None:
    """Refuse `size` bytes, before they are allocated, past `limit` or by default the unpacked limit."""
    limit = limit or MAX_UNPACKED_BYTES
    if size > limit:
        raise InputError(
            f"{what} needs {size / 2**20:,.0f} MiB; the limit is {limit / 2**20:,.0f} MiB. "
            "Use fewer links or paths, or split the file."
        )


def check_count(path: Path, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"{path} has more than {limit:,} {things}, which is the limit; split it.")


def check_format_version(path: Path, found: object, newest: int) -> None:
    """Refuse a stored version that is not one of 1 to `newest`. MATLAB keeps whole numbers as doubles."""
    if isinstance(found, bool) or not isinstance(found, Real) or found < 1 or found % 1 != 0:
        raise InputError(
            f"{path} has format_version {repr(found)[:40]}, which no release of ctfa-torch writes. "
            f"Give a whole number from 1 to {newest}, or save the file again."
        )
    if not found <= newest:
        raise InputError(
            f"{path} has format_version {math.floor(found)}, but this release of ctfa-torch reads up to "
            f"version {newest}. Upgrade ctfa-torch."
        )


def open_input(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, a pipe or a device; give a file.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty; save or copy it again.")
        return path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: object, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path.")


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged ({str(cause)[:200]}); save or copy it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report as damage whatever a binary parser raises: each has many kinds of error for bad bytes."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise InputError(f"There is no room to unpack {path}; free some, or set TMPDIR.") from None
        raise damaged(path, error) from error
