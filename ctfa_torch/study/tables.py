"""Tables as CSV, Markdown and LaTeX. A user's text in them stays text."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..io.formats.text import csv_safe
from . import statistics
from .results import Result

_LATEX = {"%": r"\%", "±": r"$\pm$", "×": r"$\times$", "²": r"$^2$", "λ": r"$\lambda$", "–": "--"}
_LATEX |= {"·": r"$\cdot$", "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {letter: f"\\{letter}" for letter in "&#_{}$"} | {letter: f"${letter}$" for letter in "<>|"}


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # columns of text on the left; the others hold numbers

    def markdown(self) -> str:
        """Padded, so that it reads well in a terminal too."""
        widths = [max(3, *map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        rule = ["-" * (width - 1) + ("-" if n < self.labels else ":") for n, width in enumerate(widths)]

        def line(cells: Sequence[str]) -> str:
            padded = (f"{cell:{'<' if n < self.labels else '>'}{widths[n]}}" for n, cell in enumerate(cells))
            return f"| {' | '.join(padded)} |\n"

        return f"{_markdown(self.caption)}\n\n" + "".join(map(line, [self.header, rule, *self.rows]))

    def latex(self) -> str:
        """A `table*` environment that needs no package."""
        head, *body = (" & ".join(map(_latex, cells)) + r" \\" for cells in [self.header, *self.rows])
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        grid = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
        ]
        caption = rf"\caption{{{_latex(self.caption)}}}"
        return "\n".join([r"\begin{table*}", r"\centering\footnotesize", caption, *grid, r"\end{table*}", ""])


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|$&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(_LATEX.get(letter, letter) for letter in text))


def tidy(results: Sequence[Result]) -> list[dict[str, Any]]:
    """One row for each curve at each point."""
    rows, named = [], not all(result.model.is_rate for result in results)
    constrained = any(result.model.constraints or any(result.unmet.values()) for result in results)
    for result in results:
        for curve in result.throughput:
            row: dict[str, Any] = result.values | curve._asdict() | {"links": result.links}
            means = {
                "throughput": result.mean(curve),
                "gain" if result.model.signed else "gain_percent": result.gain(curve),
            }
            if result.distance_moved:
                means |= {
                    "distance_mm": result.mean_distance(curve),
                    "net_throughput": result.mean_net(curve),
                }
            for name, (value, margin) in means.items():
                row |= {name: value, f"{name}_low": value - margin, f"{name}_high": value + margin}
            row["rate"] = row["throughput"] / result.seconds
            row["iterations"] = statistics.mean(result.iterations[curve]).value
            row["at_iteration_limit"] = result.capped[curve]
            if named:
                row |= {"objective": result.model.objective, "unit": result.model.total_unit}
            if constrained:
                row["constraints_unmet"] = result.unmet[curve]
            rows.append(row)
    return rows


def as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """Rows with the columns of the first. A value that is missing or NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_safe(value)
    return ("" if math.isnan(value) else f"{value:.10g}") if isinstance(value, float) else value
