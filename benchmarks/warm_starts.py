"""Throughput against total time from each kind of start, with the time of the start included.

python benchmarks/warm_starts.py proposals     each start alone, and the network with parts taken away
python benchmarks/warm_starts.py fast          fast with and without the network, as its search grows
python benchmarks/warm_starts.py bcd-mm        bcd-mm from each start, iteration by iteration

Times are CPU time. Shares are of the gain of `best` over fixed antennas.
No training or tuning used these seeds.
"""

import argparse
import copy
import math
import time
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from torch import Tensor

from ctfa_torch import Problem, Settings, Solution, generate, load, load_solution, save, solve
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.io.store.model_file import load_model
from ctfa_torch.learn.features import WAYPOINTS, Features, positions, turn
from ctfa_torch.learn.network import Network
from ctfa_torch.learn.propose import Proposer, halving_for
from ctfa_torch.model.keys import SHARED
from ctfa_torch.report.style import save_figure, series, styled
from ctfa_torch.runtime import solve as runtime
from ctfa_torch.runtime.warm_start import Choice
from ctfa_torch.solvers.starts import StartFor, towards
from ctfa_torch.training.data import Labelled

BANK = 1024  # labelled links that the nearest neighbour may choose from, at most
LEAST = {"starts": 16, "max_iterations": 1, "inner_iterations": 10}  # fast, cut to about the network's time
ALONE = Settings(max_iterations=0)
STREET = Path(__file__).parents[1] / "data" / "street-canyon-7.5ghz.csv"
CASES: dict[str, Callable[[], Problem]] = {
    "2x2": lambda: generate(512, seed=7001),
    "4x4": lambda: generate(256, 4, 4, seed=7002),
    "1x4-faint": lambda: generate(128, 1, 4, seed=7003, snr_db=-10),
    "street": lambda: load(STREET, frequency=7.5e9, links=128),
    "8x8": lambda: generate(256, 8, 8, paths=10, seed=7004),
    # Outside the training range:
    "16x16": lambda: generate(16, 16, 16, paths=24, region_side=0.24, seed=7007),
    "40-paths": lambda: generate(16, paths=40, snr_db=40, seed=7005),
    "wide": lambda: generate(32, seed=7006, region_side=0.48, max_speed=0.24, steps=250),
}
Curves = dict[str, list[tuple[float, float]]]  # ms a link, and share of the gain, from each start


class Case:
    def __init__(self, name: str, args: argparse.Namespace) -> None:
        problem = CASES[name]() if name in CASES else load(name)
        self.name, self.problem, self.args = Path(name).stem, problem[: args.links], args
        self.network = load_model(args.model).network
        kept = args.cache and Path(args.cache, f"{self.name}-{len(self.problem)}.npz")
        if kept and kept.exists():
            self.best = load_solution(kept)
        else:
            self.best = solve(self.problem, method="best")
            if kept:
                save(self.best, kept)

    def share(self, throughput: Tensor) -> float:
        fixed = self.best.fixed_throughput
        return float((throughput - fixed).sum() / (self.best.throughput - fixed).sum())

    def solve(self, start: Any, **options: Any) -> Solution:
        """`solve`, from a warm start or from a function that makes an `InitialGuess`."""
        if not callable(start):
            return solve(self.problem, warm_start=start, **options)
        with mock.patch.object(
            runtime, "choose_start", lambda *_: Choice("given", lambda rows, engine: start(engine))
        ):
            return solve(self.problem, **options)

    def curves(self, runs: dict[str, tuple[Any, list[dict[str, Any]]]]) -> Curves:
        """A point for each start and each of its settings. Runs take turns, as a machine's speed drifts."""
        found = {name: [(math.inf, 0.0)] * len(efforts) for name, (_, efforts) in runs.items()}
        for _ in range(self.args.repeats):
            for name, (start, efforts) in runs.items():
                for index, options in enumerate(efforts):
                    began = time.process_time()
                    solution = self.solve(start, **options)
                    milliseconds = 1e3 * (time.process_time() - began) / len(solution)
                    found[name][index] = min(
                        found[name][index], (milliseconds, self.share(solution.throughput))
                    )
        return found

    def starts(self) -> dict[str, Any]:
        bank = self.bank
        return {
            "rest": lambda engine: towards(engine.links.start[:, None]),
            "random": along(random_routes),
            "nearest neighbour": along(lambda features: nearest_routes(features, *bank)),
            "network": self.args.model,
        }

    @cached_property
    def bank(self) -> tuple[Tensor, Tensor]:
        """Stencils and routes of labelled links, all with this case's antennas, limits and SNR."""
        problem = self.problem
        shared = {name: getattr(problem, name) for name in SHARED}
        shared |= {name: getattr(problem, name)[0] for name in ("start_tx", "start_rx", "snr_db")}
        drawn = generate(min(BANK, 16 * len(problem)), seed=7000, **shared)
        features = Features(CompiledEngine(Links.of(drawn)))
        route = Labelled.of(solve(drawn, warm_start="none", starts=64, max_iterations=1)).route[:, :, :, 0]
        return features.stencil.flatten(0, 1).T, turn(route, features.heading)


def along(routes: Callable[[Features], Tensor]) -> StartFor:
    return lambda engine: partial(positions, engine.links, routes(Features(engine)))


def random_goals(features: Features, count: int) -> Tensor:
    """Dashes to goals that lie about as far off as good ones do, (2, K, M, count, B)."""
    goals = torch.randn(2, 1, len(features.length), count, 1, generator=torch.Generator().manual_seed(0))
    return (0.18 * features.timing.horizon * goals).expand(-1, WAYPOINTS, -1, -1, len(features.links))


