"""A table as rows of text under a header, whatever held it and whatever it means."""

import math
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...model.errors import InputError
from ..formats.numbers import Numbers, is_remark
from ..formats.text import looks_western
from ..limits import MAX_NAME_LENGTH
from .titles import COMMON, SCALES

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Column(NamedTuple):
    place: int
    title: str
    quantity: str
    unit: str  # empty if the header gives none
    rank: int = COMMON
    loose: bool = False

    @property
    def scale(self) -> float:
        """To m, s, Hz or rad."""
        return math.pi / 180 if self.unit == "deg" else SCALES.get(self.unit, 1.0)


class Table:
    """Rows that begin with the header. They can be gone through once.

    Attributes:
        titles: The header's cells; none if no header was found.
        guessed: The numbers of the rows whose code page is a guess.
        sheet: Its title, in a workbook.
        notes: How the file was understood.
        warnings: What may have been misread, each with its cause and remedy.
    """

    def __init__(self, path: Path, rows: Iterable[Row]) -> None:
        self.path, self._rows = path, iter(rows)
        self.header_line, self.titles = next(self._rows, (1, []))
        self.width = max((place + 1 for place, title in enumerate(self.titles) if title), default=0)
        self.guessed: set[int] = set()
        self.sheet: str | None = None
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.numbers = Numbers()
        self._names_guessed = False

    def body(self, columns: Iterable[Column], *, short_rows: bool = False) -> Iterator[Row]:
        """The rows of data in `columns`. With `short_rows`, a row may leave out its last cells."""
        units = {column.place: column.unit for column in columns}
        for line, cells in self._rows:
            if cells == self.titles or is_remark(cells, units):
                continue  # the header comes again where files were joined
            if any(cells[self.width :]):
                raise self.error(
                    line,
                    f"it has more cells than the header, {len(cells)} for {self.width}. "
                    "Look for a stray separator.",
                )
            if len(cells) < self.width and not short_rows:
                raise self.error(
                    line,
                    f"it has {len(cells)} of the header's {self.width} cells. The file may be truncated.",
                )
            yield line, cells + [""] * (self.width - len(cells))
        if ambiguity := self.numbers.ambiguity():
            raise self.error(*ambiguity)
        if "," in self.numbers.marks:
            self.notes.insert(0, "decimal commas")
        if self._names_guessed:
            self.warnings.append(
                "link names are taken for Windows-1252 text. If they look wrong, give --encoding."
            )

    def number(self, line: int, column: Column, text: str, otherwise: str) -> float:
        """In the column's unit. `otherwise` ends the message that asks for a number."""
        if (number := self.numbers.read(line, text, column.unit)) is None:
            raise self.error(
                line,
                f"{column.title} is {repr(text[:40]) if text else 'empty'}. Give a plain number, "
                f"in the column's unit, or {otherwise}.",
            )
        return number

    def link_name(self, line: int, parts: list[str]) -> str:
        """From the cells that name a row's link."""
        name = "/".join(parts)
        if not all(parts) or len(name) > MAX_NAME_LENGTH:
            raise self.error(line, f"name the link on every row, in 1 to {MAX_NAME_LENGTH} characters.")
        if line in self.guessed and not name.isascii():
            self._names_guessed = True
            if not looks_western(name):
                raise self.error(
                    line,
                    "the link's name is not UTF-8, and its code page is unknown. Save the file as UTF-8, "
                    "or add --encoding with cp1252, cp1251, gbk, cp932 or another.",
                )
        return unicodedata.normalize("NFC", name)

    def place(self, line: int | None = None) -> str:
        """The file and a row, by default the header's, to open a message with."""
        return f"{self.path}, row {self.header_line if line is None else line}"

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")
