"""Turn the user's `warm_start` into a start for the solvers."""

import copy
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from ..core.problem import Problem
from ..core.settings import PLANNED, Settings
from ..core.solution import STATES, Solution, tensors
from ..core.system_model import SystemModel
from ..engines.engine import Engine
from ..io.home import expand_home
from ..io.store.model_file import load_model
from ..io.store.shards import load_solution
from ..learn.model import Model
from ..learn.propose import Proposer
from ..model.errors import InputError
from ..solvers.starts import GivenTrajectory, Start
from .positions import joined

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
        return _given(*(joined(problem, tensors(start), state, system.panels) for state in STATES[:2]))
    if isinstance(start, tuple | list):
        pair = dict(zip(("position_tx", "position_rx"), start, strict=True))
        return _given(joined(problem, pair, "position", system.panels))
    if start == "none" or (start == "auto" and settings.scheme not in PLANNED):
        return _NONE
    if not system.is_papers:
        if start == "auto":
            return _NONE
        raise InputError(
            "The model cannot propose here: it knows only one user's rate, in a far field that does not "
            f"change with time or frequency.{system.beyond_paths} Use the warm start none or auto."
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


def _given(*given: Tensor) -> Choice:
    motion = [value.detach() for value in given]

    def of(rows: Tensor, engine: Engine) -> Start:
        return GivenTrajectory(
            engine.links, *(value[rows.to(value.device)].to(rows.device) for value in motion)
        )

    return Choice("given", of)
