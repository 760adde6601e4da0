"""A controller's state as plain arrays in a `.npz` file.

The state is a few dataclasses, whose fields are arrays, numbers or named tuples of those.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..io.atomic import PathLike, atomic_path
from ..io.formats.arrays import fetch, open_arrays
from ..io.formats.npz import write_npz
from ..io.home import expand_home
from ..model.errors import InputError

_FORMAT = "controller_format", 1
_SETUP = "setup"


def save(path: PathLike, setup: Mapping[str, Any], state: Any) -> None:
    """`setup` holds the numbers that must be the same when it is restored."""
    arrays = dict([*_flat(*_FORMAT), *_flat(_SETUP, setup), *_flat("state", state)])
    with atomic_path(path) as temporary:
        write_npz(temporary, arrays)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # a rig that loses power must find it


def load(path: PathLike, setup: Mapping[str, Any], like: Any) -> Any:
    """A state with the structure of `like`. The lengths of its arrays are not checked."""
    file = expand_home(path)
    with open_arrays(file) as stored:
        if _FORMAT[0] not in stored:
            raise InputError(f"{path} is not the state of a controller; give a file from `Controller.save`.")
        arrays = fetch(file, stored)
    if not np.array_equal(arrays[_FORMAT[0]], _FORMAT[1]):
        raise InputError(f"{path} is from a later release of ctfa-torch. Upgrade to read it.")
    for name, value in _flat(_SETUP, setup):
        if not np.array_equal(arrays.get(name, []), value):
            raise InputError(
                f"{path} is from a controller that differs in {name.split('.')[1]}. Make this one with the "
                "same rig and options."
            )
    for name, value in _flat("state", like):
        found = arrays.get(name)
        if (
            found is None
            or found.ndim != value.ndim
            or found.dtype.kind != value.dtype.kind
            or np.isnan(found).any()
        ):
            raise damaged(path, name)
    return _rebuilt("state", like, arrays)


def damaged(path: PathLike, part: str) -> InputError:
    return InputError(f"{path} is damaged: its {part} is missing or wrong. Restore an earlier state.")


def _parts(value: Any) -> Mapping[Any, Any] | None:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, list):
        return dict(enumerate(value))
    if isinstance(value, Mapping):
        return value
    return value._asdict() if hasattr(value, "_asdict") else None


def _flat(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if (parts := _parts(value)) is None:
        yield name, np.asarray(value)
        return
    for key, part in parts.items():
        yield from _flat(f"{name}.{key}", part)


def _rebuilt(name: str, like: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if (parts := _parts(like)) is None:
        return arrays[name].astype(like.dtype) if isinstance(like, np.ndarray) else arrays[name].item()
    found = {key: _rebuilt(f"{name}.{key}", part, arrays) for key, part in parts.items()}
    if isinstance(like, list):
        return list(found.values())
    return like._replace(**found) if hasattr(like, "_replace") else replace(like, **found)
