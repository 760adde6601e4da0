"""Path tables in CSV and other delimited text, as people and spreadsheets save them."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from ....core.errors import InputError
from ...formats.text import read_text
from ...options import ReadOptions
from ..channels import Channels
from .columns import HEADER_WITHIN, SURE_HEADER, check_header, likeness
from .table import Row, read_rows

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_text_table(path: Path, options: ReadOptions) -> Channels:
    text, guessed = read_text(path, options.encoding)
    score, skipped, delimiter = find_header(text, lambda titles: likeness(titles, options.mapping))
    check_header(path, score)
    channels = read_rows(path, text_rows(path, text, skipped, delimiter), options, guessed=guessed)
    if delimiter != ",":
        channels.notes.append(f"{_DELIMITERS[delimiter]} between cells")
    if not text.endswith("\n"):
        last = text.count("\n") + 1
        channels.warnings.append(f"row {last} has no line end, so check that the file is whole.")
    return channels


def find_header(text: str, score_of: Callable[[list[str]], int]) -> tuple[int, int, str]:
    """The best score of a row of titles, the lines above that row, and the delimiter that gives it."""
    best = (0, 0, ",")
    lines = ((number, line) for number, line in enumerate(io.StringIO(text[: 2**20])) if line.strip())
    for number, line in islice(lines, HEADER_WITHIN):
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([line[:50_000]], delimiter=delimiter, skipinitialspace=True))
            if (score := score_of(titles)) > best[0]:
                best = (score, number, delimiter)
        if best[0] >= SURE_HEADER:
            break
    return best


def text_rows(path: Path, text: str, skipped: int, delimiter: str) -> Iterator[Row]:
    """Each row that is not blank, with the line of the file on which it starts."""
    lines = islice(io.StringIO(text), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for cells in reader:
            # A quote that is never closed takes in the rows after it, which would be lost in silence.
            if any(cell.count("\n") and cell.count(delimiter) >= 6 for cell in cells):
                raise csv.Error("a quoted cell runs over other rows")
            if any(cell.strip() for cell in cells):
                yield line, [cell.strip() for cell in cells]
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Look for a quote that is not closed.") from None
