"""The folder that lets shards, sweeps and training resume.

It has one writer at a time. A record says which run it holds, and each finished part is a file that is
whole or absent. A rerun must match the record, and makes only the parts that are missing.
"""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..core.scratch import SCRATCH, clear_abandoned
from ..core.settings import Settings
from ..core.version import __version__
from ..io.atomic import atomic_path
from ..io.formats.npz import write_npz
from ..model.errors import InputError

Arrays = dict[str, np.ndarray]

_LOCK = ".lock"

# A record that lacks a setting is older than it, so its run had the default. A problem's optional keys
# are recorded only where they are given.
_DEFAULTS = asdict(Settings())


@contextmanager
def claimed(folder: Path, record: str | None, parts: Sequence[str]) -> Iterator[bool]:
    """Lock a folder, and clear half-written `parts` (globs). Yields whether it holds any finished part.

    With a `record`, the folder must be new, empty or hold that file. The operating system holds the
    lock, so it ends with the process, however that ends.
    """
    ours = [Path(name) for name in (record, *parts) if name]
    # As releases before 0.3 named their half-written files.
    temporary = [str(name.with_name(f".{name.stem}.*.part{name.suffix}")) for name in ours]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = set(folder.iterdir()) - {*_files(folder, [_LOCK, SCRATCH, *temporary])}
        if others and record and not (folder / record).exists():
            raise InputError(
                f"{folder} holds other files, such as {min(others).name}. Give a new or empty folder."
            )
        lock = FileLock(folder / _LOCK, timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Give another path.") from None
    with lock:
        for path in _files(folder, temporary):
            path.unlink()
        for place in {name.parent for name in ours}:
            clear_abandoned(folder / place, at_once=True)
        yield bool(_files(folder, parts))


def check_same(folder: Path, there: dict[str, Any], here: dict[str, Any]) -> None:
    """Refuse to resume a run whose record differs."""
    if changes := list(dict.fromkeys(_differences(there, here))):
        raise InputError(
            f"{folder} holds another run: {'; '.join(changes[:4])}. "
            "Give the same inputs and settings to resume it, or give another folder."
        )


def write_part(path: Path, arrays: Arrays, stamp: bytes) -> None:
    """`stamp` ties the file to its place in the run; `shards.is_sound` checks it."""
    arrays = arrays | {"version": np.array(__version__)}
    try:
        with atomic_path(path) as temporary:
            write_npz(temporary, arrays, deflate=["path_response"])  # a diagonal Σ is mostly zeros
            with zipfile.ZipFile(temporary, "a") as archive:
                archive.comment = stamp
    except InputError as error:
        raise InputError(f"{error} Or mend that, and the same command goes on from the last shard.") from None


def release_of(part: Path, began: str) -> str:
    """The release that wrote a sound part. One that does not say is from the release that `began` the run."""
    with np.load(part, allow_pickle=False) as arrays:
        return str(arrays["version"]) if "version" in arrays else began


def _files(folder: Path, patterns: Sequence[str]) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """A phrase for each value that differs. Hashes start with `#`, and are not shown."""
    for name in old | new:
        there, here = old.get(name, _DEFAULTS.get(name)), new.get(name, _DEFAULTS.get(name))
        if isinstance(there, dict) and isinstance(here, dict):
            yield from _differences(there, here)
        elif there != here:
            hashed = str(there).startswith("#") or str(here).startswith("#")
            yield f"{name} differs" if hashed else f"{name} is {there} there and {here} here"
