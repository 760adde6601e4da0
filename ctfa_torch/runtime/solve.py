"""The path of a solve, for a whole problem or for a part of a long run."""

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

from ..core.model_info import ModelInfo
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import INTERRUPTED, Interrupted, Solution
from ..core.torch_state import plain_torch
from ..engines import CompiledEngine
from ..engines.engine import Engine
from ..model.errors import InputError
from ..solvers.constrained import run_constrained
from ..solvers.loop import Iteration, Progress
from ..solvers.start_kinds import by_kind_of_start
from . import hardware
from .advice import warn_if_absurd, warn_if_coarse
from .assemble import Assembly
from .own_model import BUILT_IN, OwnModel
from .resolve import set_up
from .self_check import check_plans
from .warm_start import Choice, WarmStart, choose_start
from .workers import Workers


def solve(
    problem: Problem,
    asked: Settings,
    *,
    own: OwnModel = BUILT_IN,
    first_link: int = 0,
    warm_start: WarmStart = "auto",
    progress: Callable[[Progress], None] | None = None,
    logdir: str | os.PathLike | None = None,
    log_links: Sequence[int] = (),
) -> Solution:
    """As the public `solve`. The caller's functions know these links by numbers from `first_link` on."""
    began = time.perf_counter()
    with plain_torch(), own.located_errors():
        problem, model = own.apply(problem)
        setup = set_up(problem, asked, model=model, first_link=first_link)
        settings = setup.settings
        warn_if_coarse(problem, [settings.scheme])
        warn_if_absurd(problem, model)
        start = choose_start(problem, settings, warm_start, model)
        observers, log = [progress] if progress else [], None
        named = logged_links(logdir, log_links, len(problem))
        if logdir is not None:
            from ..report.tensorboard import RunLog

            log = RunLog(logdir, named, model=ModelInfo.of(model))
            observers.append(log.update)

        hardware.check_result_fits(problem, settings, len(problem))
        workers = Workers(setup)
        assembly = _solve_chunks(workers, start, observers)
        solution = assembly.solution(workers.setup.settings, start.kind, time.perf_counter() - began)
        if log is not None:
            log.finish(solution)
    if workers.interrupted:
        raise Interrupted(solution)
    return solution


def _solve_chunks(
    workers: Workers,
    start: Choice,
    observers: Sequence[Callable[[Progress], None]],
) -> Assembly:
    problem, settings, model = workers.setup.problem, workers.setup.settings, workers.setup.model
    assembly = Assembly(problem, settings, model)
    invalid, stopped = dict[int, int](), dict[int, int]()  # counts of links, by the first of their chunk

    @torch.no_grad()
    def solve_chunk(first: int, last: int) -> None:
        rows, engine = workers.setup.solvable_part(first, last)
        with workers.lock:
            invalid[first] = last - first - len(rows)
            for key in [key for key in stopped if first <= key < last]:  # of a try that ran out of memory
                del stopped[key]
        for number, (index, links) in enumerate(by_kind_of_start(engine.links) if len(rows) else []):
            own = rows[index]
            solve_group(int(own[0]) if number else first, own, replace(engine, links=links))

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
            outcome = run_constrained(
                engine, replace(settings, scheme="fixed"), lambda _: None, lambda _: None
            )
            outcome.status.fill_(INTERRUPTED)
        else:
            outcome = run_constrained(engine, settings, partial(start.of, rows), observe)
        if isinstance(engine, CompiledEngine) and settings.device != "cpu":
            check_plans(engine.links, outcome.plan, settings)
        assembly.add(rows, engine, outcome, fixed)

    workers.run(solve_chunk)
    return assembly


def logged_links(logdir: object, log_links: Any, links: int) -> tuple[int, ...]:
    """`log_links`, checked against a run of so many links."""
    numbers = np.atleast_1d(np.array(log_links, dtype=object)).tolist()
    if not all(isinstance(number, Integral) and 0 <= int(number) < links for number in numbers):
        raise InputError(f"log_links is {log_links!r:.60}; give whole numbers from 0 to {links - 1}.")
    if numbers and logdir is None:
        raise InputError("log_links chooses links for TensorBoard; give a logdir too.")
    return tuple(map(int, numbers))
