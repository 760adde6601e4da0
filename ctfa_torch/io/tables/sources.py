"""Find the table in delimited text, a workbook or a data frame, as people and spreadsheets save them."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError
from ..formats.text import cut_short, listed, read_text
from ..formats.workbook import read_sheets
from .table import Row, Table

HEADER_WITHIN = 100  # rows that are not blank
MOST_COLUMNS = 1000  # that are looked at in a row which may be the header
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class HeaderSearch(NamedTuple):
    """How to tell the header of one kind of table from the rows above it."""

    score: Callable[[list[str]], int]  # of a row's cells
    possible: float = 0  # with no row of this score, there is no header
    likely: float = math.inf  # the first sheet that reaches this is read, though a later one scores more
    sure: float = math.inf  # no later line of a text is looked at


def text_table(path: Path, search: HeaderSearch, encoding: str | None) -> Table:
    text, guessed = read_text(path, encoding)
    score, skipped, delimiter = _find_header(text, search)
    table = Table(path, _text_rows(path, text, skipped, delimiter) if score >= search.possible else ())
    table.guessed = guessed
    if delimiter != ",":
        table.notes.append(f"{_DELIMITERS[delimiter]} between cells")
    table.warnings += cut_short(text)
    return table


def workbook_table(path: Path, search: HeaderSearch) -> Table:
    """The first sheet that has such a header."""
    sheets = read_sheets(path)
    scores = {
        title: [search.score([*map(_cell_text, cells)]) for _, cells in rows[:HEADER_WITHIN]] or [0]
        for title, rows in sheets.items()
    }
    best = max(map(max, scores.values()), default=-1)
    if best < search.possible:
        return Table(path, ())
    title, *others = [title for title in sheets if max(scores[title]) >= min(best, search.likely)]
    header = scores[title].index(max(scores[title]))
    table = Table(path, _cell_rows(sheets[title][header:]))
    table.sheet = title
    if others:
        table.warnings.append(
            f"only sheet {title!r} is read, not {listed(others)}. Save each in its own file."
        )
    return table


def is_frame(source: Any) -> bool:
    """Whether this is a pandas or Polars data frame. Neither package is imported."""
    return hasattr(type(source), "iter_rows") or hasattr(type(source), "itertuples")


def frame_table(frame: Any) -> Table:
    if hasattr(type(frame), "itertuples"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    else:
        rows = frame.iter_rows()
    return typed_table(Path("The data frame"), frame.columns, rows)


def typed_table(path: Path, titles: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Table:
    """From cells that are Python's or NumPy's values."""
    if not any(map(_cell_text, titles)):
        return Table(path, ())
    return Table(path, _cell_rows(enumerate(chain([titles], rows))))


def _find_header(text: str, search: HeaderSearch) -> tuple[int, int, str]:
    """The best score of a row of titles, the lines above that row, and the delimiter that gives it."""
    best = (0, 0, ",")
    lines = ((number, line) for number, line in enumerate(io.StringIO(text[: 2**20])) if line.strip())
    for number, line in islice(lines, HEADER_WITHIN):
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([line[:50_000]], delimiter=delimiter, skipinitialspace=True))
            if (score := search.score(titles)) > best[0]:
                best = (score, number, delimiter)
        if best[0] >= search.sure:
            break
    return best


def _text_rows(path: Path, text: str, skipped: int, delimiter: str) -> Iterator[Row]:
    """Each row that is not blank, with the line of the file on which it starts."""
    lines = islice(io.StringIO(text), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, width = skipped + 1, 0
    try:
        for cells in reader:
            # A quote that is never closed takes in the rows after it, which would be lost in silence.
            if width > 1 and any(
                "\n" in cell and cell.count(delimiter) >= min(width - 1, 6) for cell in cells
            ):
                raise csv.Error("a quoted cell runs over other rows")
            if any(cell.strip() for cell in cells):
                width = width or len(cells)
                yield line, [cell.strip() for cell in cells]
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Look for a quote that is not closed.") from None


def _cell_rows(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
    """Each row that is not blank as text, as wide as the first."""
    width = 0
    for number, values in rows:
        width = width or len(values)
        if any(cells := [*map(_cell_text, values[:width])]):
            yield number, cells + [""] * (width - len(cells))


def _cell_text(value: Any) -> str:
    """A cell as a CSV file would have it."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value).strip()
