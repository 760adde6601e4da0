"""What a solve leaves for its log: each link's way from fixed antennas to its plan, point by point.

A point is the fixed antennas, a stage of the search or an outer iteration.
"""

import json
import math
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..core.model_info import USUAL, ModelInfo
from ..solvers.loop import Progress

_ROUTE_SAMPLES = 20  # kept of a trajectory, at least
_CHECKED = 8  # links of a chunk whose limits are measured; all would cost a tenth of the solve
_ARRAYS = ("numbers", "iterations", "detailed")


@dataclass
class Trace:
    """One chunk of n links, of which d are kept in detail. Lists have an entry for each point."""

    numbers: np.ndarray  # of its links in the run, (n,)
    iterations: np.ndarray  # that each has taken, (n,)
    detailed: np.ndarray  # places among the n, (d,)
    began: float  # s since the epoch
    names: list[str] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # since it began
    throughput: list[np.ndarray] = field(default_factory=list)  # bit/Hz, (n,); a stopped link keeps its last
    # Of each iteration: its point, the links that go on, and the worst excess over a limit, if measured.
    outer: list[tuple[int, int, float]] = field(default_factory=list)
    # By name and point. `route` is in wavelengths, (d, samples, M, 2), and a step's diagnostics are (d,).
    details: dict[str, dict[int, np.ndarray]] = field(default_factory=dict)

    def at(self, point: int) -> np.ndarray:
        """The throughputs at a point, or at the last if the chunk stopped before it."""
        return self.throughput[min(point, len(self.throughput) - 1)]

    def gains(self, signed: bool | None, point: int = -1) -> np.ndarray:
        """Over fixed antennas, (n,): in per cent, or if `signed` as a difference."""
        fixed = self.at(0)
        if signed:
            return self.at(point) - fixed
        return 100 * (self.at(point) - fixed) / np.where(fixed == 0, np.inf, abs(fixed))

    def last_point(self, place: int) -> int:
        return self.outer[min(self.iterations[place], len(self.outer) - 1)][0]

    def thinned(self, named: Collection[int], signed: bool | None) -> Self:
        """With details of only its worst, median and best link, and of those with these numbers."""
        order = self.gains(signed).argsort(kind="stable")
        kept = np.union1d(order[[0, len(order) // 2, -1]], np.isin(self.numbers, [*named]).nonzero()[0])
        details = {name: {at: x[kept] for at, x in own.items()} for name, own in self.details.items()}
        return replace(self, detailed=kept, details=details)


class Recorder:
    """A `progress` callback that keeps a `Trace` of each chunk, thinned once it ends.

    Link 0 gets the number `first`. The links with the `named` numbers keep their details.
    """

    def __init__(self, named: Collection[int] = (), first: int = 0, model: ModelInfo = USUAL) -> None:
        self.named, self.first, self.model, self.traces = named, first, model, dict[int, Trace]()

    def __call__(self, progress: Progress) -> None:
        now, count = progress.iteration, len(progress.fixed_throughput)
        assert progress.links is not None and now.position is not None
        if now.number == 0:
            began = time.time() - (time.perf_counter() - progress.began)
            numbers, zeros = self.first + progress.links.cpu().numpy(), np.zeros(count, int)
            self.traces[progress.first_link] = Trace(numbers, zeros, np.arange(count), began)
        trace, start = self.traces[progress.first_link], now.position[:, :1].half()

        def add(name: str, moment: float, throughput: Tensor, route: Tensor | None = None) -> int:
            trace.names.append(name)
            trace.seconds.append(moment - progress.began)
            trace.throughput.append(throughput.cpu().double().numpy())
            if route is not None:
                trace.details.setdefault("route", {})[len(trace.names) - 1] = route.cpu().numpy()
            return len(trace.names) - 1

        if now.number == 0:
            add("fixed antennas", progress.began, progress.fixed_throughput)
        for stage in now.stages:
            route = None if stage.route is None else torch.cat([start, start + stage.route.half()], 1)
            add(stage.name, stage.time, stage.measure() if stage.measure else stage.throughput, route)
        name = f"iteration {now.number}" if now.number else "start"
        point = add(name, time.perf_counter(), now.throughput)
        ran = np.arange(count) if now.ran is None else now.ran.cpu().numpy()
        trace.iterations[ran] = now.number
        checked = (not progress.first_link and now.number.bit_count() <= 1) or not now.running
        trace.outer.append((point, now.running, float(now.worst_excess(_CHECKED)) if checked else math.nan))
        for name, value in now.diagnostics.items():
            trace.details.setdefault(name, {})[point] = values = np.full(count, np.nan)
            values[ran] = value.cpu().numpy()
        self._add_route(trace, point, ran, now.position)
        if not now.running:
            self.traces[progress.first_link] = trace.thinned(
                self.named, self.model.seen_in(trace.at(0)).signed
            )

    def _add_route(self, trace: Trace, point: int, ran: np.ndarray, position: Tensor) -> None:
        """Keep the routes of iterations 0, 1, 2, 4, 8 and so on, and the latest."""
        routes = trace.details.setdefault("route", {})
        number, steps = len(trace.outer) - 1, position.shape[1] - 1
        parts = position[:, : steps : max(1, steps // _ROUTE_SAMPLES)], position[:, -1:]
        sampled = torch.cat(parts, 1).half().cpu().numpy()
        if number == 0:
            routes[point] = sampled
            return
        before = trace.outer[-2][0]
        routes[point] = routes.pop(before) if (number - 1).bit_count() > 1 else routes[before].copy()
        routes[point][ran] = sampled


def to_arrays(traces: list[Trace]) -> dict[str, np.ndarray]:
    arrays, about = dict[str, np.ndarray](), []
    for n, trace in enumerate(traces):
        arrays |= {f"{n}.{name}": np.asarray(getattr(trace, name)) for name in (*_ARRAYS, "throughput")}
        arrays |= {f"{n}.{name}.{at}": x for name, own in trace.details.items() for at, x in own.items()}
        plain = {name: getattr(trace, name) for name in ("began", "names", "seconds", "outer")}
        about.append(plain | {"details": {name: [*own] for name, own in trace.details.items()}})
    return arrays | {"about": np.array(json.dumps(about))}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> list[Trace]:
    traces = []
    for n, about in enumerate(json.loads(str(arrays["about"]))):
        details = {
            name: {at: arrays[f"{n}.{name}.{at}"] for at in own} for name, own in about["details"].items()
        }
        values = {name: arrays[f"{n}.{name}"] for name in _ARRAYS} | {"details": details}
        traces.append(Trace(**about | values, throughput=list(arrays[f"{n}.throughput"])))
    return traces
