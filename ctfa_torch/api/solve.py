"""`solve`: a problem in, a solution out."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import Solution
from ..model.errors import InputError
from ..runtime import solve as runtime
from ..runtime.own_model import OwnModel
from ..runtime.progress import shown_on
from ..runtime.warm_start import WarmStart
from ..solvers.loop import Progress


def solve(
    problem: Problem,
    settings: Settings | None = None,
    *,
    warm_start: WarmStart = "auto",
    progress: Callable[[Progress], None] | bool | None = None,
    logdir: str | os.PathLike | None = None,
    log_links: Sequence[int] = (),
    objective: Any = None,
    channel: Any = None,
    constraints: Any = (),
    **changes: Any,
) -> Solution:
    """Plan every link's trajectories and covariances for the most throughput.

    Args:
        problem: The links and their limits.
        settings: How to solve. Any of its fields may be given as a keyword instead: `method="best"`.
        warm_start: `auto`, `none`, `learned`, the path of a model or a result file, a `Solution`, or
            positions `(tx, rx)` in m, each (B, samples, antennas, 2) and evenly spaced over the duration.
        progress: Called after each iteration, from one thread at a time. `True` shows a bar.
        logdir: A folder for TensorBoard events.
        log_links: The numbers of links that get curves there, beside the worst, the median and the best.
        objective: Maximise this in place of the rate: the name of a built-in, an `Objective`, or a function.
            That takes H/σ, (B, S, ..., N_r, N_t), for S slots of B links, and returns (B, S), or that and
            the covariances or precoders that reach it.
        channel: Use this H in place of the paths': a `Channel`, or a function of `position_tx` and
            `position_rx` in m, as `ctfa_torch.channel` is.
        constraints: What the plan must keep at every sample, beside the limits of motion.
            docs/own-models.md describes all three. Each may also be given as `FILE.py:NAME`.

    Raises:
        InputError: For settings that cannot be met. A bad link only gets the status `invalid_input`.
        Interrupted: On Ctrl-C, with the plans found so far.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a Problem, from `load` or `generate`.")
    settings = replace(settings, **changes) if settings else Settings(**changes)
    if progress and progress is not True and not callable(progress):
        raise InputError(f"progress is {progress!r:.60}; give True for a bar, or a function such as print.")
    own = OwnModel.of(objective, channel, constraints)
    with ExitStack() as stack:
        if progress is True:
            from tqdm import tqdm

            progress = shown_on(stack.enter_context(tqdm(total=len(problem), miniters=0)), settings)
        return runtime.solve(
            problem,
            settings,
            own=own,
            warm_start=warm_start,
            progress=progress or None,
            logdir=logdir,
            log_links=log_links,
        )