def random_routes(features: Features) -> Tensor:
    """The best two of as many random routes as the network proposes."""
    references = random_goals(features, halving_for(features.links, ALONE)[0][0])
    return load_model("learned").network.optimiser(features, references[None], 0).best(2).route


def nearest_routes(features: Features, stencils: Tensor, routes: Tensor) -> Tensor:
    """The routes of the two labelled links whose stencils are most alike, turned to fit."""
    nearest = torch.cdist(features.stencil.flatten(0, 1).T, stencils).topk(2, largest=False).indices
    return turn(routes[..., nearest.T], features.heading[:, :, :, None], back=True)


def altered(network: Network, random_routes: bool, plain_rule: bool) -> Network:
    """The network with random routes, or with fixed gains on the slope, the last move and the push."""
    network = copy.deepcopy(network)
    if random_routes:
        draw = network.proposal.draw  # an untrained bias is a dash to a random goal
        draw.weight.zero_()
        draw.bias.copy_(Network(len(draw.bias) // 4).proposal.draw.bias)
    if plain_rule:
        network.optimiser.move.weight.zero_()
        network.optimiser.move.bias.copy_(torch.tensor([0, 0, 1.0, 0.5, 0.3]).repeat_interleave(WAYPOINTS))
    return network


def proposals(case: Case) -> Curves:
    count = halving_for(Links.of(case.problem), ALONE)[0][0]
    variants = {
        "untrained network": (Network(),),
        "proposals alone": (case.network, ((count, 0), (2, 0))),
        "random routes, plain rule": (altered(case.network, True, True),),
        "random routes, optimiser": (altered(case.network, True, False),),
        "proposals, plain rule": (altered(case.network, False, True),),
    }
    starts = case.starts() | {
        name: lambda engine, parts=parts: Proposer(engine, parts[0], ALONE, *parts[1:])
        for name, parts in variants.items()
    }
    runs = {name: (start, [{"max_iterations": 0}]) for name, start in starts.items()}
    return case.curves(runs | {"least unlearned fast": ("none", [LEAST]), "unlearned fast": ("none", [{}])})


def fast(case: Case) -> Curves:
    """The third point of each curve is the default. The unlearned planner then goes on to more."""
    efforts = [{"starts": 0, "max_iterations": 1}, {"starts": 120, "max_iterations": 1}, {}]
    more = [{"starts": 600}, {"starts": 1200}]
    return case.curves(
        {"network": (case.args.model, efforts), "unlearned": ("none", [LEAST, *efforts[1:], *more])}
    )


def bcd_mm(case: Case) -> Curves:
    """Points are the start and iterations 1, 5, 20 and so on. Only the run from rest goes past 5."""

    def curve(start: Any, iterations: int, before: float = 0) -> list[tuple[float, float]]:
        options, marks = {"method": "bcd-mm", "qcqp": "native", "tolerance": 0}, []
        began = time.process_time() - before
        solution = case.solve(
            start, max_iterations=iterations, progress=lambda _: marks.append(time.process_time()), **options
        )
        assert len(marks) == iterations + 1, "the links must fit in one chunk"
        return [
            (1e3 * (marks[n] - began) / len(solution), case.share(solution.history[:, n]))
            for n in (0, 1, 5, 20, 50, 100, 200)
            if n <= iterations
        ]

    curves = {name: curve(start, 5) for name, start in case.starts().items() if name != "rest"}
    began, quick = time.process_time(), case.solve("none", **LEAST)
    curves["unlearned"] = curve(quick, 5, time.process_time() - began)
    return {"rest": curve("none", case.args.iterations)} | curves


@styled()
def draw(results: dict[str, Curves], path: str) -> None:
    columns = min(len(results), 4)
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(2.7 * columns + 0.6, 2.5 * rows + 0.5))
    for place, (name, curves) in enumerate(results.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        for index, (start, points) in enumerate(curves.items()):
            milliseconds, share = np.array(sorted(points)).T
            axes.semilogx(milliseconds, 100 * share, label=start, **series(index))
        axes.set(title=name, xlabel="ms a link", ylabel="" if place % columns else "% of the gain of best")
        least, most = axes.get_xlim()
        ticks = LogLocator(subs=(1, 2, 5) if most < 100 * least else (1,))
        axes.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    save_figure(figure, path, dpi=100)


def main() -> None:
    jobs = {"proposals": proposals, "fast": fast, "bcd-mm": bcd_mm}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--cases", nargs="+", default=[*CASES], help=f"{', '.join(CASES)}, or channel files")
    parser.add_argument("--links", type=int, help="use only the first links of each case")
    parser.add_argument("--model", default="learned")
    parser.add_argument("--repeats", type=int, default=3, help="the quickest run counts")
    parser.add_argument("--iterations", type=int, default=200, help="of bcd-mm from rest")
    parser.add_argument("--cache", help="keep the plans of best in this folder, for later runs")
    parser.add_argument("--figure", help="draw the curves in this .png, .pdf or .svg")
    args, results = parser.parse_args(), {}
    warnings.filterwarnings("ignore", "The model may propose poorly")
    for name in args.cases:
        case = Case(name, args)
        results[case.name] = jobs[args.job](case)
        print(f"{case.name}: {len(case.problem)} links, best gains {case.best.gain:.1%}")
        for start, points in results[case.name].items():
            print(f"  {start:26}", *(f"{ms:8.3f} ms {share:6.1%}" for ms, share in points), flush=True)
    if args.figure:
        draw(results, args.figure)


if __name__ == "__main__":
    main()
