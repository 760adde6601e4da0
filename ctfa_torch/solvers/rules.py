"""The constants of a sweep on one grid: bounds, margins, penalties and the factored step matrix."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ..physics.limits import Limits
from .grid import Grid

MOMENTUM = 0.7
CONTACT = 0.3  # stiffness of the region and spacing limits; stable up to the densest packing
LONGEST_PULL = 0.08  # wavelengths; the gradient is unbounded in a deep fade
RATE_MARGIN = 1e-3  # share of the speed and acceleration limits that sweeps keep clear of
LENGTH_MARGIN = 5e-4  # wavelengths that they keep clear of the region and spacing limits
SLACK = 2.5e-6  # wavelengths; a start may be this far out through rounding
TUNE = {"l0": 0.1, "l1": 0.09, "l2": 0.22, "s1": 0.7, "s2": 0.5}


@dataclass(frozen=True, eq=False)
class Rules:
    """`table` is (K + 1, 11), with the columns of `Row` in kernel/sweep.hpp."""

    table: Tensor
    inverse: Tensor  # of the step matrix, (K + 1, K + 1); zero for the fixed first point
    smooth: bool  # whether acceleration, and spacing between the points, count
    lead: float  # s; the first point is the start velocity times this
    region_side: float
    min_distance: float

    @property
    def scalars(self) -> tuple[float, ...]:
        limits = self.lead, self.region_side, self.min_distance
        return (*limits, MOMENTUM, CONTACT, LONGEST_PULL, RATE_MARGIN, SLACK)


@lru_cache(maxsize=256)
def rules_for(grid: Grid, limits: Limits, settling: bool) -> Rules:
    """Climbing wants a tug on one point to move its neighbours; settling wants local repairs."""
    weight, stride, size = grid.weight.numpy(), grid.stride.numpy(), len(grid)
    gap = np.diff(grid.times.numpy(), prepend=-np.inf)
    per_gap, span = 1 / gap, np.where(np.isfinite(gap), gap, 0)
    leg = np.eye(size) - np.eye(size, k=-1)
    change = leg @ (per_gap[:, None] * leg)
    ramp = min(limits.max_speed / limits.max_acceleration, limits.duration / 2)

    # A penalty is a time scale: the stretch of a trajectory that moves as one.
    stride_time = TUNE["s1"] * span if settling else np.maximum(TUNE["l0" if grid.knots is None else "l1"] * limits.duration, 0.5 * span)
    stride_penalty = stride_time**2 * per_gap * (stride < 2 * limits.region_side)
    turn, turn_penalty = np.zeros(size), np.zeros(size)
    if grid.knots is not None:
        arc = grid.knots.diff().numpy()[: size - 1]
        turn[1:] = limits.max_acceleration * arc
        turn_time = np.maximum(TUNE["s2"] * arc, TUNE["l2"] * ramp * (0.5 if settling else 1))
        # Where full speed can be reversed within an arc, the limit never binds.
        turn_penalty[1:] = turn_time**4 / arc * (turn[1:] < 2 * limits.max_speed)
    matrix = (
        np.diag(weight)
        + leg.T @ (stride_penalty[:, None] * leg)
        + change.T @ (turn_penalty[:, None] * change)
    )

    lower, inverse = np.zeros((size + 2, size)), np.zeros((size, size))
    lower[1:size, 1:], inverse[1:, 1:] = np.linalg.cholesky(matrix[1:, 1:]), np.linalg.inv(matrix[1:, 1:])
    scale = np.r_[0, 1 / lower.diagonal()[1:]]
    factors = scale**2, lower.diagonal(-1) * scale, lower.diagonal(-2) * scale
    # Antennas may start on a limit, so the margin grows no faster than they can move off it.
    covered = np.minimum(stride[1:].cumsum(), limits.max_acceleration * span.cumsum()[1:] ** 2 / 2)
    margin = np.r_[0, np.minimum(LENGTH_MARGIN, 0.02 * covered)]
    columns = grid.mix.numpy(), weight, per_gap, stride, turn, stride_penalty, turn_penalty, margin, *factors
    table = torch.from_numpy(np.stack(columns, 1))
    lead, smooth = float(grid.times[0]), grid.knots is not None
    return Rules(table, torch.from_numpy(inverse), smooth, lead, limits.region_side, limits.min_distance)
