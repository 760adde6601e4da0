"""A sweep's tables and figures."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from ..core.model_info import USUAL, with_unit
from ..io.atomic import atomic_path, write_text
from ..io.formats.text import counted
from ..report.style import MUTED, plain, save_figure, series, styled
from .axes import AXES, Value, shown
from .results import Result
from .statistics import MeanInterval
from .sweep import FIXED, Curve
from .tables import Table, as_csv, tidy

SCHEME_NAMES = {
    "ctfa": "CTFA",
    "tx-only": "Transmit only",
    "rx-only": "Receive only",
    "linear-1": "Linear I",
    "linear-2": "Linear II",
    "dash": "Dash",
    "random": "Random",
    "fixed": "Fixed",
    "static": "Static",
    "loop": "Closed loop",
}
_COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16  # of a two-column journal
_PANELS_A_FIGURE = 12
_COST, _DISTANCE = "motion_cost", "Distance moved (mm)"

# Draws one panel's results for some named curves.
_Draw = Callable[[Axes, list[Result], dict[Curve, str], "_Measure"], None]


class _Measure(NamedTuple):
    name: str
    label: str
    of: Callable[[Result, Curve], MeanInterval]
    spec: str
    units_differ: bool  # from point to point, so that each objective is shown with its own

    def shown(self, result: Result, name: str) -> Value:
        """A point's value on the axis of this name."""
        value = result.values[name]
        return (
            with_unit(value, result.model.total_unit) if name == "objective" and self.units_differ else value
        )


def _measures(results: Sequence[Result]) -> list[_Measure]:
    """Where the objective is varied, they name no objective, and a unit only if all points share it."""
    models = [result.model for result in results]
    first, units = models[0], {model.total_unit for model in models}
    unit = first.total_unit if len(units) == 1 else ""
    same = all(model.objective == first.objective for model in models)
    of = f" of {first.objective}" if same and not first.is_rate else ""
    spec = ".2f" if unit == USUAL.total_unit else ".4g"  # another objective may be of any size
    gain = with_unit("Gain over fixed antennas", unit if first.signed else "%")
    measures = [
        _Measure("throughput", with_unit(f"Throughput{of}", unit), Result.mean, spec, len(units) > 1),
        _Measure("gain", gain, Result.gain, f"+{spec}" if first.signed else "+.1f", len(units) > 1),
    ]
    if results[0].distance_moved:
        net = with_unit(f"Net throughput{of}", unit)
        measures.append(_Measure("net-throughput", net, Result.mean_net, spec, len(units) > 1))
        measures.append(_Measure("distance", _DISTANCE, Result.mean_distance, ".1f", False))
    return measures


def write_report(results: Sequence[Result], folder: Path) -> str:
    """Write every table and figure of a sweep into `folder`. Returns the tables as Markdown."""
    measures = [measure for measure in _measures(results) if _names(results[0], measure)]
    tables = [_table(results, measure) for measure in measures]
    markdown = "\n".join(table.markdown() for table in tables)
    write_text(folder / "results.csv", as_csv(tidy(results)))
    write_text(folder / "tables.md", markdown)
    write_text(folder / "tables.tex", "\n".join(table.latex() for table in tables))
    with atomic_path(folder / "links.npz") as temporary:  # one array for each row of the CSV file
        np.savez(temporary, *(values for result in results for values in result.throughput.values()))
    for measure in measures:
        _write_figures(results, measure, next(iter(results[0].values)), _draw_means, folder / measure.name)
    if _COST in results[0].values:
        _write_figures(results, measures[0], _COST, _draw_trade_off, folder / "trade-off")
    return markdown


def _write_figures(results: Sequence[Result], measure: _Measure, along: str, draw: _Draw, stem: Path) -> None:
    """One panel for each run of points that differ only on the axis `along`."""
    panels: dict[str, list[Result]] = {}
    for result in results:
        others = (AXES[name].at(measure.shown(result, name)) for name in result.values if name != along)
        panels.setdefault(", ".join(others), []).append(result)
    for page, first in enumerate(range(0, len(panels), _PANELS_A_FIGURE), 1):
        figure = _figure(list(panels.items())[first : first + _PANELS_A_FIGURE], measure, draw)
        save_both(figure, stem if page == 1 else stem.with_name(f"{stem.name}-{page}"))


def save_both(figure: Figure, stem: Path, dpi: int = 300) -> None:
    for suffix in ".pdf", ".png":
        save_figure(figure, stem.with_suffix(suffix), dpi)


def _names(result: Result, measure: _Measure) -> dict[Curve, str]:
    """The curves to show. Methods are named only where there are several."""
    several = len({curve.method for curve in result.throughput} - {""}) > 1
    return {
        curve: SCHEME_NAMES[curve.scheme] + (f", {curve.method}" if several and curve.method else "")
        for curve in result.throughput
        if curve != FIXED or measure.name != "gain"
    }


