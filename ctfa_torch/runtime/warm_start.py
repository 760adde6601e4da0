"""Turn the user's `warm_start` into a start for the solvers."""

import copy
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..core import checks
from ..core.errors import InputError
from ..core.problem import Problem
from ..core.settings import PLANNED, Settings
from ..core.solution import Solution
from ..core.system_model import SystemModel
from ..engines.engine import Engine
from ..io.home import expand_home
from ..io.store.model_file import load_model
from ..io.store.shards import load_solution
from ..learn.model import Model
from ..learn.propose import Proposer
from ..solvers.starts import GivenTrajectory, Start

WarmStart = str | os.PathLike | Solution | Model | tuple[Any, Any] | None


class Choice(NamedTuple):
    kind: str  # none, learned or given
    of: Callable[[Tensor, Engine], Start]  # the start of the links with these numbers


_REMEDY = "give auto, none, learned, the path of a model or of a result, or positions (tx, rx)."
_NONE = Choice("none", lambda rows, engine: None)


def choose_start(
    problem: Problem, settings: Settings, warm_start: WarmStart, system: SystemModel | None = None
) -> Choice:
    """The start for resolved settings. A bad one is refused even by a baseline, which takes no start."""
    choice = _choose(problem, settings, opened(warm_start), system or SystemModel.of(problem))
    return choice if settings.scheme in PLANNED else _NONE


def opened(warm_start: WarmStart) -> WarmStart:
    """A warm start with its file read, so that it can travel to a worker. A folder stays a `Path`."""
    if isinstance(warm_start, Solution | Model) or (
        isinstance(warm_start, tuple | list) and len(warm_start) == 2
    ):
        return warm_start
    if isinstance(warm_start, str | None) and warm_start in (None, "auto", "none", "learned"):
        return warm_start or "none"
    if not isinstance(warm_start, str | os.PathLike) or warm_start == "":
        raise InputError(f"warm_start is {warm_start!r:.60}; {_REMEDY}")
    try:
        (path := expand_home(warm_start)).stat()
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"warm_start is {str(warm_start)!r}, and there is no such file; {_REMEDY}") from None
    if path.is_dir():
        return path
    return load_solution(path) if path.suffix.lower() in (".npz", ".mat") else load_model(path)


def _choose(problem: Problem, settings: Settings, start: WarmStart, system: SystemModel) -> Choice:
    if isinstance(start, Path):
        start = load_solution(start)
    if isinstance(start, Solution):
        return _given(problem, (start.position_tx, start.position_rx), (start.velocity_tx, start.velocity_rx))
    if isinstance(start, tuple | list):
        return _given(problem, start)
    if start == "none" or (start == "auto" and settings.scheme not in PLANNED):
        return _NONE
    if not system.is_papers:
        if start == "auto":
            return _NONE
        raise InputError(
            "The model cannot propose here: it knows only one user's rate, in a far field that does not "
            "change with time or frequency. Use the warm start none or auto."
        )
    model = start if isinstance(start, Model) else load_model("learned")
    return _learned(problem, settings, model, asked=start != "auto")


def _learned(problem: Problem, settings: Settings, model: Model, asked: bool) -> Choice:
    if misfit := model.misfit(problem):
        if not asked:
            return _NONE
        warnings.warn(
            f"The model may propose poorly here: {misfit}. Compare with the warm start none, or "
            "fine-tune the model on links like these with `ctfa train --init`.",
            stacklevel=6,
        )
    network = model.network if settings.device == "cpu" else copy.deepcopy(model.network).to(settings.device)
    return Choice("learned", lambda rows, engine: Proposer(engine, network, settings))


def joined(problem: Problem, pair: Any, name: str = "warm start") -> Tensor:
    """A user's `(tx, rx)` in m or m/s as one tensor in wavelengths, (B, samples, M, 2)."""
    tx, rx = (checks.tensor(name.replace(" ", "_"), value, problem.theta_t.device) for value in pair)
    samples = max(2, tx.shape[1] if tx.ndim > 1 else 0)
    wanted = tuple((len(problem), samples, *at.shape[1:]) for at in (problem.start_tx, problem.start_rx))
    if (tx.shape, rx.shape) != wanted:
        raise InputError(
            f"The {name} has shapes {tuple(tx.shape)} and {tuple(rx.shape)}, but this problem needs "
            f"{wanted[0]} and {wanted[1]}: links × samples × antennas × 2. "
            "Start from a plan for the same links."
        )
    return torch.cat([tx, rx.flatten(2, -2)], 2) / problem.wavelength


def _given(problem: Problem, position: Any, velocity: Any = None) -> Choice:
    motion = [joined(problem, pair).detach() for pair in (position, velocity) if pair is not None]

    def of(rows: Tensor, engine: Engine) -> Start:
        return GivenTrajectory(
            engine.links, *(value[rows.to(value.device)].to(rows.device) for value in motion)
        )

    return Choice("given", of)
