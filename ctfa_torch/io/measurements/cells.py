"""The rows of a table of measurements, from cells of text to arrays."""

import math
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formats.numbers import ABSENT
from ..tables.table import Column, Table
from .columns import Header

_MOST_LABELS = 1024  # a column with more different cells does not sort the rows into kinds


class Cells(NamedTuple):
    """The values of R rows, each (R,)."""

    lines: np.ndarray
    numbers: dict[Column, np.ndarray]  # in the column's unit; NaN if absent
    text: dict[Column, np.ndarray]  # of the link, the file and the columns that are not read

    def select(self, rows: np.ndarray) -> "Cells":
        numbers, text = ({column: value[rows] for column, value in part.items()} for part in self[1:])
        return Cells(self.lines[rows], numbers, text)

    def labels(self, header: Header) -> Iterator[tuple[Column, np.ndarray]]:
        """The columns that are not read, and have few enough different cells to name kinds of rows."""
        return ((column, self.text[column]) for column in header.others if column in self.text)


def read_cells(table: Table, header: Header) -> Cells:
    names = [header.columns[quantity] for quantity in ("link", "file") if quantity in header.columns]
    numbers = {column: array("d") for column in header.columns.values() if column not in names}
    axes = {column: array("d") for column in header.axes}
    text: dict[Column, list[str]] = {column: [] for column in (*names, *header.others)}
    seen: dict[Column, dict[str, str]] = {column: {} for column in text}  # rows share one copy of a cell
    lines = array("q")
    for line, cells in table.body(header.columns.values(), short_rows=True):
        lines.append(line)
        for column, values in numbers.items():
            if (cell := cells[column.place]).lower() in ABSENT:
                values.append(math.nan)
            else:
                values.append(
                    table.number(line, column, cell, "leave a response empty if it was not measured")
                )
        for column, values in axes.items():
            number = table.numbers.read(line, cells[column.place], column.unit)  # text is no fault here
            values.append(math.nan if number is None else number)
        for column in list(text):
            cell = cells[column.place]
            if cell and column == header.columns.get("link"):
                cell = " ".join(table.link_name(line, [cell]).split())  # names that look the same are one
            text[column].append(seen[column].setdefault(cell, cell))
            if len(seen[column]) > _MOST_LABELS and column not in names:
                del text[column]
    return Cells(
        np.array(lines, int),
        {column: np.array(values, float) for column, values in (numbers | axes).items()},
        {column: np.array(values, object) for column, values in text.items()},
    )
