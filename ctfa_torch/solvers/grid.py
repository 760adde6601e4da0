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
    knots: Tensor | None = None  # sample numbers; None for a polyline, which ignores acceleration

    def __len__(self) -> int:
        return len(self.times)

    @property
    def gaps(self) -> Tensor:
        """Seconds between neighbouring points, (K,)."""
        return self.times.diff()

    def to(self, device: torch.device) -> "Grid":
        return Grid(*(None if value is None else value.to(device) for value in vars(self).values()))  # type: ignore[arg-type]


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
    knots = torch.tensor([0, *later[:-1], limits.steps], dtype=torch.int64)
    span = knots.diff().double() * limits.step
    before, after = torch.cat([span.new_zeros(1), span]), torch.cat([span, span.new_zeros(1)])
    times, gaps = knots.double() * limits.step + after / 2, (before + after) / 2
    weight = gaps.clone()
    weight[-1] += limits.step / 2  # (28) counts the last sample in full
    stride = limits.max_speed * gaps
    if limits.end_at_rest:
        stride[-1] = 0
    return Grid(times, stride, after / (before + after), weight, knots)


@lru_cache(maxsize=256)
def polyline(limits: Limits, legs: int) -> Grid:
    """A rough model for choosing among basins: straight legs, each no longer than the motor can cover."""
    edges = torch.linspace(0, 1, legs + 1, dtype=torch.float64) ** 1.5 * limits.duration
    times = torch.cat([edges[:1], (edges[1:] + edges[:-1]) / 2])
    covered = reach(times, limits.max_speed, limits.max_acceleration)
    return Grid(
        times, covered.diff(prepend=covered[:1]), torch.zeros_like(times), edges.diff(prepend=edges[:1])
    )


def layout(radius: float) -> Grid:
    """One layout within `radius` wavelengths of the start. Its score is its rate."""
    pair = torch.tensor([0.0, 1.0], dtype=torch.float64)
    return Grid(pair, radius * pair, 0 * pair, pair)
