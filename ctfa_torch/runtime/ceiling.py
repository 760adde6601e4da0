"""Search for the best layout within reach at each sample, chunk by chunk."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.links import on_one_axis
from ..core.model_info import USUAL
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import Solution, tensors
from ..core.stored_model import asked_for
from ..core.system_model import SystemModel
from ..core.torch_state import plain_torch
from ..model.errors import InputError
from ..solvers.search.reachable import reachable_rates
from .own_model import OwnModel
from .resolve import set_up
from .verify import check_shapes
from .workers import Workers


@plain_torch()
def ceiling(problem: Problem, solution: Solution | None, own: OwnModel, seed: int, device: str) -> Tensor:
    """As the public `ceiling`. It leaves constraints out, since they can only lower it."""
    with own.located_errors():
        return _search(*_model(problem, solution, replace(own, constraints=())), solution, seed, device)


def _model(problem: Problem, solution: Solution | None, own: OwnModel) -> tuple[Problem, SystemModel]:
    if solution is None:
        return own.apply(problem)
    stored = own.stored(problem, solution)
    if not stored.can_score:
        needed = asked_for(stored.missing_to_score)
        raise InputError(f"The solution was solved for a model of your own. Give {needed}.")
    check_shapes(stored.problem, tensors(solution), stored.info)
    return stored.problem, stored.model


def _search(
    problem: Problem, model: SystemModel, solution: Solution | None, seed: int, device: str
) -> Tensor:
    rates = problem.snr_db.new_full((len(problem), problem.steps + 1), torch.nan)
    workers = Workers(set_up(problem, Settings(method="best", seed=seed, device=device), model=model))
    same = solution is not None and solution.model == USUAL and model.hand_written

    @torch.no_grad()
    def search(first: int, last: int) -> None:
        rows, engine = workers.setup.solvable_part(first, last)
        if not len(rows) or workers.interrupted:
            return
        if solution is None:
            found = reachable_rates(engine, seed)
        else:
            part = solution[rows]
            plan = on_one_axis("position", tensors(part), problem.wavelength, model.panels).to(
                engine.links.start
            )
            # Its own rates may be those of another objective.
            planned = part.rate.to(plan) if same else engine.links.values(plan)
            found = reachable_rates(engine, seed, plan).maximum(planned)
        rates[rows.to(rates.device)] = found.to(rates.device)

    workers.run(search)
    if workers.interrupted:
        raise KeyboardInterrupt
    return rates
