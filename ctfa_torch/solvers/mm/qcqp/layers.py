"""A CVXPY problem as a cvxpylayers layer, with either solver behind it."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from ....core.settings import LayerSolver
from .clarabel_solver import Clarabel
from .compilation import SparseProblem

# Each link's optimal unknowns, joined, from its parameters. The link axis is first. Differentiable.
Layer = Callable[..., Tensor]


def layer_of(
    cost: cp.Expression,
    constraints: list[cp.Constraint],
    parameters: list[cp.Parameter],
    unknowns: list[cp.Variable],
    solver: LayerSolver,
    gap: float,
) -> Layer:
    """Minimises `cost` to a relative duality `gap`. In a module, it would break copying and saving."""
    problem = SparseProblem(cp.Minimize(cost), constraints)
    if solver == "clarabel":
        on_cpu = CvxpyLayer(problem, parameters, unknowns, solver=Clarabel(gap))
        return lambda *values: torch.cat(on_cpu(*(value.cpu() for value in values)), 1).to(values[0].device)
    # Links leave the batch as they converge, and Moreau would remark on that each time.
    warnings.filterwarnings("ignore", "Batch size has changed|backward_with_mode: batch size")
    tolerances = {"tol_gap_rel": gap, "tol_gap_abs": gap / 100, "tol_feas": min(gap, 1e-8)}
    options: dict[str, Any] = {"solver": "ipm", "ipm_settings": tolerances}
    batched = CvxpyLayer(problem, parameters, unknowns, solver="MOREAU", solver_args=options)
    return lambda *values: _plain(torch.cat(batched(*values), 1), values)


def _plain(answer: Tensor, values: tuple[Tensor, ...]) -> Tensor:
    """Moreau's answer asks for gradients even if no value does."""
    return answer if any(value.requires_grad for value in values) else answer.detach()
