"""Write a file whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.scratch import scratch_folder
from ..model.errors import InputError
from .home import expand_home

PathLike = str | os.PathLike


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path with the same name, which becomes `path` if the block ends without error."""
    target = _target(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(target.parent) as scratch:
            temporary = scratch / target.name
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())  # a run's record cannot be made again after a power cut


def check_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that `atomic_path` could not write or that is one of `inputs`. Changes nothing."""
    target = _target(path)
    try:
        for source in map(expand_home, filter(None, inputs)):
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"The output {path} is the input {source}; choose another name.")
        with scratch_folder(next(folder for folder in target.parents if folder.exists())):
            pass
    except OSError as error:
        raise unwritable(path, error) from None


def _target(path: PathLike) -> Path:
    """The file that a write would replace, behind any symbolic link."""
    target = Path(os.path.realpath(expand_home(path)))
    try:
        if os.fspath(path).endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise InputError(f"The output {path} is a folder or a device; give the name of a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"The output {path} is read-only; choose another name.")
    except OSError as error:
        raise unwritable(path, error) from None
    return target


def unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")
