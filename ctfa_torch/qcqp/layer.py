"""The cvxpylayers back end: Clarabel on one link at a time, on the CPU, with gradients."""

from functools import lru_cache

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from ..physics.limits import Limits
from .problem import FEASIBLE, Qcqp, forgive

# The default, SCS, breaks the speed limit by 1e-3 and lets one bad row raise for the whole batch.
_CLARABEL = {"solve_method": "Clarabel"}


def best_velocity(qcqp: Qcqp) -> Tensor:
    """Velocities (2, N + 1, B), unchecked: the layer reports no status. Differentiable."""
    velocity, limits = qcqp.current.velocity, qcqp.limits
    rows = (qcqp.worth_solving() & qcqp.room.sum((0, 1)).isfinite()).nonzero()[:, 0]
    if not len(rows):
        return velocity
    qcqp = qcqp.select(rows)
    # Lengths are shifts from the current motion, in strides at full speed, to keep the solver's scales even.
    stride, here = limits.max_speed * limits.step, qcqp.current.position[:, 1:]
    root = (qcqp.weight[1:] / qcqp.weight[1:].sum(0)).clamp_min(1e-30).sqrt()
    values = [
        root.expand_as(here),
        root * (qcqp.target[:, 1:] - here) / stride,
        qcqp.current.velocity / limits.max_speed,
        (forgive(here) + FEASIBLE / 2) / stride,
        (forgive(limits.region_side - here) + FEASIBLE / 2) / stride,
    ]
    if len(qcqp.room):
        values += [*qcqp.normal[:, :, 1:].unbind(1), (forgive(qcqp.room[:, 1:]) + FEASIBLE / 2) / stride]
    layer = _layer(limits, len(qcqp.room))
    (found,) = layer(*(value.movedim(-1, 0).cpu() for value in values), solver_args=dict(_CLARABEL))
    found = found.movedim(0, -1).to(velocity.device) * limits.max_speed
    if limits.end_at_rest:
        found = torch.cat([found[:, :-1], torch.zeros_like(found[:, -1:])], 1)
    return velocity.index_copy(2, rows, torch.cat([qcqp.current.velocity[:, :1], found], 1))


@lru_cache(maxsize=32)
def _layer(limits: Limits, others: int) -> CvxpyLayer:
    """Compiled once for each shape and set of limits. It stays out of any module, which it would break."""
    shape = 2, limits.steps
    shift, velocity = cp.Variable(shape), cp.Variable(shape)
    root, target, below, above = (cp.Parameter(shape) for _ in range(4))
    current = cp.Parameter((2, limits.steps + 1))
    parameters = [root, target, current, below, above]
    shifts = cp.hstack([np.zeros((2, 1)), shift])
    velocities = cp.hstack([current[:, :1], velocity])
    change = velocities - current
    most_change = limits.max_acceleration * limits.step / limits.max_speed
    constraints = [
        cp.diff(shifts, axis=1) == (change[:, 1:] + change[:, :-1]) / 2,
        -shift <= below,
        shift <= above,
        cp.SOC([1] * limits.steps, velocity),
        cp.SOC([1] * limits.steps, cp.diff(velocities, axis=1) / most_change),
    ]
    if others:
        x, y, room = (cp.Parameter((others, limits.steps)) for _ in range(3))
        parameters += [x, y, room]
        constraints += [
            cp.multiply(x[k], shift[0]) + cp.multiply(y[k], shift[1]) <= room[k] for k in range(others)
        ]
    if limits.end_at_rest:
        constraints.append(velocity[:, -1] == 0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(root, shift) - target)), constraints)
    return CvxpyLayer(problem, parameters, [velocity], solver="DIFFCP")
