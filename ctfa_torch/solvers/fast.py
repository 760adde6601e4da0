"""`fast` and `best`: choose a basin on a coarse grid, then climb on a fine one. They differ in effort."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..settings import Settings
from .grid import interpolate, polyline, spline
from .links import Links, Plan
from .score import throughput
from .search import Effort, pace_of, random_goals, search, search_radius, top
from .starts import Given, Start, best_start, feasible_plans, or_rest, points_of
from .sweep import climb, new_memory

TUNE = {"pace": 0.65, "heat": 0.65, "back": 0.5}


@dataclass(frozen=True)
class Recipe:
    legs: int  # of the polyline that the search uses
    effort: Effort
    heats: tuple[tuple[int, int, int], ...]  # arcs, sweeps and survivors of each round among the islands
    arcs: int  # of the plan


RECIPES = {
    "fast": Recipe(4, Effort(2, 16, 5, 12, 10), ((12, 30, 1),), 32),
    "best": Recipe(6, Effort(12, 24, 12, 16, 14), ((16, 60, 4), (32, 80, 1)), 100),
}


class Fast:
    """A `loop.Method`. The first iteration searches; each climbs, then offers the nearest feasible plan."""

    def __init__(self, links: Links, settings: Settings, start: Start) -> None:
        self.settings, self.recipe = settings, RECIPES[settings.method]
        self.dtype = torch.float64 if settings.precision == "double" else torch.float32
        self.rough, self.fine = polyline(links.limits, self.recipe.legs), spline(links.limits, self.recipe.arcs)
        self.start = start
        self.points: Tensor | None = None
        plan = best_start(links, start or self._unlearned, True, self.dtype)
        self.first_plan = or_rest(links, plan) if isinstance(start, Given) and settings.max_iterations else plan

    def step(self, links: Links, plan: Plan) -> tuple[Plan, Tensor]:
        if self.points is None:
            self.points = self._race(links)
            self.memory = new_memory(links, self.points)
            self.value = torch.zeros_like(self.pace[:, 0])
        assert self.settings.inner_iterations and self.settings.tolerance is not None
        self.points, _ = climb(links, self.fine, self.points, self.pace, self.settings.inner_iterations, self.memory)
        candidate, _ = feasible_plans(links, self.fine, self.points)
        value = throughput(links, candidate.position)
        fell = value < self.value * (1 - max(self.settings.tolerance, 1e-6))
        scale = torch.where(fell, TUNE["back"], 1.0)
        self.value, self.pace = value, self.pace * scale[:, None]
        self.memory *= scale[:, None, None, None]
        return candidate, ~fell

    def keep(self, index: Tensor) -> None:
        assert self.points is not None
        self.points, self.memory, self.pace = self.points[index], self.memory[index], self.pace[index]
        self.value = self.value[index]

    def _unlearned(self, links: Links, times: Tensor) -> Tensor:
        """The most promising of a few dashes to random goals."""
        goals = random_goals(links, search_radius(links, self.rough), 8, self.settings.seed, self.dtype)
        wishes = goals[:, :, None].expand(-1, -1, len(self.rough), -1, -1)
        goal = top(goals, climb(links, self.rough, wishes, links.start.new_zeros(len(links), 2), 0)[1], 1)[0]
        return (links.start[:, None] + goal)[:, :, None].expand(-1, -1, len(times), -1, -1)

    def _race(self, links: Links) -> Tensor:
        """The winner's points on the fine grid, (B, 1, K + 1, M, 2)."""
        grid, effort = self.rough, self.recipe.effort
        given = None if self.start is None else points_of(links, self.start, grid, self.dtype)
        points, _ = search(links, grid, effort, self.settings.seed, self.dtype, given)
        pace = pace_of(links, points[:, :2, 1:].flatten(1, 2), 6)
        self.pace = TUNE["pace"] * pace
        for arcs, sweeps, survivors in self.recipe.heats:
            finer = spline(links.limits, arcs)
            points, _ = top(*climb(links, finer, interpolate(points, grid.times, finer.times), TUNE["heat"] * pace, sweeps), survivors)
            grid = finer
        return climb(links, self.fine, interpolate(points, grid.times, self.fine.times), self.pace, 0)[0]