def _table(results: Sequence[Result], measure: _Measure) -> Table:
    names, axes = _names(results[0], measure), list(results[0].values)
    rows = [
        [shown(measure.shown(result, name)) for name in axes]
        + [measure.of(result, curve).text(measure.spec) for curve in names]
        for result in results
    ]
    counts = sorted({result.links for result in results})
    links = f"{counts[0]:,} to " * (len(counts) > 1) + counted(counts[-1], "link")
    caption = f"{measure.label}: means over {links}, with 95% intervals."
    return Table(caption, [*(AXES[name].label for name in axes), *names.values()], rows, len(axes))


@styled()
def _figure(panels: list[tuple[str, list[Result]]], measure: _Measure, draw: _Draw) -> Figure:
    first = panels[0][1][0]
    names, columns = _names(first, measure), 2 if len(panels) == 4 else min(len(panels), 3)
    rows, width = math.ceil(len(panels) / columns), _COLUMN_INCHES if columns == 1 else PAGE_INCHES
    across = min(len(names), 2 if columns == 1 else 4)
    figure = Figure(figsize=(width, 2.55 * rows + 0.19 * math.ceil(len(names) / across) + 0.1))
    for index, (title, results) in enumerate(panels):
        scale = figure.axes[0] if index and not measure.units_differ else None
        ax = figure.add_subplot(rows, columns, index + 1, sharey=scale)
        draw(ax, results, names, measure)
        ax.set_ylabel("" if index % columns else plain(measure.label))
        ax.set_title(title, size=9)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=across, fontsize=8
    )
    return figure


def _draw_means(ax: Axes, results: list[Result], names: dict[Curve, str], measure: _Measure) -> None:
    name = next(iter(results[0].values))
    x: list[Any] = [measure.shown(result, name) for result in results]
    for curve, label in names.items():
        value, margin = np.array([measure.of(result, curve) for result in results]).T
        style = _style(curve, list(results[0].throughput))
        ax.errorbar(
            x, value, np.nan_to_num(margin), fmt="none", ecolor=style["color"], elinewidth=0.8, capsize=2
        )
        ax.plot(x, value, label=label, linewidth=1.2, **style)
    ax.set_xlabel(AXES[name].label)
    if AXES[name].text:
        ax.set_xticks(x, x, rotation=30, ha="right", rotation_mode="anchor")
    else:
        _scale(ax, x, AXES[name].whole)


def _draw_trade_off(ax: Axes, results: list[Result], names: dict[Curve, str], measure: _Measure) -> None:
    """Throughput against the distance moved, with the costs written along the first curve."""
    paths = {
        curve: [(result.mean_distance(curve).value, measure.of(result, curve).value) for result in results]
        for curve in names
    }
    for curve, label in names.items():
        style = _style(curve, list(results[0].throughput))
        if curve == FIXED:
            style["marker"] = ""
            ax.axhline(paths[curve][0][1], label=label, linewidth=1.2, **style)
        else:
            ax.plot(*zip(*paths[curve], strict=True), label=label, linewidth=1.2, **style)
    ax.set_xlabel(_DISTANCE)
    ax.margins(0.1)
    first = next((curve for curve in names if curve != FIXED), FIXED)
    span, written = np.ptp(paths[first], 0), None
    for result, point in zip(results, paths[first], strict=True):
        # A number too near the one before would overlap it.
        if written is None or (abs(np.subtract(point, written)) > 0.07 * span).any():
            place: dict[str, Any] = {"xytext": (-2, 4), "textcoords": "offset points", "ha": "right"}
            ax.annotate(shown(result.values[_COST]), point, size=7, color=MUTED, **place)
            written = point


def _style(curve: Curve, curves: list[Curve]) -> dict[str, Any]:
    if curve == FIXED:
        return {"color": MUTED, "linestyle": "--", "marker": "x"}
    index = [other for other in curves if other != FIXED].index(curve)
    return series(index) | ({"markerfacecolor": "white"} if index % 2 else {})


def _scale(ax: Axes, x: list[float], whole: bool) -> None:
    """Use a logarithmic axis for values that are spaced more evenly on one."""
    if len(x) > 2 and x[0] > 0 and x[-1] >= 16 * x[0]:
        linear, logarithmic = (np.diff(values).max() / np.ptp(values) for values in (x, np.log(x)))
        if logarithmic < linear:
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(NullLocator())
            ticks = x[:: math.ceil(len(x) / 7)]
            ax.set_xticks(ticks, [f"{value:g}" for value in ticks])
            return
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
