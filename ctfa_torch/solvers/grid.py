"""Trajectories as a few control points.

Motion with piecewise-constant acceleration is a quadratic spline. Its control points are q + v·h/2
at each knot, where h is the time to the next knot, and each arc lies in the hull of three of them.
So bounds on the points, and on their first and second differences, hold at every instant.
Knots lie on samples, which makes the spline exact at every sample between them too.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ..physics.limits import Limits
from ..physics.motion import reach


@dataclass(frozen=True, eq=False)
class Grid:
    """K + 1 control points, (..., K + 1, M, 2), of which the start fixes the first. Fields are (K + 1,)."""

    times: Tensor  # s; when the antenna is nearest each point
    stride: Tensor  # wavelengths that each point may lie from the one before
    mix: Tensor  # the rate is sampled this share of the way back to the point before
    weight: Tensor  # s of throughput that each such sample stands for
    knots: Tensor | None = None  # s, from 0 to the duration; None for a polyline, which ignores acceleration

    def __len__(self) -> int:
        return len(self.times)


def interpolation(known: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """For each wanted time, the known time before it and the share of the way to the next."""
    index = ((wanted[:, None] >= known).sum(1) - 1).clamp(0, len(known) - 2)
    return index, ((wanted - known[index]) / (known[index + 1] - known[index])).clamp(0, 1)


def interpolate(values: Tensor, known: Tensor, wanted: Tensor) -> Tensor:
    """Values (..., len(known), M, 2), joined by straight lines, at the wanted times."""
    index, share = (value.to(values.device) for value in interpolation(known, wanted))
    return values.index_select(-3, index).lerp(
        values.index_select(-3, index + 1), share.to(values.dtype)[:, None, None]
    )


@lru_cache(maxsize=256)
def spline(limits: Limits, arcs: int) -> Grid:
    """At most `arcs` arcs. They are short at first, where the antennas gather speed and then turn."""
    arcs = min(arcs, limits.steps)
    # The first arc is as short as the ramp to full speed, or as one step.
    first = max(1.0, min(limits.max_speed / limits.max_acceleration / limits.step, limits.steps / arcs / 2))
    share = np.linspace(0, 1, arcs)
    spare = limits.steps - int(first) - (arcs - 1)
    later = int(first) + np.arange(arcs) + np.round(spare * (0.35 * share + 0.65 * share**2.5))
    knots = torch.tensor([0, *later[:-1], limits.steps], dtype=torch.float64) * limits.step
    before, after = knots.diff(prepend=knots[:1]), knots.diff(append=knots[-1:])
    times, gaps, mix = knots + after / 2, (before + after) / 2, after / (before + after)
    stride, weight = limits.max_speed * gaps, gaps.clone()
    weight[-1] += limits.step / 2  # (28) counts the last sample in full
    if not limits.end_at_rest:
        return Grid(times, stride, mix, weight, knots)
    # The last point coincides with the one before, whose speed must then be shed in one arc.
    stride[-2] = min(limits.max_speed, limits.max_acceleration * float(after[-2])) * gaps[-2]
    weight[-2] += weight[-1]
    return Grid(times[:-1], stride[:-1], mix[:-1], weight[:-1], knots)


@lru_cache(maxsize=256)
def polyline(limits: Limits, legs: int) -> Grid:
    """A rough model for choosing among basins: straight legs, each no longer than the motor can cover."""
    edges = torch.linspace(0, 1, legs + 1, dtype=torch.float64) ** 1.5 * limits.duration
    times = torch.cat([edges[:1], (edges[1:] + edges[:-1]) / 2])
    covered = reach(times, limits.max_speed, limits.max_acceleration)
    return Grid(
        times, covered.diff(prepend=covered[:1]), torch.zeros_like(times), edges.diff(prepend=edges[:1])
    )


@lru_cache(maxsize=256)
def layout(radius: float) -> Grid:
    """One layout within `radius` wavelengths of the start. Its score is its rate."""
    pair = torch.tensor([0.0, 1.0], dtype=torch.float64)
    return Grid(pair, radius * pair, 0 * pair, pair)


def velocities(grid: Grid, points: Tensor, start_velocity: Tensor, limits: Limits) -> Tensor:
    """Velocities at every sample, (B, N + 1, M, 2) double, of a spline's points (B, K + 1, M, 2)."""
    assert grid.knots is not None
    gaps = grid.times.diff().to(points.device)[:, None, None]
    at_knots = [start_velocity[:, None], points.double().diff(dim=1) / gaps]
    if limits.end_at_rest:
        at_knots.append(torch.zeros_like(at_knots[0]))
    samples = torch.arange(limits.steps + 1, dtype=torch.float64) * limits.step
    return interpolate(torch.cat(at_knots, 1), grid.knots, samples)
