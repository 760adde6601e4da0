"""Try a model that is written in torch, so that a mistake in it shows at once."""

import torch

from ..core.errors import InputError
from ..core.links import Links
from ..core.problem import Problem
from ..core.solution import shapes
from ..core.system_model import SystemModel


def try_model(problem: Problem, model: SystemModel, device: str) -> None:
    """Call its functions on the first links at their start."""
    links = Links.of(problem[:2].to(device), model=model)
    rows = links.solvable().nonzero()[:, 0]
    if not len(rows):
        return
    links = links.select(rows)
    position = links.start[:, None].repeat(1, 3, 1, 1)
    with torch.enable_grad():
        objective, matrix = links.slots(position.requires_grad_())
        _check_axes(problem, model, tuple(matrix.shape))
        value, sent = objective.transmit(matrix)
    for name, result in ("channel", matrix), ("objective", value):
        if name in model.own and not result.requires_grad:
            raise InputError(f"{name} has no gradient in the positions. Use torch operations throughout.")
    name = "precoder" if problem.users else "covariance"
    if tuple(sent.shape) != (wanted := (len(rows), 3, *shapes(problem)[name][1:])):
        raise InputError(f"objective returned a {name} of shape {tuple(sent.shape)}; it must be {wanted}.")


def _check_axes(problem: Problem, model: SystemModel, found: tuple[int, ...]) -> None:
    wanted = (*found[:2], *filter(None, (problem.subcarriers, problem.users)), problem.n_rx, problem.n_tx)
    more_rows = "objective" in model.own and not problem.users
    if found != wanted and not (more_rows and found[:-2] + found[-1:] == wanted[:-2] + wanted[-1:]):
        raise InputError(
            f"channel returned shape {found}, but this problem's has {wanted}. Only for one user and "
            "your own objective may it have more rows."
        )
