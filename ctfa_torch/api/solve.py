"""`solve`: a problem in, a solution out."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import INTERRUPTED, Interrupted, Solution
from ..core.system_model import SystemModel
from ..core.torch_state import plain_torch
from ..engines import CompiledEngine
from ..engines.engine import Engine
from ..runtime import hardware
from ..runtime.advice import warn_if_absurd, warn_if_coarse
from ..runtime.assemble import Assembly
from ..runtime.chunks import solvable_part
from ..runtime.resolve import resolve
from ..runtime.self_check import check_plans
from ..runtime.warm_start import WarmStart, choose_start
from ..runtime.workers import Workers
from ..solvers.loop import Iteration, Progress
from ..solvers.schemes import run_scheme
from ..solvers.start_kinds import by_kind_of_start


@plain_torch()
def solve(
    problem: Problem,
    settings: Settings | None = None,
    *,
    warm_start: WarmStart = "auto",
    progress: Callable[[Progress], None] | None = None,
    logdir: str | os.PathLike | None = None,
    log_links: Sequence[int] = (),
    objective: Callable[..., Any] | None = None,
    channel: Callable[..., Tensor] | None = None,
    **changes: Any,
) -> Solution:
    """Plan every link's trajectories and covariances for the most throughput.

    Args:
        problem: The links and their limits.
        settings: How to solve. Any of its fields may be given as a keyword instead: `method="best"`.
        warm_start: `auto`, `none`, `learned`, the path of a model or a result file, a `Solution`, or
            positions `(tx, rx)` in m, each (B, samples, antennas, 2) and evenly spaced over the duration.
        progress: Called after each iteration, from one thread at a time.
        logdir: A folder for TensorBoard events.
        log_links: The numbers of links that get curves there, beside the worst, the median and the best.
        objective: Maximise this in place of the rate. It takes H/σ, (B, S, ..., N_r, N_t), for S slots of
            B links, and returns (B, S), or that and the covariances or precoders that reach it.
        channel: Use this H in place of the paths'. It takes `position_tx` and `position_rx` in m, as
            `ctfa_torch.channel` does. By name it may also take `times` in s, (S,), and the problem's own
            `channel`. Either function may take `links`, the numbers of the B links.

    Raises:
        InputError: For settings that cannot be met. A bad link only gets the status `invalid_input`.
        Interrupted: On Ctrl-C, with the plans found so far.
    """
    began = time.perf_counter()
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a Problem, from `load` or `generate`.")
    asked = replace(settings, **changes) if settings else Settings(**changes)
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r:.60}; give a function such as print, or leave it out.")
    model = SystemModel.of(problem, objective, channel)
    settings = resolve(problem, asked, model=model)
    warn_if_coarse(problem, [settings.scheme])
    warn_if_absurd(problem, model)
    start = choose_start(problem, settings, warm_start, model)
    observers, log = [progress] if progress else [], None
    named = logged_links(logdir, log_links, len(problem))
    if logdir is not None:
        from ..report.tensorboard import RunLog

        log = RunLog(logdir, named)
        observers.append(log.update)

    hardware.check_result_fits(problem, settings, len(problem))
    assembly = Assembly(problem, settings)
    workers = Workers(problem, settings, asked.engine)
    invalid, stopped = dict[int, int](), dict[int, int]()  # counts of links, by the first of their chunk

    @torch.no_grad()
    def solve_chunk(first: int, last: int) -> None:
        rows, engine = solvable_part(problem, first, last, workers.settings, model)
        with workers.lock:
            invalid[first] = last - first - len(rows)
            for key in [key for key in stopped if first <= key < last]:  # of a try that ran out of memory
                del stopped[key]
        for number, (index, links) in enumerate(by_kind_of_start(engine.links) if len(rows) else []):
            own = rows[index]
            solve_group(int(own[0]) if number else first, own, type(engine)(links))

    def solve_group(first: int, rows: Tensor, engine: Engine) -> None:
        began, fixed = time.perf_counter(), engine.fixed_throughput

        def observe(iteration: Iteration) -> bool:
            with workers.lock:
                stopped[first] = len(rows) - iteration.running
                finished = sum(invalid.values()) + sum(stopped.values())
                for observer in observers:
                    observer(Progress(finished, len(problem), first, iteration, fixed, rows, began))
            return workers.interrupted

        if workers.interrupted:  # before these links could start, so they stay still
            outcome = run_scheme(engine, replace(settings, scheme="fixed"), lambda _: None, lambda _: None)
            outcome.status.fill_(INTERRUPTED)
        else:
            outcome = run_scheme(engine, settings, partial(start.of, rows), observe)
        if isinstance(engine, CompiledEngine) and settings.device != "cpu":
            check_plans(engine.links, outcome.plan, settings)
        assembly.add(rows, engine, outcome, fixed)

    workers.run(solve_chunk)
    solution = assembly.solution(workers.settings, start.kind, time.perf_counter() - began)
    if log is not None:
        log.finish(solution)
    if workers.interrupted:
        raise Interrupted(solution)
    return solution


def logged_links(logdir: object, log_links: Any, links: int) -> tuple[int, ...]:
    """`log_links`, checked against a run of so many links."""
    numbers = np.atleast_1d(np.array(log_links, dtype=object)).tolist()
    if not all(isinstance(number, Integral) and 0 <= int(number) < links for number in numbers):
        raise InputError(f"log_links is {log_links!r:.60}; give whole numbers from 0 to {links - 1}.")
    if numbers and logdir is None:
        raise InputError("log_links chooses links for TensorBoard; give a logdir too.")
    return tuple(map(int, numbers))
