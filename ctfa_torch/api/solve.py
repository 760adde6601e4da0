"""`solve`: a problem in, a solution out."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.errors import InputError
from ..core.links import Links, is_papers_model, limits_of
from ..core.problem import Problem
from ..core.settings import MM_METHODS, PLANNED, Settings
from ..core.solution import INTERRUPTED, Interrupted, Solution
from ..core.torch_state import plain_torch
from ..engines import ENGINES, CompiledEngine, TorchEngine
from ..engines.engine import Engine
from ..model.panel import SINGLE_UP_TO
from ..runtime import hardware
from ..runtime.assemble import Assembly
from ..runtime.engine import choose_engine
from ..runtime.own_model import OwnModel
from ..runtime.self_check import check_plans
from ..runtime.warm_start import WarmStart, choose_start
from ..runtime.workers import Workers
from ..solvers.loop import Iteration, Progress
from ..solvers.schemes import run_scheme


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
    own = OwnModel(channel, objective)
    if own.given:
        asked, warm_start = own.fitted(asked, warm_start)
    settings = resolve(problem, asked)
    if own.given:
        own.check(problem, settings.device)
    warn_if_coarse(problem, [settings.scheme])
    start = choose_start(problem, settings, warm_start)
    observers, log = [progress] if progress else [], None
    named = logged_links(logdir, log_links, len(problem))
    if logdir is not None:
        from ..report.tensorboard import RunLog

        log = RunLog(logdir, named)
        observers.append(log.update)

    hardware.check_result_fits(problem, settings, len(problem))
    assembly = Assembly(problem, settings)
    workers = Workers(problem, settings, asked.engine)
    stopped: dict[int, int] = {}

    @torch.no_grad()
    def solve_chunk(first: int, last: int) -> None:
        began = time.perf_counter()
        rows, engine = solvable_part(problem, first, last, workers.settings)
        if not len(rows):
            stopped[first] = last - first
            return
        if own.given:
            engine = TorchEngine(own.applied(engine.links, problem, rows))
        fixed = engine.fixed_throughput

        def observe(iteration: Iteration) -> bool:
            with workers.lock:
                stopped[first] = last - first - iteration.running
                for observer in observers:
                    observer(
                        Progress(sum(stopped.values()), len(problem), first, iteration, fixed, rows, began)
                    )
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


def solvable_part(problem: Problem, first: int, last: int, settings: Settings) -> tuple[Tensor, Engine]:
    """The numbers of the solvable links in a chunk, and the engine of resolved settings on them."""
    part = problem if last - first == len(problem) else problem[first:last]
    links = Links.of(part.to(settings.device), settings.end_at_rest)
    valid = links.solvable().nonzero().view(-1)
    return first + valid, ENGINES[settings.engine](links if len(valid) == len(links) else links.select(valid))


def resolve(problem: Problem, settings: Settings, links: int | None = None) -> Settings:
    """`settings` with nothing left open: defaults filled in, and the device and engine chosen.

    `links` is the size of the whole run, where `problem` is only a part of it.
    """
    settings = settings.with_defaults()
    check_settings(problem, settings)
    if max(max(panel.region) for panel in limits_of(problem).panels) > SINGLE_UP_TO:
        settings = replace(settings, precision="double")
    settings = replace(settings, device=str(hardware.choose_device(settings.device, problem.theta_t.device)))
    return replace(settings, engine=choose_engine(problem, settings, links or len(problem)))


def check_settings(problem: Problem, settings: Settings) -> None:
    """Refuse settings that cannot serve this problem, or that need a missing package."""
    if settings.method == "bcd-mm" and settings.scheme in PLANNED and not is_papers_model(problem):
        raise InputError(
            "bcd-mm is the paper's algorithm, for one user in a far field that does not change with time or "
            "frequency. Use the method mm, fast or best."
        )
    if settings.end_at_rest and problem.steps < 2:
        raise InputError(
            "end_at_rest needs at least 2 steps, to start and to stop, but steps is 1. Raise steps."
        )
    if settings.method in MM_METHODS and settings.scheme in PLANNED:
        _check_qcqp(settings)


def _check_qcqp(settings: Settings) -> None:
    if settings.qcqp == "cvxpylayers" and find_spec("cvxpylayers") is None:
        raise InputError(
            "qcqp is 'cvxpylayers', which is not installed. Use the qcqp native, or run "
            "`pip install cvxpylayers`, which on this platform needs a C++ compiler."
        )
    if settings.qcqp_solver == "moreau" and settings.qcqp == "native":
        raise InputError("qcqp_solver is 'moreau', which serves cvxpylayers, but qcqp is 'native'. Drop one.")
    if settings.qcqp_solver == "moreau" and find_spec("moreau") is None:
        raise InputError(
            "qcqp_solver is 'moreau', which is not installed. Run `pip install moreau`, or use clarabel."
        )


def longest_stride(problem: Problem) -> float:
    """Wavelengths that an antenna can move along an axis in one step."""
    return max(panel.speed.largest for panel in limits_of(problem).panels) * problem.step


def doppler_spread(problem: Problem) -> float:
    """The largest difference in Hz between the shifts of two paths to one receiver."""
    if problem.doppler is None:
        return 0.0
    present = problem.path_response != 0
    present = (
        present if present.ndim == problem.doppler.ndim else present.any(-2)
    ) & problem.doppler.isfinite()
    high, low = (problem.doppler.mul(sign).masked_fill(~present, -np.inf).amax(-1) for sign in (1, -1))
    return max(0.0, float((high + low).detach().max()))


def warn_if_coarse(problem: Problem, schemes: Iterable[str]) -> None:
    """Warn if an antenna can pass through a fade between two samples of the rate."""
    stride = longest_stride(problem)
    if stride > (1 + 1e-9) / 8 and set(schemes) - {"fixed", "static"}:
        warnings.warn(
            f"An antenna can move {stride:.3g} wavelengths in one step, more than 1/8, so the samples of the "
            f"rate may miss fades. Use at least {np.ceil(8 * stride * problem.steps - 1e-6):.0f} steps.",
            stacklevel=4,
        )
    if (turns := doppler_spread(problem) * problem.step) > (1 + 1e-9) / 4:
        warnings.warn(
            f"The Doppler shifts turn two paths by {turns:.3g} cycles against each other in one step, more "
            "than 1/4, so the samples of the rate may miss fades. Shorten the duration, or use at least "
            f"{np.ceil(4 * turns * problem.steps - 1e-6):.0f} steps.",
            stacklevel=4,
        )
