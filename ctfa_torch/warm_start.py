"""Turn the user's `warm_start` into a start for the solvers."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import checks
from .errors import InputError
from .problem import Problem
from .settings import Settings
from .solution import Solution
from .solvers.links import Links
from .solvers.starts import Given, Start

WarmStart = str | os.PathLike | Solution | tuple[Any, Any] | None


class Choice(NamedTuple):
    kind: str  # none, learned or given
    of: Callable[[Tensor, Links], Start]  # the start of the links with these numbers


_NONE = Choice("none", lambda rows, links: None)


def choose_start(problem: Problem, settings: Settings, warm_start: WarmStart) -> Choice:
    if isinstance(warm_start, Solution):
        positions = warm_start.position_tx, warm_start.position_rx
        return _given(problem, positions, (warm_start.velocity_tx, warm_start.velocity_rx))
    if isinstance(warm_start, tuple | list) and len(warm_start) == 2:
        return _given(problem, warm_start)
    if warm_start in (None, "none", "auto"):
        return _NONE
    raise InputError(
        f"warm_start is {warm_start!r}; give auto, none, learned, a model, a result, or positions (tx, rx)."
    )


def _given(problem: Problem, position: Any, velocity: Any = None) -> Choice:
    def joined(pair: Any) -> Tensor:
        tx, rx = (checks.tensor("warm_start", value, problem.theta_t.device) for value in pair)
        samples = max(2, tx.shape[1] if tx.ndim > 1 else 0)
        wanted = (len(problem), samples, problem.n_tx, 2), (len(problem), samples, problem.n_rx, 2)
        if (tx.shape, rx.shape) != wanted:
            raise InputError(
                f"The warm start has shapes {tuple(tx.shape)} and {tuple(rx.shape)}, but this problem needs "
                f"{wanted[0]} and {wanted[1]}: links × samples × antennas × 2. Start from a plan for the same links."
            )
        return torch.cat([tx, rx], 2).detach() / problem.wavelength

    motion = [joined(pair) for pair in (position, velocity) if pair is not None]

    def of(rows: Tensor, links: Links) -> Start:
        return Given(*(value[rows.to(value.device)].to(rows.device) for value in motion))

    return Choice("given", of)
