"""The convex step of `mm` through cvxpylayers, with gradients."""

from functools import lru_cache
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ....core.settings import LayerSolver
from ....model.panel import SLACK
from .clarabel_solver import FAR
from .compilation import half_plane_values, half_planes, linear_term
from .joint import JointQcqp, Vectors
from .layers import Layer, layer_of

_NEAR = 0.4  # few steps use more room than this


def best_shift(qcqp: JointQcqp, solver: LayerSolver, gap: float) -> Tensor:
    """Shifts (B, K, M, 2), unchecked.

    The first try leaves out the distant half-planes. An answer that breaks none is optimal all the same.
    """
    near = qcqp.with_room(*(planes.room.masked_fill(planes.room > _NEAR, FAR) for planes in qcqp.planes))
    shift = _solve(near, solver, gap)
    again = (qcqp.excess(shift.detach()) > SLACK).nonzero()[:, 0]
    return shift.index_copy(0, again, _solve(qcqp.select(again), solver, gap)) if len(again) else shift


def _solve(qcqp: JointQcqp, solver: LayerSolver, gap: float) -> Tensor:
    planes = tuple((own.vectors, own.room.shape[1]) for own in qcqp.planes)
    discs, springs = (tuple(own.vectors for own in kind) for kind in (qcqp.discs, qcqp.springs))
    layer = _layer(planes, discs, springs, solver, gap)
    normal = torch.cat([own.normal.flatten(1, 3) for own in qcqp.planes], 1)
    room = torch.cat([own.room.flatten(1) for own in qcqp.planes], 1)
    current = [own.current.flatten(1, 2) for own in qcqp.discs]
    terms = chain(*zip(qcqp.slope.flatten(2).unbind(1), qcqp.curvature.unbind(1), strict=True))
    roots = [own.stiffness.sqrt().flatten(1).repeat_interleave(2, 1) for own in qcqp.springs]
    return layer(*half_plane_values(normal, room), *current, *terms, *roots).view_as(qcqp.slope)


@lru_cache(maxsize=16)
def _layer(
    planes: tuple[tuple[Vectors, int], ...],
    discs: tuple[Vectors, ...],
    springs: tuple[Vectors, ...],
    solver: LayerSolver,
    gap: float,
) -> Layer:
    """Compiled once for each set of limits. `planes` has each kind's vectors, and its number of faces."""
    points, width = planes[0][0].of_points.shape[1], 2 * planes[0][0].of_antennas.shape[1]
    # CVXPY would copy any argument of a quadratic form that is not a whole variable.
    shifts = [cp.Variable(width) for _ in range(points)]
    plane_shifts = cp.reshape(cp.hstack(shifts), (-1, 2), order="C")

    bounded = _blend(*(vectors for vectors, faces in planes for _ in range(faces)))
    inside, parameters = half_planes(bounded, plane_shifts)
    constraints = [inside]
    for vectors in discs:
        change = _blend(vectors) @ plane_shifts
        parameters.append(current := cp.Parameter(change.shape))
        constraints.append(cp.SOC(np.ones(change.shape[0]), current + change, axis=1))
    terms = []
    for shift in shifts:
        slope, curvature = cp.Parameter(width), cp.Parameter((width, width))
        rise, definition = linear_term(slope, shift)
        terms.append(cp.quad_form(shift, cp.psd_wrap(curvature)) / 2 - rise)
        parameters += [slope, curvature]
        constraints.append(definition)
    for vectors in springs:
        change = cp.vec(_blend(vectors) @ plane_shifts, order="C")
        parameters.append(root := cp.Parameter(change.shape))
        stretch = cp.Variable(change.shape)
        terms.append(cp.sum_squares(stretch) / 2)
        constraints.append(stretch == cp.multiply(root, change))
    return layer_of(cp.sum(terms), constraints, parameters, shifts, solver, gap)


def _blend(*kinds: Vectors) -> Any:
    """The CSR matrix that gives the vectors of these kinds from the K·M control points."""
    blocks = [sparse.kron(own.of_points.numpy(), own.of_antennas.numpy(), "csr") for own in kinds]
    return sparse.vstack(blocks, "csr")
