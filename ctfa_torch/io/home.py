"""Names that begin with a tilde."""

import os
from pathlib import Path

from ..model.errors import InputError


def expand_home(path: str | os.PathLike) -> Path:
    """As a shell does. `Path.expanduser` would raise for a name such as `~draft.npz`, which is no user's."""
    if "\0" in (name := os.fspath(path)):
        raise InputError(f"The file name {name!r} holds a null character; remove it.")
    return Path(os.path.expanduser(name))  # noqa: PTH111
