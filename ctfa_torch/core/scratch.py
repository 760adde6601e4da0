"""Folders for unfinished files, which the next writer clears if their process was killed.

`tempfile` is no use in a user's folder: on Windows it retries for ever where writing is denied.

A scratch folder holds a lock file and, once that is locked, the folder to work in. The operating system
ends the lock with the process, so work beside a free lock has no owner.
"""

import os
import platform
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

SCRATCH = ".ctfa-*.part"  # matches every scratch folder

_HOST = f".ctfa-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_LOCK, _WORK = "lock", "work"
_DAY = 86_400  # s
_CANNOT_LOCK = (OSError, NotImplementedError)  # filelock's Timeout is an OSError


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new, empty folder under `parent`, and remove it afterwards. Raises `OSError` if it cannot."""
    clear_abandoned(parent)
    outer = parent / f"{_HOST}{secrets.token_hex(6)}.part"
    with ExitStack() as stack:
        outer.mkdir()
        stack.callback(shutil.rmtree, outer, ignore_errors=True)
        try:
            stack.enter_context(FileLock(outer / _LOCK, timeout=0))
            work = outer / _WORK
        except _CANNOT_LOCK:  # some network disks have no locks
            work = outer / "unlocked"
        work.mkdir()
        yield work


def clear_abandoned(parent: Path, at_once: bool = False) -> None:
    """Remove the scratch folders that killed processes left in `parent`, as far as we may.

    A lock says nothing until its owner has taken it, and may not reach from one machine to another. Such
    folders wait a day, unless `at_once`, which is for the only writer of `parent`.
    """
    with suppress(OSError):
        for outer in list(parent.glob(SCRATCH)):
            if _is_abandoned(outer, at_once):
                shutil.rmtree(outer, ignore_errors=True)


def _is_abandoned(outer: Path, at_once: bool) -> bool:
    try:
        if outer.is_symlink():
            return False
        lock_tells = at_once or (outer.name.startswith(_HOST) and (outer / _WORK).exists())
        if not lock_tells and time.time() - outer.stat().st_mtime < _DAY:
            return False
        with FileLock(outer / _LOCK, timeout=0):
            return True
    except _CANNOT_LOCK:
        return False
