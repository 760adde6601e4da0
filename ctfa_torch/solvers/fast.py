"""`fast` and `best`, which differ only in effort.

The first iteration searches: for goals, judged by a straight dash to them, and then among routes on a
coarse spline. Every iteration climbs on a fine spline, and offers the nearest feasible plan.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..settings import Settings
from .grid import interpolate, polyline, reach_by, spline
from .layouts import layout_climber
from .links import Links, Plan
from .search import Effort, evolve, pace_of, random_goals, top
from .starts import Given, Start, best_start, hold_still, or_rest, plans_of, points_of, towards
from .sweep import chase, chase_score, climb, new_memory, settle

TUNE = {"pace": 0.65, "radius": 0.4, "within": 0.75, "wide": 1.0}


@dataclass(frozen=True)
class Recipe:
    goals: Effort
    legs: int  # of the polyline that judges a goal
    routes: Effort  # its founders are the best goals, and the start
    route_arcs: int
    arcs: int  # of the plan

    @property
    def starts(self) -> int:
        """How many goals are tried."""
        return self.goals.islands * (self.goals.founders + self.goals.generations * self.goals.children)

    def with_starts(self, starts: int) -> "Recipe":
        """This recipe, scaled to try about so many goals."""
        goals, share = self.goals, starts / self.starts
        islands = max(1, min(starts, round(goals.islands * math.sqrt(share))))
        generations = int(0.75 * starts / islands / goals.children)
        founders = starts // islands - generations * goals.children
        return replace(
            self, goals=replace(goals, islands=islands, founders=founders, generations=generations)
        )


RECIPES = {
    "fast": Recipe(Effort(4, 16, 5, 10, 12), 8, Effort(1, 4, 0, 0, 30), 14, 32),
    "best": Recipe(Effort(24, 16, 8, 12, 14), 12, Effort(6, 4, 8, 8, 25), 18, 100),
}


class Fast:
    """A `loop.Method`."""

    def __init__(self, links: Links, settings: Settings, start: Start) -> None:
        self.settings, self.recipe = settings, RECIPES[settings.method]
        if settings.starts is not None:
            self.recipe = self.recipe.with_starts(settings.starts)
        self.dtype = torch.float64 if settings.precision == "double" else torch.float32
        self.grid = spline(links.limits, self.recipe.arcs)
        # A goal that takes long to reach earns little.
        self.radius = min(reach_by(links.limits, TUNE["radius"]), 0.6 * links.limits.region_side)
        self.start, self.unlearned = start or self._best_dash(links), start is None
        self.searched = False

    def first_plan(self, links: Links) -> Plan:
        plan = best_start(links, self.start, True, self.dtype)
        return (
            or_rest(links, plan) if isinstance(self.start, Given) and self.settings.max_iterations else plan
        )

    def step(self, links: Links, plan: Plan) -> tuple[Plan, Tensor]:
        sweeps, tolerance = self.settings.inner_iterations, self.settings.tolerance
        assert sweeps and tolerance is not None
        if not self.searched:
            self.points, self.pace = self._find_route(links, self._find_goals(links))
            self.memory, self.score = new_memory(links, self.points), self.points.new_zeros(len(links))
            self.stuck, self.searched = self.score > 0, True
        self.points, _ = climb(links, self.grid, self.points, self.pace, sweeps, self.memory)
        points, settled = settle(links, self.grid, self.points, rounds=32)
        before, self.score = self.score, chase_score(links, self.grid, points)[:, 0]
        # A fall means that the step is too long. The multipliers are in units of the step.
        steady = self.score >= before * (1 - max(tolerance, 1e-6))
        scale = torch.where(steady, 1.0, 0.5)
        self.pace, self.memory = self.pace * scale[:, None], self.memory * scale[:, None, None, None]
        # A panel that fails to settle gets one more try; one that is packed solid never will.
        stuck, self.stuck = self.stuck, ~settled.flatten(1).all(1)
        return plans_of(links, self.grid, points, settled), steady & (stuck | ~self.stuck)

    def keep(self, index: Tensor) -> None:
        state = self.points, self.pace, self.memory, self.score, self.stuck
        self.points, self.pace, self.memory, self.score, self.stuck = (
            x.index_select(0, index) for x in state
        )

    def _dash_score(self, links: Links, goals: Tensor) -> Tensor:
        grid = polyline(links.limits, self.recipe.legs)
        return chase_score(links, grid, hold_still(links, grid, goals))

    def _best_dash(self, links: Links) -> Start:
        """The unlearned start: the most promising of a few dashes to random goals."""
        goals = random_goals(links, self.radius, 8, self.settings.seed, self.dtype)
        return towards(links.start[:, None] + top(goals, self._dash_score(links, goals), 1)[0][:, :, 0])

    def _find_goals(self, links: Links) -> Tensor:
        """The best goals, (B, S, 1, M, 2), from the start's own and from random ones."""
        effort, seed, count = (
            self.recipe.goals,
            self.settings.seed,
            self.recipe.goals.islands * self.recipe.goals.founders,
        )
        drawn = random_goals(links, self.radius, max(count, 6), seed, self.dtype)
        ascend = layout_climber(links, reach_by(links.limits, TUNE["within"]), drawn[:, :6], effort.sweeps)

        def improve(goals: Tensor) -> tuple[Tensor, Tensor]:
            goals = ascend(goals)[0]
            return goals, self._dash_score(links, goals)

        assert self.start is not None
        self.proposed = points_of(links, self.start, spline(links.limits, self.recipe.route_arcs), self.dtype)
        founders = torch.cat([self.proposed[:, :, -1:], drawn[:, :count]], 1)
        finalists = self.recipe.routes.islands * self.recipe.routes.founders
        return top(*evolve(links, founders, improve, effort, self.radius, seed), finalists)[0]

    def _find_route(self, links: Links, goals: Tensor) -> tuple[Tensor, Tensor]:
        """The best route's points on the fine grid, (B, 1, K + 1, M, 2), and the pace for it, (B, 2)."""
        effort, coarse = self.recipe.routes, spline(links.limits, self.recipe.route_arcs)
        pace = TUNE["pace"] * pace_of(links, torch.cat([goals[:, :2], 0.6 * goals[:, :2]], 1), order=6)

        def improve(routes: Tensor) -> tuple[Tensor, Tensor]:
            return climb(links, coarse, hold_still(links, coarse, routes), pace, effort.sweeps)

        founders = goals.expand(-1, -1, len(coarse), -1, -1)
        if not self.unlearned:
            founders = torch.cat(
                [top(self.proposed, chase_score(links, coarse, self.proposed), 1)[0], founders], 1
            )
        routes, score = evolve(
            links, founders, improve, effort, TUNE["wide"] * self.radius, self.settings.seed + 1
        )
        routes = hold_still(links, self.grid, interpolate(routes, coarse.times, self.grid.times))
        if effort.islands > 1:
            routes = top(*climb(links, self.grid, routes, pace, 2 * effort.sweeps), 1)[0]
        return chase(links, self.grid, routes), pace
