"""Run a sweep block by block, in bounded memory, solving only what its folder lacks."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..control.simulation import LoopOptions, check_loop, closed_loop
from ..core.links import Plan
from ..core.model_info import ModelInfo
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import STATUSES, Solution
from ..estimation.uncertainty import Errors, with_doppler_errors
from ..model.errors import InputError
from ..runs import corrections, functions, starts
from ..runs.executor import Executor
from ..runs.sources import links_of
from ..runtime.hardware import part_size
from ..runtime.own_model import OwnModel
from ..runtime.solve import solve
from ..runtime.warm_start import WarmStart
from ..solvers.loop import Progress
from .axes import LOOP
from .estimation import estimate, true_throughput
from .folder import Folder, Part, Span, opened
from .sweep import Curve, Point, Sweep, describe

Report = Callable[[int, str], None]  # is told the plans finished since the last call, and what runs now


class Stop(NamedTuple):
    """A point without its channels, which may be large."""

    values: dict[str, Any]
    links: int
    sample: Problem  # the first link
    line: str
    model: ModelInfo


class _Task(NamedTuple):
    point: int
    curves: tuple[Curve, ...]
    span: Span
    links: Callable[[], Problem]
    settings: Settings
    errors: Errors
    fresh: bool
    loop: LoopOptions
    start: WarmStart
    own: OwnModel


class Run(NamedTuple):
    sweep: Sweep
    stops: list[Stop]
    folder: Folder

    @property
    def plans(self) -> int:
        return sum(stop.links for stop in self.stops) * len(self.sweep.curves)

    def missing(self) -> int:
        """Plans that are still to be made."""
        return sum(
            last - first
            for point, stop in enumerate(self.stops)
            for curve in self.sweep.curves
            for first, last in self.folder.gaps(point, curve, stop.links)
        )

    def finish(self, executor: Executor, report: Report) -> None:
        """Solve what is missing. Each block is saved as it ends, so Ctrl-C loses only those under way."""
        if not self.missing():
            return
        first = next(self.sweep.points())
        device = executor.resolve(self.stops[0].sample, first.settings, self.plans, self.sweep.own).device
        own = executor.portable(self.sweep.own)
        work = partial(_solve, report=report) if executor.in_process else _solve
        tasks = (task for point in self.sweep.points() for task in self._tasks(point, executor, own))
        for task, parts in executor.map(work, tasks, device):
            for curve, part in zip(task.curves, parts, strict=True):
                self.folder.save(task.point, curve, task.span, part)
                report(len(part.throughput), str(curve))

    def _tasks(self, point: Point, executor: Executor, own: OwnModel) -> Iterator[_Task]:
        _, links, sample, *_ = self.stops[point.number]
        start = starts.split(self.sweep.warm_start, links)
        gaps = {curve: self.folder.gaps(point.number, curve, links) for curve in self.sweep.curves}
        # linear-1 goes to where ctfa ends, so one optimisation serves both.
        followers = {
            curve: follower
            for curve in gaps
            if curve.scheme == "ctfa" and gaps.get(follower := Curve("linear-1", curve.method)) == gaps[curve]
        }
        for curve in gaps:
            if curve in followers.values() or not gaps[curve]:
                continue
            curves = (curve, followers[curve]) if curve in followers else (curve,)
            scheme = "ctfa" if curve.scheme == LOOP else curve.scheme
            chosen: dict[str, Any] = {"scheme": scheme, "method": curve.method or "fast"}
            settings = executor.resolve(sample, replace(point.settings, **chosen), self.plans, self.sweep.own)
            size = part_size(sample, settings, self.plans)
            for low, high in gaps[curve]:
                for span in ((first, min(first + size, high)) for first in range(low, high, size)):
                    begin = start.part(*span) if curve.method else "none"
                    yield _Task(
                        point.number,
                        curves,
                        span,
                        point.source.part(*span),
                        settings,
                        point.errors,
                        point.fresh,
                        point.loop,
                        begin,
                        own,
                    )


@contextmanager
def begin(sweep: Sweep, folder: Path) -> Iterator[Run]:
    """Check every point of `sweep`, then claim `folder` for it."""
    stops, points, own = [], {}, functions.describe(sweep.own)
    for point in sweep.points():
        sample, model = sweep.own.apply(links_of(point.source, 0, 1))
        if any(point.errors) and sample.objective == "min-power":
            raise InputError(
                "min-power cannot be scored with angle_error or gain_error: a plan keeps its power on the "
                "true channel, but misses its target. Leave them out, or use max-min."
            )
        if LOOP in sweep.schemes:
            _check_loop(sweep, point, sample)
        stops.append(Stop(point.values, len(point.source), sample, point.line, ModelInfo.of(model)))
        points[f"point {point.number}"] = describe(point)
    setup = {
        "vary": "; ".join(f"{name}={','.join(map(str, values))}" for name, values in sweep.varied),
        "curves": ",".join(sorted(map(str, sweep.curves))),
        "warm_start": starts.split(sweep.warm_start, stops[0].links).label,
    }
    with opened(folder, setup | own | points) as store:
        run = Run(sweep, stops, store)
        if run.missing() < run.plans:
            _outdate(sweep, store)
        yield run


def _check_loop(sweep: Sweep, point: Point, sample: Problem) -> None:
    check_loop(sample, point.loop, point.settings, sweep.own)
    if any(point.errors) and not point.fresh and set(sweep.schemes) - {LOOP}:
        warnings.warn(
            "The loop sends what suits the true channel, but the other schemes send what suits the estimate. "
            "For a fair comparison, set precoder to fresh.",
            stacklevel=2,
        )


def _outdate(sweep: Sweep, store: Folder) -> None:
    """Count as missing the parts whose results a later release has corrected, and warn of them."""
    plans, subjects = 0, []
    for point in sweep.points():
        for curve in sweep.curves:
            for span, release in store.releases(point.number, curve).items():
                links = partial(links_of, point.source, *span)
                if found := corrections.corrected_since(release, curve.scheme, links):
                    store.outdate(point.number, curve, span)
                    plans += len(range(*span))
                    subjects += found
    corrections.announce(store.path, plans, subjects)


def _solve(task: _Task, report: Report | None = None) -> list[Part]:
    def show(progress: Progress) -> None:
        if report is not None:
            report(0, f"{task.curves[0]}, iteration {progress.iteration.number}")

    truth = task.links()
    seen = estimate(truth, task.errors, task.settings.seed, task.span[0])
    truth = with_doppler_errors(truth, task.errors, task.settings.seed, task.span[0])
    if task.curves[0].scheme == LOOP:
        moves = closed_loop(truth, seen, task.errors, task.loop, task.settings, task.own, task.span[0])
        return [_part(moves, moves.throughput)]
    run = partial(solve, seen, own=task.own, first_link=task.span[0])
    solutions = [run(task.settings, warm_start=task.start, progress=show)]
    for curve in task.curves[1:]:
        lead = solutions[0]
        changes: dict[str, Any] = {"scheme": curve.scheme, "max_iterations": 0}
        line = run(replace(task.settings, **changes), warm_start=lead)
        solutions.append(replace(line, status=lead.status, iterations=lead.iterations))
    if not any(task.errors):
        return [_part(solution, solution.throughput) for solution in solutions]
    truth, model = task.own.apply(truth)
    with task.own.located_errors():
        return [
            _part(each, true_throughput(truth, each, model, task.span[0], task.fresh)) for each in solutions
        ]


def _part(solution: Solution, throughput: Tensor) -> Part:
    return Part(
        throughput.numpy(),
        solution.iterations.numpy(),
        np.array([STATUSES.index(status) for status in solution.status], np.int8),
        solution.history.float().numpy(),
        Plan.of(solution[0]).position[0].float().numpy(),
        solution.distance_moved.numpy(),
        (throughput - (solution.throughput - solution.net_throughput)).numpy(),
    )
