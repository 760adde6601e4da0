"""A population of routes that lives on from step to step.

Each step shifts it, and adds children of its best and dashes to new goals. So the search that `fast` makes
once is spread over the run. Routes are control points, (B, routes, K + 1, M, 2), which may break the limits
slightly.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..engines.engine import Engine
from ..solvers.search.step_size import step_size_near
from .horizon import GOALS, Horizon, along_time, interpolating

_KEPT, _PARENTS, _CHILDREN = 16, 4, 16  # 16 fill the widest vector of a CPU
_ROUGH, _FINE = 10, 20  # ADMM iterations for all routes, and then for those that are kept
_STEP = 0.8  # share of the step that would just reach a peak
_RENEWAL = 8  # searches between two measurements of the step size, after as many at first
_SHIFT = 1.2  # wavelengths by which a child may leave its parent
_SAME = 2e-4  # share of the score within which two routes count as one


@dataclass
class Routes:
    points: np.ndarray  # in wavelengths from the corner, best first
    times: np.ndarray  # of the points, in s from now, (K + 1,)
    step_size: np.ndarray  # (B, P)
    searches: int = 0

    @classmethod
    def at_rest(cls, start: np.ndarray, panels: int) -> "Routes":
        return cls(
            np.tile(start[:, None, None], (1, _KEPT, 2, 1, 1)), np.arange(2.0), np.zeros((len(start), panels))
        )

    def search(
        self,
        engine: Engine,
        horizon: Horizon,
        planned: np.ndarray,
        afterwards: np.ndarray,
        random: np.random.Generator,
        real: type,
    ) -> np.ndarray:
        """The best routes, measured from the engine's start. The batch's links share the random draws.

        Args:
            planned: The positions of the last plan at the horizon's samples, (B, N + 1, M, 2).
            afterwards: Seconds past the horizon for which a route's last layout keeps its value, (B,).
            real: The precision of the search.
        """
        start = planned[:, None, :1]
        routes = along_time(interpolating(self.times, horizon.times), self.points)
        routes[:, -1] = along_time(horizon.to_points, planned)
        routes = (routes - start).astype(real)
        ends = routes[:, :_PARENTS, -1:]
        if self.searches < _RENEWAL or self.searches % _RENEWAL == 0:
            reach = horizon.limits.reach_by(1)
            self.step_size = step_size_near(engine, torch.from_numpy(ends), 6, reach, _STEP).numpy()
        step_size = torch.from_numpy(self.step_size)

        def improved(routes: np.ndarray, iterations: int) -> np.ndarray:
            found = engine.ascend(horizon.grid, torch.from_numpy(routes), step_size, iterations)
            moved, score = (each.numpy() for each in found)
            if afterwards.any():
                last = torch.from_numpy((start[:, 0] + moved[:, :, -1]).astype(real))
                score = score + afterwards[:, None] * engine.values(last, horizon.goal_grid.instants).numpy()
            return moved[np.arange(len(moved))[:, None], _ranked(score)[:, :_KEPT]]

        drawn: np.ndarray = _drawn_goals(horizon, start, random).astype(real)
        drawn[:, :_PARENTS] = ends
        breeding = horizon.breedings[random.integers(len(horizon.breedings))]
        judge = horizon.dash if self.searches % 2 == 0 else None  # near goals and far ones take turns
        goals, _ = engine.evolve(
            horizon.goal_grid, torch.from_numpy(drawn), step_size, GOALS.iterations, breeding, judge
        )
        rivals = [routes, _children(routes, horizon, random), goals.numpy().repeat(len(horizon.times), 2)]
        best = improved(improved(np.concatenate(rivals, 1, dtype=real), _ROUGH), _FINE)
        best[~np.isfinite(best)] = 0
        self.points, self.times, self.searches = best + start, horizon.times, self.searches + 1
        return best


def _drawn_goals(horizon: Horizon, start: np.ndarray, random: np.random.Generator) -> np.ndarray:
    low, high = np.maximum(-start, -horizon.radius), np.minimum(horizon.region - start, horizon.radius)
    return low + (high - low) * random.random((GOALS.islands * GOALS.population, 1, *horizon.radius.shape))


def _children(routes: np.ndarray, horizon: Horizon, random: np.random.Generator) -> np.ndarray:
    """In each, one antenna or a few take another way from some time on. Half are of the best route."""
    points, antennas = routes.shape[2:4]
    chance = random.random((_CHILDREN, 1, antennas, 1)) * (horizon.radius.max(1, keepdims=True) > 0)
    chosen = (chance == chance.max(2, keepdims=True)) | (chance > 0.85)
    since = random.uniform(-0.5, 0.9, (_CHILDREN, 1, 1, 1)) * points
    shift = random.uniform(-1, 1, (_CHILDREN, 1, antennas, 2)) * np.minimum(horizon.radius, _SHIFT) * chosen
    parents = np.maximum(np.arange(_CHILDREN) % (2 * _PARENTS) - _PARENTS, 0)
    return routes[:, parents] + (np.arange(points)[:, None, None] > since) * shift


def _ranked(score: np.ndarray) -> np.ndarray:
    """The order of routes, (B, routes): best first, but copies of a better one last."""
    score = np.where(np.isfinite(score), score, -1e30)
    links, order = np.arange(len(score))[:, None], np.argsort(-score, 1, kind="stable")
    score, copy = score[links, order], np.zeros(score.shape, bool)
    copy[:, 1:] = score[:, :-1] - score[:, 1:] < _SAME * np.abs(score[:, 1:])
    return order[links, np.argsort(copy, 1, kind="stable")]
