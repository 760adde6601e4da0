"""Text as people save it, and users' text in the files that we write."""

import codecs
import difflib
import json
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ..limits import MAX_TABLE_CELLS, MAX_TEXT_BYTES, check_count, check_size, damaged, open_input

_UNDECODED = re.compile("[\udc80-\udcff]")
_NOT_BLANK = re.compile(r"\S")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with the mark of UTF-16, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_TEXT_BYTES) -> tuple[str, set[int]]:
    """A file's text with plain line ends, and the lines, from 1, that had to be taken for Windows-1252."""
    with open_input(path) as file:
        check_size(path, path.stat().st_size, limit)
        data = file.read()
    encoding = marked_encoding(data) or encoding
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}; give a name such as utf-8, cp1252 or gbk.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid {encoding} text ({error}). It may be truncated; save it as UTF-8."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        row = text.count("\n", 0, place) + 1
        raise InputError(
            f"{path} has a NUL byte in row {row}, so it is damaged or is not text; save it again."
        )
    if not _UNDECODED.search(text):
        return text, set()
    lines = text.split("\n")
    guessed = {number for number, line in enumerate(lines, 1) if _UNDECODED.search(line)}
    for number in guessed:
        lines[number - 1] = lines[number - 1].encode(errors="surrogateescape").decode("cp1252", "replace")
    return "\n".join(lines), guessed


def cut_short(text: str) -> list[str]:
    """A warning if the text may have been cut inside its last number."""
    if text.endswith("\n"):
        return []
    last = text.count("\n") + 1
    return [f"row {last} has no line end, so check that the file is whole."]


def opening(data: bytes) -> str:
    """A file's first bytes as text with plain line ends, good enough to tell its format by."""
    text = data.decode(marked_encoding(data) or "utf-8", "replace")
    return re.sub("\r+\n?", "\n", text.replace("\ufeff", ""))


def looks_western(text: str) -> bool:
    """Whether text that was taken for Windows-1252 reads as such: other code pages give runs of accents."""
    for run in re.finditer(r"([A-Za-z]?)([^\0-\x7f]+)(?=([A-Za-z]?))", text):
        before, letters, after = run.groups()
        if len(letters) > (2 if before or after else 1):
            return False
        if not all(letter.isalpha() or letter in "°×–—’\xa0" for letter in letters):
            return False
    return True


def read_json(path: Path) -> Any:
    value, *more = json_values(path, read_text(path)[0])
    if more:
        raise InputError(f"{path} holds {len(more) + 1:,} JSON values; give one.")
    return value


def json_values(path: Path, text: str) -> Iterator[Any]:
    """The one or more JSON values in a text, such as one a line."""
    decoder, place = json.JSONDecoder(), _NOT_BLANK.search(text)
    if place is None:
        raise InputError(f"{path} is blank; save or copy it again.")
    check_count(path, text.count("[") + text.count("{"), MAX_TABLE_CELLS, "lists and objects")
    while place:
        try:
            value, end = decoder.raw_decode(text, place.start())
        except (ValueError, RecursionError) as error:
            raise damaged(path, f"not valid JSON: {error}") from None
        yield value
        place = _NOT_BLANK.search(text, end)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the zeros of UTF-16 show."""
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


def listed(names: Collection[str], most: int = 8) -> str:
    """The first few of a user's names, in quotes."""
    return ", ".join(repr(name[:80]) for name in islice(names, most)) + ", …" * (len(names) > most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def csv_safe(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula. It is not yet quoted."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky else text
