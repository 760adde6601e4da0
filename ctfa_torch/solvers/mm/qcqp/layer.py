"""The convex step of `bcd-mm` through cvxpylayers, with gradients."""

from functools import lru_cache, partial

import cvxpy as cp
import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ....core.settings import LayerSolver
from .clarabel_solver import FAR
from .compilation import half_plane_values, half_planes, linear_term
from .layers import Layer, layer_of
from .problem import Discs, Qcqp, discs_of, relax_overlap
from .scope import Scope, widening

_GAP = 1e-6


def best_velocity(qcqp: Qcqp, solver: LayerSolver = "clarabel") -> Tensor:
    """Velocities (2, N + 1, B), unchecked. Differentiable."""
    return widening(qcqp, partial(_solve, solver=solver))


def _solve(qcqp: Qcqp, scope: Scope, solver: LayerSolver) -> Tensor:
    panel, limits, (position, velocity) = qcqp.panel, qcqp.limits, qcqp.current
    # Solvers' tolerances are absolute, so the unknowns are changes, in units of each link's own step.
    unit, here = qcqp.pull().detach().sqrt(), position[:, 1:]
    weight = (qcqp.weight[1:] / qcqp.weight[1:].mean(0)).expand_as(here)
    speed, acceleration = panel.max_speed * limits.step, panel.max_acceleration * limits.step**2

    def in_units(room: Tensor) -> Tensor:
        return (relax_overlap(room) / unit).clamp_max(FAR)

    values = [weight.flatten(0, 1), (weight * (qcqp.target[:, 1:] - here) / unit).flatten(0, 1)]
    values += [velocity[:, 1:] * (limits.step / speed), unit / speed]
    if scope >= Scope.ACCELERATION:
        values += [velocity.diff(dim=1) * (limits.step / acceleration), unit / acceleration]
    if scope >= Scope.REGION:
        values.append(in_units(qcqp.walls(here)))
    values = [value.movedim(-1, 0) for value in values]
    if len(qcqp.room):
        normal, room = qcqp.normal[:, :, 1:].permute(3, 0, 2, 1), in_units(qcqp.room[:, 1:]).movedim(-1, 0)
        values += half_plane_values(normal.flatten(1, 2), room.flatten(1))
    discs = discs_of(panel, scope >= Scope.ACCELERATION)
    layer = _layer(limits.steps, len(qcqp.room), limits.end_at_rest, discs, scope, solver)
    change = layer(*values).movedim(0, -1) * (unit / limits.step)
    return velocity + torch.nn.functional.pad(change, (0, 0, 1, 0))


@lru_cache(maxsize=32)
def _layer(
    steps: int, others: int, end_at_rest: bool, discs: Discs, scope: Scope, solver: LayerSolver
) -> Layer:
    """Compiled once for each shape. Its parameters are in the order of `_solve`'s values."""
    parameters: list[cp.Parameter] = []

    def parameter(*shape: int, nonneg: bool = False) -> cp.Parameter:
        parameters.append(cp.Parameter(shape, nonneg=nonneg))
        return parameters[-1]

    flat, change = cp.Variable(2 * steps), cp.Variable((2, steps))
    shift = cp.reshape(flat, (2, steps), order="C")
    weight, pull = parameter(2 * steps, nonneg=True), parameter(2 * steps)
    gain, definition = linear_term(pull, flat)
    shifts, changes = (cp.hstack([np.zeros((2, 1)), value]) for value in (shift, change))
    constraints = [definition, cp.diff(shifts, axis=1) == (change + changes[:, :-1]) / 2]
    shares = [parameter(2, steps) + parameter() * change]
    if scope >= Scope.ACCELERATION:
        shares.append(parameter(2, steps) + parameter() * cp.diff(changes, axis=1))
    constraints += [cp.SOC(np.ones(steps), np.diag(scale) @ shares[kind]) for kind, scale in discs]
    if scope >= Scope.REGION:
        constraints.append(cp.vstack([shift, -shift]) <= parameter(4, steps))
    if others:
        apart, of_planes = half_planes(sparse.vstack([sparse.eye(steps)] * others, "csr"), shift.T)
        constraints.append(apart)
        parameters += of_planes
    if end_at_rest:
        constraints.append(change[:, -1] == 0)
    cost = cp.quad_form(flat, cp.diag(weight)) / 2 - gain
    return layer_of(cost, constraints, parameters, [change], solver, _GAP)
