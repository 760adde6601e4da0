"""The paper's tables, measured, beside the printed values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .. import statistics
from ..curves import SCHEME_NAMES
from ..results import LEVEL, Result
from ..sweep import FIXED, Curve
from ..tables import Table, tidy
from .setup import PATHS, SIZES, STATIC_GAIN, TABLE_1, TABLE_2, UNPRINTED, Condition

Results = Mapping[str, list[Result]]  # by the name of the sweep

_NONE = "–"


class Pair(NamedTuple):
    """One condition at one size. The paper's algorithm ran on the first of our links."""

    ours: Result
    paper: Result

    @property
    def header(self) -> list[str]:
        few, every = self.paper.links, self.ours.links
        return [
            "Measure",
            "Printed",
            f"bcd-mm, {few:,} links",
            f"Ours, same {few:,}",
            f"Ours, {every:,} links",
        ]

    def cells(self, scheme: str, measure: str, spec: str) -> list[str]:
        """The `mean` or `gain` of the paper's algorithm, of ours on its links, and of ours on all."""
        algorithm, fast = Curve(scheme, "bcd-mm"), Curve(scheme, "fast")
        fast = fast if fast in self.ours.throughput else Curve(scheme)
        ours, paper = (getattr(result, measure) for result in self)
        first = paper(algorithm).text(spec) if algorithm in self.paper.throughput else _NONE
        return [first, ours(fast, self.paper.links).text(spec), ours(fast).text(spec)]


def pair(results: Results, name: str, **values: int) -> Pair:
    sweeps = (results[f"{name}-{method}"] for method in ("fast", "bcd-mm"))
    return Pair(*(next(result for result in sweep if result.values == values) for sweep in sweeps))


def tables(results: Results) -> Iterator[Table]:
    for size in SIZES:
        yield _schemes(pair(results, "schemes", antennas=size), size)
    for size in SIZES:
        yield _conditions(results, size)
    yield _static(results)


def _schemes(both: Pair, size: int) -> Table:
    rows = []
    for scheme in (*TABLE_1, *UNPRINTED):
        printed = TABLE_1.get(scheme, {}).get(size)
        rows.append([SCHEME_NAMES[scheme], "bit/Hz", f"{printed[0]:.2f}" if printed else _NONE])
        rows[-1] += both.cells(scheme, "mean", ".2f")
        if scheme != FIXED.scheme:
            rows.append(["", "gain (%)", f"{printed[1]:+.2f}" if printed else _NONE])
            rows[-1] += both.cells(scheme, "gain", "+.1f")
    caption = f"Table I, {size}×{size}: mean throughput and gain over fixed antennas, with 95% intervals."
    return Table(caption, ["Scheme", *both.header], rows, labels=2)


def _conditions(results: Results, size: int) -> Table:
    rows, algorithm, fast = [], Curve("ctfa", "bcd-mm"), Curve("ctfa", "fast")
    for condition, printed in TABLE_2.items():
        axis, (iterations, throughput) = condition.axis, printed[size]
        both = pair(results, axis, antennas=size, **{axis: getattr(condition, axis)})
        ours, paper = both.ours.levelled[fast], both.paper.levelled[algorithm]
        counts = (statistics.mean(part).text(".1f") for part in (paper, ours[: len(paper)], ours))
        name = f"K = {condition.k_factor}, L = {condition.paths}"
        rows += [
            [name, "bit/Hz", f"{throughput:.2f}", *both.cells("ctfa", "mean", ".2f")],
            ["", "gain (%)", _NONE, *both.cells("ctfa", "gain", "+.1f")],
            ["", "iterations", str(iterations), *counts],
        ]
    caption = (
        f"Table II, {size}×{size}: means with 95% intervals. Iterations count up to the first that adds "
        f"under {LEVEL:.1%}, or to the limit. Throughputs are the final ones, after at most "
        f"{both.paper.iterations[algorithm].max()} iterations of bcd-mm."
    )
    return Table(caption, ["Channel", *both.header], rows, labels=2)


def _static(results: Results) -> Table:
    rows = []
    for along in "xy":
        (result,) = results[f"static-{along}"]
        rates = (
            statistics.mean(result.throughput[curve] / result.seconds) for curve in (FIXED, Curve("static"))
        )
        gain = result.gain(Curve("static")).text("+.1f")
        rows.append([f"along {along}", *(rate.text() for rate in rates), gain, f"{STATIC_GAIN:+.1f}"])
    header = ["Linear arrays", "Fixed (bit/s/Hz)", "Static (bit/s/Hz)", "Gain (%)", "Ma, Zhu and Zhang (%)"]
    caption = (
        "Static 4×4 layouts against half-wavelength linear arrays (side 3λ, L = 5, K = 1, 25 dB): "
        f"means over {result.links:,} links, with 95% intervals."
    )
    return Table(caption, header, rows)


def rows(results: Results) -> list[dict[str, Any]]:
    """Every measured value as one tidy table, with the printed value where there is one."""
    found = []
    for name, sweep in results.items():
        static = name.startswith("static")
        usual: dict[str, Any] = {"sweep": name, "antennas": 4, "k_factor": int(static), "paths": PATHS}
        for row in (usual | measured for measured in tidy(sweep)):
            throughput = gain = iterations = math.nan
            if static:
                gain = STATIC_GAIN if row["scheme"] == "static" else gain
            elif name.startswith("schemes") and row["scheme"] in TABLE_1:
                throughput, gain = TABLE_1[row["scheme"]][row["antennas"]]
            if row["scheme"] == "ctfa":
                iterations, throughput = TABLE_2[Condition(row["k_factor"], row["paths"])][row["antennas"]]
            printed = {
                "printed_throughput": throughput,
                "printed_gain_percent": gain,
                "printed_iterations": iterations,
            }
            found.append(row | printed)
    return found


def findings(results: Results) -> list[str]:
    """Where the measurements agree with the printed values and where they do not, in sentences."""
    lines = []
    for size in SIZES:
        both, (_, printed) = pair(results, "schemes", antennas=size), TABLE_1["ctfa"][size]
        algorithm = Curve("ctfa", "bcd-mm")
        ours, paper = both.ours.gain(Curve("ctfa", "fast")), both.paper.gain(algorithm)
        fixed, printed_fixed = both.ours.throughput[FIXED], TABLE_1["fixed"][size][0]
        lines += [
            f"{size}×{size}: our gain, {ours.text('+.1f')}%, {_verdict(ours, printed)} "
            f"the printed {printed}%.",
            f"{size}×{size}: the gain of bcd-mm, {paper.text('+.1f')}%, {_verdict(paper, printed)} it. "
            f"{both.paper.capped[algorithm]} of its {both.paper.links} links reached the iteration limit.",
            f"{size}×{size}: fixed antennas average {both.ours.mean(FIXED).text()} bit/Hz, which "
            f"{_verdict(both.ours.mean(FIXED), printed_fixed)} the printed {printed_fixed:.2f}; "
            f"{(fixed > printed_fixed).mean():.0%} of single links exceed that value.",
        ]
    static = results["static-x"][0].gain(Curve("static"))
    verdict = _verdict(static, STATIC_GAIN)
    return [*lines, f"Static: our gain, {static.text('+.1f')}%, {verdict} the published {STATIC_GAIN}%."]


def _verdict(measured: statistics.MeanInterval, printed: float) -> str:
    if not abs(measured.value - printed) > measured.margin:
        return "cannot be told from"
    return "is above" if measured.value > printed else "is below"
