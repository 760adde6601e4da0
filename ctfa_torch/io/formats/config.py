"""TOML settings files."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ..atomic import PathLike
from ..home import expand_home
from ..limits import MAX_SETTINGS_BYTES
from .text import looks_western, read_text, suggestion

# What word processors and web pages put in place of the characters of TOML.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0", '"""\'\'-- ')


def read_config(path: PathLike, allowed_keys: Iterable[str]) -> dict[str, Any]:
    """The settings of a TOML file, under the spelling that `allowed_keys` has.

    Letter case and `-` for `_` do not matter in keys. A table is kept if its name is an allowed key;
    otherwise it is only a heading, and its keys count as the file's own.
    """
    path = expand_home(path)
    allowed = {_plain(key): key for key in allowed_keys}
    settings: dict[str, Any] = {}

    def add(table: dict[str, Any]) -> None:
        for spelt, value in table.items():
            key = allowed.get(_plain(spelt))
            if key is None and isinstance(value, dict):
                add(value)
            elif key is None:
                raise InputError(f"{path}: {spelt!r} is not a setting. {suggestion(spelt, allowed.values())}")
            elif key in settings:
                raise InputError(f"{path} sets {key} twice; keep one.")
            else:
                settings[key] = value

    try:
        add(_parse(path))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply; write one key = value on each line.") from None
    return settings


def _plain(key: str) -> str:
    return re.sub(r"[-\s]+", "_", key.strip().lower()).lstrip("_")


def _parse(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path, limit=MAX_SETTINGS_BYTES)
    try:
        table = tomllib.loads(text)
    except ValueError:
        try:
            table = tomllib.loads(text.translate(_TYPOGRAPHY))
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
            raise InputError(
                f"{path} is not valid TOML: {error}, in {line.strip()[:80]!r}. Write key = value, with a "
                "decimal point in numbers, text in 'single quotes', and true or false in lower case."
            ) from None
    lines, values = text.split("\n"), repr(table)
    for number in sorted(guessed):
        # Only text that reaches a value matters, not that of a comment.
        for words in re.split(r"[ -@\[-`]", lines[number - 1]):
            if not looks_western(words) and repr(words)[1:-1] in values:
                raise InputError(f"{path}, line {number}: the code page is unknown; save the file as UTF-8.")
    return table
