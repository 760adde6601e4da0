"""Trajectories as a few control points.

Motion with piecewise-constant acceleration is a quadratic spline. Its control points are q + v·h/2
at each knot, where h is the time to the next knot, and each arc lies in the hull of three of them.
So bounds on the points, and on their first and second differences, hold at every instant.
Knots lie on samples, which makes the spline exact at every sample between them too.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ...engines.columns import Columns
from ...engines.engine import Grid
from ...model.limits import Limits, Radii, constant
from ...model.motion import integrate
from ...model.panel import Panel
from .. import tuning
from .parameters import make_grid, travel_time


def interpolation(known: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """For each wanted time, the known time before it and the share of the way to the next."""
    index = (torch.searchsorted(known, wanted, right=True) - 1).clamp(0, len(known) - 2)
    return index, ((wanted - known[index]) / (known[index + 1] - known[index])).clamp(0, 1)


def interpolate(values: Tensor, known: Tensor, wanted: Tensor) -> Tensor:
    """Values (..., len(known), M, 2), joined by straight lines, at the wanted times."""
    before, after, share = (constant(value, values) for value in _neighbours(known, wanted))
    return values.index_select(-3, before).lerp(values.index_select(-3, after), share)


@lru_cache(maxsize=64)
def _neighbours(known: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    index, share = interpolation(known, wanted)
    return index, index + 1, share[:, None, None]


@lru_cache(maxsize=256)
def spline(limits: Limits, arcs: int) -> Grid:
    """At most `arcs` arcs. They are short at first, where the antennas gather speed and then turn.

    A flying start gets up to half as many again, in which to brake.
    """
    arcs = min(arcs, limits.steps)
    ramp = min(limits.loosest.ramp, travel_time(limits.loosest, limits) / arcs / 2)
    first = max(1, int(ramp / limits.step))
    spare = limits.steps - first - (arcs - 1)
    later = first + np.arange(arcs) + np.round(spare * _warp(limits, np.linspace(0, 1, arcs)))
    samples = sorted({0, *later[:-1], limits.steps, *_braking_knots(limits, arcs // 2)})
    knots, arcs = torch.tensor(samples, dtype=torch.float64) * limits.step, len(samples) - 1
    before, after = knots.diff(prepend=knots[:1]), knots.diff(append=knots[-1:])
    times, gaps = knots + after / 2, (before + after) / 2
    strides = gaps[:, None] * gaps.new_tensor([panel.speed[:2] for panel in limits.panels])[:, None]
    if arcs == limits.steps:
        mix, weight = after / (before + after), gaps.clone()
    else:
        # Sampling only at the knots would not see a long arc that swings out between them.
        mix, weight = torch.zeros_like(gaps), (before + after + torch.cat([after[1:], after[-1:]])) / 3
    weight[-1] += limits.step / 2  # (28) counts the last sample in full
    if not limits.end_at_rest:
        return make_grid(limits, times, strides, mix, weight, knots)
    # The last point coincides with the one before, whose speed must then be shed in one arc.
    for stride, panel in zip(strides, limits.panels, strict=True):
        stride[-2] = gaps.new_tensor(_stoppable(panel, float(after[-2]))) * gaps[-2]
    weight[-2] += weight[-1]
    return make_grid(limits, times[:-1], strides[:, :-1], mix[:-1], weight[:-1], knots)


@lru_cache(maxsize=256)
def polyline(limits: Limits, legs: int) -> Grid:
    """A rough model for comparing goals: straight legs, each as long as the motor can cover."""
    edges = torch.from_numpy(_warp(limits, np.linspace(0, 1, legs + 1))) * limits.duration
    times = torch.cat([edges[:1], (edges[1:] + edges[:-1]) / 2])
    covered = torch.stack([torch.stack([axis.reach(times) for axis in p.axes], 1) for p in limits.panels])
    return make_grid(
        limits, times, covered.diff(dim=1, prepend=covered[:, :1]), 0 * times, edges.diff(prepend=edges[:1])
    )


@lru_cache(maxsize=256)
def layout(limits: Limits, radii: Radii) -> Grid:
    """One layout within these distances of the start. Its score is its value at the last sample.

    A score is then for one second, so the cost of motion is spread over the time that a layout earns.
    """
    pair = torch.tensor([0.0, 1.0], dtype=torch.float64)
    within = [[max(own)] * 2 if p.speed.round else own for p, own in zip(limits.panels, radii, strict=True)]
    grid = make_grid(limits, pair, pair[:, None] * pair.new_tensor(within)[:, None], 0 * pair, pair)
    return replace(grid, columns=_spread_charge(grid, limits), instants=limits.times[-1:])


@lru_cache(maxsize=256)
def lasting_layout(limits: Limits, radii: Radii, count: int) -> Grid:
    """As `layout`, but its score is its mean value at up to `count` times, spread over the duration.

    It has a point for each time. Legs of length zero tie them together, and long gaps make those stiff.
    """
    count = min(count, limits.steps + 1)
    number = torch.arange(count, dtype=torch.float64)
    times = torch.cat([number[:1], 1 + 40 * count * number])
    strides, weight = times.new_zeros(len(radii), count + 1, 2), (times > 0).double() / count
    strides[:, 1] = layout(limits, radii).columns.stride[:, 1]
    grid = make_grid(limits, times, strides, 0 * times, weight)
    # At the peak of the mean, each time still pulls its own way. Cutting those pulls short would shift it.
    columns = _spread_charge(grid, limits)._replace(longest_pull=4 * grid.columns.longest_pull)
    samples = ((number + 0.5) * (limits.steps + 1) / count).long()
    return replace(grid, columns=columns, instants=limits.times[samples])


@lru_cache(maxsize=64)
def without_margin(grid: Grid) -> Grid:
    return replace(grid, columns=grid.columns._replace(margin=0 * grid.columns.margin))


def _spread_charge(grid: Grid, limits: Limits) -> Columns:
    return grid.columns._replace(charge=grid.columns.charge / (tuning.EARNING_TIME * limits.duration))


def _braking_knots(limits: Limits, count: int) -> list[int]:
    """Samples that a flying start needs as knots. The first arc is then one step, whose hull is tightest."""
    if not limits.flying_start:
        return []
    ramp = max((panel.ramp for panel in limits.panels if panel.movable), default=0)
    last = min(limits.steps, math.ceil(ramp / limits.step))
    return np.round(1 + (last - 1) * np.linspace(0, 1, count) ** 1.3).clip(1).astype(int).tolist()


def _stoppable(panel: Panel, time: float) -> list[float]:
    """Speeds along x and y, in the shape of the speed limit, that can be shed in this time."""
    shed = panel.acceleration.times(time / (2**0.5 if panel.acceleration.round > panel.speed.round else 1))
    speeds = [min(panel.speed.x, shed.x), min(panel.speed.y, shed.y)]
    return [min(speeds)] * 2 if panel.speed.round else speeds


def _warp(limits: Limits, share: np.ndarray) -> np.ndarray:
    """Shares of the duration that crowd where the antennas travel, from evenly spaced ones."""
    if not limits.static:
        return share
    busy = travel_time(limits.loosest, limits) / limits.duration
    return busy * (share + share**2.5) / 2 + (1 - busy) * share**12


@lru_cache(maxsize=64)
def sampling(grid: Grid, limits: Limits) -> Tensor:
    """Two matrices, (2, N + 1, K + 3), that give a spline's positions and its velocities at every sample.

    They act on the start position, the start velocity and then the points.
    """
    assert grid.knots is not None
    unit = torch.eye(len(grid) + 2, dtype=torch.float64)[:, :, None]
    at_knots = [unit[1:2], unit[2:].diff(dim=0) / grid.times.diff()[:, None, None]]
    at_knots += [0 * unit[:1]] * limits.end_at_rest
    velocity = interpolate(torch.cat(at_knots), grid.knots, limits.times)
    return torch.stack([integrate(unit[:1], velocity[None], limits.step)[0], velocity])[..., 0]
