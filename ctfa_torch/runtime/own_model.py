"""The caller's objective, channel and constraints: take them, and try them before any work."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import torch

from ..core.links import Links
from ..core.problem import Problem
from ..core.solution import Solution
from ..core.stored_model import StoredModel
from ..core.system_model import SystemModel
from ..engines.tensor import TorchEngine
from ..io.user_code import UserFiles, located_errors, names_code
from ..model.errors import InputError
from ..model.objectives.penalised import Penalised
from .transmission import transmission, usual_axes

_LOOKED_AT = 64  # links, among which two that can be solved are tried


@dataclass(frozen=True)
class OwnModel:
    """What a caller gave as `objective`, `channel` and `constraints`, for any problem."""

    listed: str | None = None  # the name of a built-in objective
    objective: Any = None
    channel: Any = None
    constraints: tuple[Any, ...] = ()
    sources: Mapping[Path, bytes] = field(default_factory=dict)  # of the files that they were loaded from

    @classmethod
    def of(cls, objective: Any = None, channel: Any = None, constraints: Any = ()) -> Self:
        """Each may be `FILE.py:NAME`, which runs that file. `objective` may also name a built-in."""
        if isinstance(objective, cls):  # the command line has loaded all three
            return objective
        files = UserFiles()

        def loaded(given: Any) -> Any:
            return files.load(given) if isinstance(given, str) else given

        listed = objective if isinstance(objective, str) and not names_code(objective) else None
        if not isinstance(constraints, list | tuple):
            constraints = () if constraints is None else (constraints,)
        own = loaded(objective) if listed is None else None
        return cls(listed, own, loaded(channel), tuple(map(loaded, constraints)), files.sources)

    @property
    def functions(self) -> dict[str, Any]:
        """Those that were given, by their role."""
        roles = {"objective": self.objective, "channel": self.channel}
        roles |= {f"constraint {number}": each for number, each in enumerate(self.constraints, 1)}
        return {role: function for role, function in roles.items() if function is not None}

    def apply(self, problem: Problem) -> tuple[Problem, SystemModel]:
        """The problem with any built-in objective as its key, and its model."""
        if self.listed is not None and self.listed != (problem.objective or "rate"):
            problem = problem.replace(objective=self.listed)
        with self.located_errors():
            return problem, SystemModel.of(problem, self.objective, self.channel, self.constraints)

    def stored(self, problem: Problem, solution: Solution) -> StoredModel:
        """The model of a solution of this problem. It has the solution's built-in objective by default."""
        if problem.objective is None and self.listed is None and solution.problem.objective is not None:
            problem = problem.replace(objective=solution.problem.objective)
        return StoredModel.of(*self.apply(problem), solution.model, self.listed is not None)

    def located_errors(self) -> AbstractContextManager[None]:
        """Inside it, an error in one of the files becomes an `InputError` that names the line."""
        return located_errors(self.sources)


BUILT_IN = OwnModel()


def try_model(problem: Problem, model: SystemModel, device: str) -> None:
    """Call its functions on the first links at their start."""
    links = Links.of(problem[:_LOOKED_AT].to(device), model=model)
    rows = links.solvable().nonzero()[:2, 0]
    if not len(rows):
        return
    links = links.select(rows)
    position = links.start[:, None].repeat(1, 3, 1, 1)
    with torch.enable_grad():
        objective, matrix = links.slots(position.requires_grad_())
        _check_axes(problem, model, tuple(matrix.shape))
        value = objective.terms()[0].value(matrix)
        margins = objective.margins(matrix) if isinstance(objective, Penalised) else []
    if "objective" in model.own and not value.requires_grad and matrix.requires_grad:
        raise InputError("objective has no gradient in the positions. Use torch operations throughout.")
    if "channel" in model.own and not matrix.requires_grad:
        raise InputError("channel has no gradient in the positions. Use torch operations throughout.")
    for constraint, margin in zip(model.constraints, margins, strict=True):
        if not margin.requires_grad:
            raise InputError(
                f"{constraint.name} has no gradient in the positions. Use torch operations throughout."
            )
    total = value.sum() + sum(margin.sum() for margin in margins)
    if (model.own or margins) and total.requires_grad:
        try:
            torch.autograd.grad(total, position, allow_unused=True)
        except RuntimeError as error:
            cause = str(error).partition(" Hint:")[0].strip().rstrip(".")
            raise InputError(f"Autograd cannot differentiate your functions: {cause}.") from error
    with torch.no_grad():
        transmission(problem, model, TorchEngine(links), position.detach())


def _check_axes(problem: Problem, model: SystemModel, found: tuple[int, ...]) -> None:
    """Only the caller's own objective can know what to make of any shape."""
    if "objective" in model.own:
        return
    wanted = (*found[:2], *usual_axes(problem), problem.n_rx, problem.n_tx)
    if len(found) == len(wanted) and found[:-2] == wanted[:-2]:
        rows, columns = found[-2:]
        if columns >= problem.n_tx and (rows >= problem.n_rx if model.has_rate else rows == problem.n_rx):
            return
    more = "rows or columns" if model.has_rate else "columns"
    raise InputError(
        f"channel returned shape {found}, but this problem's has {wanted}. For {model.objective.name} it may "
        f"have more {more}; any other shape needs an objective of your own."
    )
