"""`--map KEY=NAME`: the user's own names for columns and variables."""

import shlex
from collections.abc import Collection, Mapping

from ...model.errors import InputError
from ..formats.text import listed
from .titles import plain


def find_name(name: str, names: Collection[str]) -> str | None:
    """The file's own spelling of a mapped name, if only one fits."""
    close = [name] if name in names else [other for other in names if plain(other) == plain(name) != ""]
    return close[0] if len(close) == 1 else None


def resolve(place: object, mapping: Mapping[str, str], names: Collection[str]) -> dict[str, str]:
    """Our key for each of the file's names that is mapped."""
    keys: dict[str, str] = {}
    for key, name in mapping.items():
        if (found := find_name(name, names)) is None:
            raise InputError(
                f"{place}: --map {key}={name} names nothing here. Choose from {listed(names, 20)}."
            )
        if keys.setdefault(found, key) != key:
            raise InputError(f"{place}: --map gives {found!r} as both {keys[found]} and {key}; keep one.")
    return keys


def map_flags(mapping: Mapping[str, str]) -> str:
    """The flags, ready to paste into a shell."""
    return " ".join(f"--map {shlex.quote(f'{key}={name[:100]}')}" for key, name in mapping.items())
