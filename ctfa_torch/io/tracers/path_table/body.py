"""The rows of a path table, from cells of text to link names and numbers."""

import math
from array import array
from collections.abc import Iterator

from ....model.errors import InputError
from ...formats.numbers import ABSENT, parse
from ...limits import MAX_NAME_LENGTH
from ...tables.table import Column, Table
from ...tables.units import TRUST
from .columns import Header

_SUMMARIES = ("total", "grand total", "sum", "mean", "average")


class Body:
    """The paths in the rows below the header."""

    def __init__(self, table: Table, header: Header, empty_is_nan: bool) -> None:
        self.table, self.header, self.empty_is_nan = table, header, empty_is_nan
        self.links: dict[str, int] = {}  # in the order of their first rows
        self.first_lines: list[int] = []  # of each link
        self.labels: list[list[str]] = []  # of each link
        self.link, self.lines, self.numbers = array("q"), array("q"), array("d")  # of each path
        self.zero_rows = array("q")
        self.mixed: tuple[int, str] | None = None  # the first row and column with a label unlike its link's
        # The first row and text of an optional column that is no number, or whose mark could group thousands.
        self.unread: dict[Column, tuple[int, str]] = {}
        self.maybe_grouped: dict[tuple[Column, str], tuple[int, str]] = {}
        for line, cells in table.body((*header.needed, *header.link)):
            self._add(line, cells)

    def _add(self, line: int, cells: list[str]) -> None:
        header = self.header
        ids = [cells[column.place] for column in header.link]
        if all(cells[column.place].lower() in ABSENT for column in header.needed):
            if all(part not in ("", "-") for part in ids):
                self._link(line, ids, cells)  # padding, or a link with no path
            return
        numbers = [self._number(line, column, cells[column.place]) for column in header.needed]
        if not any(numbers):
            self.zero_rows.append(line)
            # The unused end of a matrix has zeros for names too.
            if not self.links or any(part.strip("0.,") for part in ids):
                self._link(line, ids, cells)
            return
        self.numbers.extend(
            numbers + [self._optional(line, column, cells[column.place]) for column in header.optional]
        )
        self.link.append(link := self._link(line, ids, cells))
        self.lines.append(line)
        for column, label in zip(header.labels, self.labels[link], strict=True):
            if cells[column.place] != label != "":
                self.mixed = self.mixed or (line, column.title)

    def check(self, trusted: bool) -> None:
        """Refuse what only the whole table shows."""
        if not self.links:
            raise InputError(f"{self.table.path} has a header but no rows; give one row for each path.")
        last, name = len(self.links) - 1, next(reversed(self.links))
        if not trusted and name.lower() in _SUMMARIES and self.link.count(last) == 1:
            raise self.table.error(
                self.lines[-1], f"{name!r} looks like a summary, not a link; remove it. {TRUST}"
            )

    def _link(self, line: int, ids: list[str], cells: list[str]) -> int:
        link = self.links.setdefault(self.table.link_name(line, ids), len(self.links))
        if link == len(self.labels):
            self.first_lines.append(line)
            self.labels.append([cells[column.place][:MAX_NAME_LENGTH] for column in self.header.labels])
        return link

    def _number(self, line: int, column: Column, text: str) -> float:
        if self.empty_is_nan and not text:
            return math.nan
        return self.table.number(line, column, text, "NaN to mark the link invalid")

    def _optional(self, line: int, column: Column, text: str) -> float:
        """The number in a column that the table can do without, and so must not be refused for."""
        number, mark, doubtful = parse(text, column.unit)
        if doubtful:
            self.maybe_grouped.setdefault((column, mark), (line, text))
        if number is None and text.lower() not in ABSENT:
            self.unread.setdefault(column, (line, text))
        return math.nan if number is None else number

    def doubts(self) -> Iterator[str]:
        """A warning for each optional column with a cell that is not read, or may be misread."""
        for column, (line, text) in self.unread.items():
            yield f"row {line}: {column.title} is {text[:40]!r}, which is not read. Give a plain number."
        for (column, mark), (line, text) in self.maybe_grouped.items():
            if self.table.numbers.marks and mark not in self.table.numbers.marks:
                yield (
                    f"row {line}: {column.title} is {text!r}, and its {mark!r} is read as a decimal mark, "
                    "unlike that of the other columns. If it groups thousands, remove it."
                )
