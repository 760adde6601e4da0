"""Text as people save it, and users' text in the files that we write."""

import codecs
import difflib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from .limits import MAX_TEXT_BYTES, check_size, damaged, open_input

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with the mark of UTF-16, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """A file's text with plain line ends, and whether its code page had to be taken for Windows-1252."""
    with open_input(path) as file:
        check_size(path, path.stat().st_size, MAX_TEXT_BYTES)
        data = file.read()
    encoding = _marked_encoding(data) or encoding
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}; give a name such as utf-8, cp1252 or gbk.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{path} is not valid {encoding} text ({error}). It may be truncated; save it as UTF-8."
            ) from None
        text, guessed = data.decode("cp1252", "backslashreplace"), True
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged; save it as UTF-8 text.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def read_json(path: Path) -> Any:
    text, _ = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"not valid JSON: {error}") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    for name, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > 0.6 * len(high_bytes) > 0:
            return name
    return None


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    return next(iter(difflib.get_close_matches(word[:100].lower(), list(choices), 1, cutoff)), None)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or lists them all."""
    choices = sorted(choices)
    match = closest(word, choices)
    return f"Did you mean {match}?" if match else f"Choose from {', '.join(choices)}."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def csv_safe(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula. It is not yet quoted."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky else text
