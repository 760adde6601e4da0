"""The grids of a receding horizon. All are made before the first step, so that no step waits for one."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..engines.engine import Grid
from ..engines.evolution import Mutations
from ..model.limits import Limits
from ..solvers.admm.grid import layout, polyline, sampling, spline
from ..solvers.admm.parameters import travel_time
from ..solvers.search.population import mutations
from ..solvers.tuning import Budget

GOALS = Budget(islands=16, population=4, generations=1, children=6, iterations=8)
_ARCS, _LEGS, _JUDGED = 16, 8, 32
_BREEDINGS = 8  # sets of mutations, which take turns
_SHRINK = 0.7  # from one horizon to the next, as the end draws near
_MOST_STEPS = 4000


class Horizon(NamedTuple):
    """So many steps ahead, with an end at rest. Lengths are in wavelengths."""

    limits: Limits
    grid: Grid  # of a plan
    goal_grid: Grid
    dash: Grid  # judges a goal by the way there
    breedings: tuple[Mutations, ...]  # of goals
    radius: np.ndarray  # within which each antenna's goals are drawn, (M, 2)
    region: np.ndarray  # of each antenna, (M, 2)
    times: np.ndarray  # of the control points, (K + 1,)
    sampling: np.ndarray  # see `sampling`
    to_points: np.ndarray  # from positions at the samples to control points near them, (K + 1, N + 1)
    judged: np.ndarray  # the samples at which plans are compared
    judged_times: Tensor

    @classmethod
    def of(cls, limits: Limits) -> "Horizon":
        grid, counts = spline(limits, _ARCS), [panel.count for panel in limits.panels]
        radii = limits.per_axis(lambda axis: min(axis.reach(0.6 * limits.duration), 0.7 * axis.length))
        judged = np.unique(np.linspace(0, limits.steps, _JUDGED + 1)[1:].round().astype(int))
        return cls(
            limits,
            grid,
            layout(limits, limits.per_axis(lambda axis: axis.reach(limits.duration))),
            polyline(limits, _LEGS),
            tuple(mutations(GOALS, 1, limits.panels, radii, seed) for seed in range(_BREEDINGS)),
            np.repeat(radii, counts, 0),
            np.repeat([panel.region for panel in limits.panels], counts, 0),
            grid.times.numpy(),
            sampling(grid, limits).numpy(),
            interpolating(limits.times.numpy(), grid.times.numpy()),
            judged,
            limits.times[judged],
        )


@lru_cache(maxsize=16)
def horizons(limits: Limits, period: int) -> tuple[Horizon, ...]:
    """From the longest, in which antennas can cross their region or else stop, down to two moves."""
    stopping = max((panel.ramp for panel in limits.panels if panel.speed.largest), default=0)
    crossing = math.ceil(travel_time(limits.loosest, replace(limits, steps=_MOST_STEPS)) / limits.step)
    useful = limits.steps + max(period, math.ceil(stopping / limits.step))
    least = max(2 * period, 4)
    steps = [max(min(crossing, useful), least)]
    while (shorter := int(_SHRINK * steps[-1])) >= max(least, 2 * stopping / limits.step):
        steps.append(shorter)
    ahead = replace(limits, end_at_rest=True, flying_start=True, static=True)
    return tuple(Horizon.of(replace(ahead, steps=count)) for count in steps)


def interpolating(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that takes values at the known times to the wanted ones, along straight lines."""
    index = np.arange(len(known))
    return np.maximum(1 - np.abs(np.interp(wanted, known, index)[:, None] - index), 0)


def along_time(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a matrix to the times of points, (..., times, M, 2)."""
    *batch, count, antennas, _ = points.shape
    return (matrix @ points.reshape(*batch, count, 2 * antennas)).reshape(*batch, len(matrix), antennas, 2)
