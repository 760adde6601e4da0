"""A fixed number of steps of `mm` from one proposal, as a differentiable function."""

from typing import Any

import torch
from torch import Tensor

from ...core.links import Links, Plan
from ...engines.tensor import TorchEngine
from ...model.objectives.batch import BatchObjective
from ...model.objectives.function import ObjectiveFunction
from ...model.panel import SLACK
from ..starts import hold_still, plans_of
from .qcqp import Solver
from .spline_limits import Spline, spline_of
from .step import mm_step

_FIRST_DAMPING = 0.3  # more than `mm` takes: the longest steps change erratically with their start
_NUDGE = 1e-5  # share of a channel's size over which the objective's curvature is measured


def unrolled(links: Links, proposal: Tensor, steps: int, solve: Solver) -> tuple[Plan, Tensor]:
    """Feasible plans from positions (B, N + 1, M, 2) in wavelengths, and which links followed theirs, (B,).

    The first step also mends the limits that a proposal breaks. Where it cannot, as when two antennas pass
    through each other, the link starts from the proposal after feasibility restoration, which is a constant.
    """
    engine, spline = _TwiceDifferentiable(links), spline_of(links.limits)
    followed = torch.ones(len(links), dtype=torch.bool, device=proposal.device)
    if not spline.panels:
        return links.rest(), ~followed
    points = hold_still(links, spline.grid, spline.fitted(links, proposal)[:, None])[:, 0]
    damping = proposal.new_full([len(links)], _FIRST_DAMPING)
    moved = mm_step(engine, spline, points, damping, solve)
    if not (followed := moved.throughput.isfinite()).all():
        points = torch.where(followed[:, None, None, None], points, _restored(engine, spline, points))
        moved = mm_step(engine, spline, points, damping, solve)
    for _ in range(steps - 1):
        moved = mm_step(engine, spline, moved.points, moved.damping, solve)
    plan = plans_of(
        engine, spline.grid, moved.points[:, None], followed.new_ones(len(links), 1, len(links.panels))
    )
    with torch.no_grad():
        feasible = moved.throughput.isfinite() & (links.limits.worst_excess(*plan, 16) <= SLACK)
    return plan.where(feasible, links.rest()), followed & feasible


@torch.no_grad()
def _restored(engine: TorchEngine, spline: Spline, points: Tensor) -> Tensor:
    links, grid = engine.links, spline.grid
    inside = links.limits.project(links.start[:, None] + points) - links.start[:, None]
    restored, feasible = engine.restore(grid, engine.track(grid, inside[:, None]))
    rest = spline.fitted(links, links.rest().position)
    good = links.limits.per_antenna(feasible)[..., None]
    return spline.anchored(links, torch.where(good, restored[:, 0], rest))


class _TwiceDifferentiable(TorchEngine):
    """Its gradients are themselves differentiable, in the positions and in the channel."""

    def gradients(self, position: Tensor, times: Tensor | None = None) -> tuple[Tensor, Tensor]:
        links = self.links
        if isinstance(links.objective, ObjectiveFunction):  # autograd can differentiate its own gradient
            return super().gradients(position, times)
        matrix, pull_back = links.channel.linearise(*links.sides(position), links.instants(position, times))
        value, gradient = _ValueAndGradient.apply(matrix, links.objective)
        return value, pull_back(gradient)


class _ValueAndGradient(torch.autograd.Function):
    """`BatchObjective.gradient`. Its Hessian is symmetric, so going back is a difference of gradients."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, objective: BatchObjective) -> tuple[Tensor, Tensor]:
        value, gradient = objective.gradient(matrix.detach())
        ctx.objective = objective
        ctx.save_for_backward(matrix, gradient)
        return value, gradient

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, of_value: Tensor, of_gradient: Tensor) -> tuple[Tensor, None]:
        matrix, gradient = (value.detach() for value in ctx.saved_tensors)
        slot = tuple(range(2, matrix.ndim))
        size, length = (torch.linalg.vector_norm(x, dim=slot, keepdim=True) for x in (matrix, of_gradient))
        nudge = _NUDGE * size.clamp_min(1e-30) / length.clamp_min(1e-100)
        ahead, behind = (ctx.objective.gradient(matrix + side * of_gradient)[1] for side in (nudge, -nudge))
        return of_value.view_as(size) * gradient + (ahead - behind) / (2 * nudge), None
