"""Write a folder whole or not at all, so that no antenna is left with the file of an earlier plan."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.scratch import scratch_folder
from ...model.errors import InputError
from ..atomic import PathLike, unwritable
from ..home import expand_home


@contextmanager
def atomic_folder(path: PathLike, files: str) -> Iterator[Path]:
    """Yield an empty folder, which becomes `path` if the block ends without error.

    A folder that is there already is replaced only if all its files' names match the pattern `files`.
    """
    target = Path(os.path.realpath(expand_home(path)))
    try:
        _check_replaceable(path, target, files)
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(target.parent) as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            yield new
            try:
                if target.exists():
                    target.rename(old)
                new.rename(target)
            finally:
                if old.exists() and not target.exists():
                    old.rename(target)
    except OSError as error:
        raise unwritable(path, error) from None


def _check_replaceable(path: PathLike, target: Path, files: str) -> None:
    if not target.exists():
        return
    if not target.is_dir() or target == Path.cwd():
        kind = "the current folder" if target.is_dir() else "a file"
        raise InputError(f"The output {path} is {kind}; this format writes a folder, so name a new one.")
    for entry in sorted(target.iterdir()):
        if not (entry.is_file() and re.fullmatch(files, entry.name)):
            raise InputError(
                f"The output {path} holds {entry.name!r}, which this format does not write. "
                "Name a new folder, or that of an earlier export."
            )
