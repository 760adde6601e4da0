"""One step of `mm`: a concave model of the throughput, its maximum within the limits, and a line search.

The model has the exact slope. Its curvature at each control point is the objective's Hessian there, with
every eigenvalue made negative, and damped. It need not lie below the throughput, so the line search tests
each step, and the damping grows when one has to be shortened.

The cost of a leg's length is bounded by the parabola that touches it there, as in iteratively reweighted
least squares.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ...engines.engine import Engine
from ...model.limits import constant
from ...model.panel import SLACK
from .qcqp import Solver
from .qcqp.joint import JointQcqp, Springs
from .spline_limits import Spline

_DAMPING = 1e-3, 1e4  # the least and the most, as shares of the typical curvature
_NUDGE = 0.005  # wavelengths over which the Hessian is measured
_NUDGES_AT_ONCE = 16  # so that the memory of the Hessian does not grow with the square of the antennas
_SHORTEST_LEG = 1e-4  # wavelengths; a shorter one gets the parabola of this length
_SIGN_ROUNDS = 12  # resolve eigenvalues down to about 1% of the largest

# Shares of the step to try, the last of which stays put, and what choosing each does to the damping.
_LENGTHS = torch.tensor([1, 1 / 2, 1 / 4, 1 / 16, 0], dtype=torch.float64, device="cpu")
_DAMPING_FACTORS = torch.tensor([1 / 2, 3, 8, 16, 64], dtype=torch.float64, device="cpu")


class Moved(NamedTuple):
    """B links after a step. All but `points` are (B,)."""

    points: Tensor  # (B, K + 1, M, 2)
    damping: Tensor  # for the next step
    throughput: Tensor  # bit/Hz, net of the cost of motion; −∞ unless the points are known to keep the limits
    promised: Tensor  # the model's rise over the whole step, in bit/Hz
    length: Tensor  # the furthest that a control point moved, in wavelengths
    curvature: Tensor  # the model's mean, in bit/s/Hz per wavelength²
    backtracks: Tensor  # how often the step was shortened; after 4, it was given up
    refused: Tensor  # whether the QCQP had no feasible answer


def mm_step(engine: Engine, spline: Spline, points: Tensor, damping: Tensor, solve: Solver) -> Moved:
    """From points that may break the limits. Differentiable if `engine.gradients` and `solve` are."""
    links, step = engine.links, engine.links.limits.step
    position = spline.at(spline.position, links, points)
    value, gradient = engine.gradients(position)
    free, basis = constant(spline.free, points), constant(spline.basis, points)
    slope = (basis.T @ (gradient * free).flatten(2)).unflatten(2, (-1, 2))
    hessian = _hessian(engine, spline, position, gradient)

    # The model is divided by a typical curvature, since solvers' tolerances are absolute.
    size = hessian.square().mean(1).sum((1, 2)) / free.numel() + gradient.square().mean((1, 2, 3))
    scale = (size + (1e-6 * value).square().mean(1) + 1e-60).sqrt()[:, None, None, None]
    identity = torch.eye(free.numel(), dtype=points.dtype, device=points.device)
    curvature = _absolute(hessian / scale) + damping[:, None, None, None] * identity
    # Each point takes the curvature of all the samples that it moves. By convexity that only adds to it.
    samples = basis.sum(0)[:, None, None]
    unit = scale * samples.mean()
    qcqp = JointQcqp(slope / unit, curvature * samples / samples.mean(), *spline.constraints(links, points))
    if links.motion_cost is not None:
        qcqp = _with_cost(qcqp, spline, points, links.motion_cost / (step * unit.flatten()))
    shift, refused = solve.joint(qcqp)
    shift = shift * free

    with torch.no_grad():
        lengths, moved = constant(_LENGTHS, points), (basis @ shift.flatten(2)).view_as(position)
        tried = position[:, None] + lengths[:-1, None, None, None] * moved[:, None]
        values = engine.values(tried.flatten(1, 2)).view(tried.shape[:3])
        throughput = step * torch.cat([values, value[:, None]], 1).sum(2)
        if links.motion_cost is not None:
            throughput = throughput - links.cost_of(torch.cat([tried, position[:, None]], 1))
        # The constraints are convex, so the whole step keeps them if its start does.
        inside = qcqp.excess(torch.zeros_like(shift)) <= SLACK
        allowed = inside[:, None] | ((lengths == 1) & ~refused[:, None])
        throughput, best = throughput.masked_fill(~allowed | throughput.isnan(), -torch.inf).max(1)
        promised = qcqp.rise(shift) * unit.flatten() * step
        length = lengths[best] * shift.norm(dim=-1).amax((1, 2))
        mean = (curvature * scale).diagonal(dim1=2, dim2=3).mean((1, 2))
    taken = torch.nn.functional.pad(lengths[best, None, None, None] * shift, (0, 0, 0, 0, 1, 0))
    damping = (damping * constant(_DAMPING_FACTORS, points)[best]).clamp(*_DAMPING)
    return Moved(points + taken, damping, throughput, promised, length, mean, best, refused)


def _with_cost(qcqp: JointQcqp, spline: Spline, points: Tensor, cost: Tensor) -> JointQcqp:
    """`cost`, (B,), is that of a wavelength, in the unit of the QCQP's objective."""
    vectors = spline.charged_legs
    legs = constant(vectors.of_antennas, points) @ points.diff(dim=1)
    stiffness = cost[:, None, None] * (legs.square().sum(-1) + _SHORTEST_LEG**2).rsqrt()
    slope = qcqp.slope - vectors.pull_back(stiffness[..., None] * legs) * constant(spline.free, points)
    return replace(qcqp, slope=slope, springs=(Springs(vectors, stiffness),))


def _hessian(engine: Engine, spline: Spline, position: Tensor, gradient: Tensor) -> Tensor:
    """Of the objective where each control point counts most, (B, K, 2M, 2M), by differences of gradients."""
    samples, times, nudges = _probes(spline)
    samples, nudges = constant(samples, position), constant(nudges, position)
    changes = []
    for some in nudges.split(_NUDGES_AT_ONCE):
        probes = position[:, None, samples] + _NUDGE * some[:, None]
        nudged = engine.gradients(probes.flatten(1, 2), times)[1].view_as(probes)
        changes.append(nudged - gradient[:, None, samples])
    change = torch.cat(changes, 1)
    free = constant(spline.free, position)
    hessian = torch.einsum("ci,bckj->bkij", nudges.flatten(1), (change * free).flatten(3)) / _NUDGE
    return (hessian + hessian.mT) / 2


@lru_cache(maxsize=64)
def _probes(spline: Spline) -> tuple[Tensor, Tensor, Tensor]:
    """The sample that stands for each point, (K,), its time, and a unit move of each free coordinate."""
    numbers = torch.arange(len(spline.basis), dtype=torch.float64)
    samples = (numbers @ spline.basis / spline.basis.sum(0)).round().long()
    free = spline.free.flatten()
    return samples, spline.limits.times[samples], free.diag()[free > 0].unflatten(1, (-1, 2))


def _absolute(matrix: Tensor) -> Tensor:
    """Symmetric matrices with each eigenvalue made positive, by the Newton-Schulz iteration for their sign.

    Unlike `eigh`, it is smooth at repeated eigenvalues, never raises and never waits for the device.
    """
    sign = matrix * (matrix.square().sum((-2, -1), keepdim=True) + 1e-12).rsqrt()
    for _ in range(_SIGN_ROUNDS):
        sign = 1.5 * sign - 0.5 * sign @ sign @ sign
    absolute = sign @ matrix
    return (absolute + absolute.mT) / 2
