"""Find the route that `fast` and `best` then refine.

Goals ascend as static layouts, which is cheap, and judged by the throughput of a straight dash to
them. The best become routes on a coarse spline, where they can bend and avoid each other. A dash underrates a
goal that is best reached by a detour. A `Guide` bends routes cheaply, so with one many more goals are judged.
"""

import torch
from torch import Tensor

from ...engines.engine import Engine
from ...engines.evolution import top
from ...model.limits import constant
from ...model.panel import PanelAxis
from .. import tuning
from ..admm.grid import interpolate, layout, polyline, spline
from ..stage import Stage
from ..starts import GivenTrajectory, Guide, InitialGuess, Start, hold_still, points_of, towards
from ..tuning import Preset
from .layouts import evolve_layouts
from .population import mutations, random_goals
from .step_size import step_size_near


class MultiStart:
    def __init__(self, engine: Engine, preset: Preset, seed: int, dtype: torch.dtype) -> None:
        self.engine, self.preset, self.seed, self.dtype = engine, preset, seed, dtype
        self.links = links = engine.links
        self.coarse, self.reach = spline(links.limits, preset.route_arcs), links.limits.reach_by(1)
        self.fine = spline(links.limits, preset.arcs)
        self.radii = links.limits.per_axis(self._radius)
        self.stages: list[Stage] = []  # for the log

    def best_dash(self) -> InitialGuess:
        """The unlearned start: the most promising of a few dashes to random goals."""
        goals = self._random_goals(8)
        return towards(self.links.start[:, None] + top(goals, self._dash_score(goals), 1)[0][:, :, 0])

    def best_route(self, start: Start) -> tuple[Tensor, Tensor]:
        """The points of the best route found, (B, 1, K + 1, M, 2), and its step size, (B, P)."""
        engine, links, budget = self.engine, self.links, self.preset.routes
        coarse, fine = self.coarse, self.fine
        proposed = points_of(links, start or self.best_dash(), coarse, self.dtype)
        given, count = proposed[:, :, -1:], budget.islands * budget.population
        guide = start if isinstance(start, Guide) else None
        if guide:
            given = torch.cat([given, guide.goals().to(self.dtype)[:, :, None]], 1)
        if links.motion_cost is not None:  # a guide knows no cost, so it must not choose among the goals
            guide = None
        goals = self._best_goals(given, self.preset.goals.islands if guide else count)
        probes = torch.cat([goals[:, :2], 0.6 * goals[:, :2]], 1)
        step_size = step_size_near(engine, probes, 6, self.reach, self.preset.step)
        population = goals.expand(-1, -1, len(coarse), -1, -1)
        if guide:
            bent = points_of(links, guide.routes_to(goals[:, :, 0], count), coarse, self.dtype)
            # The dash is for links that baffle the guide.
            population = torch.cat([bent, population[:, :1]], 1)
        elif start is not None:
            population = torch.cat([top(proposed, engine.score(coarse, proposed), 1)[0], population], 1)
        breeding = mutations(
            budget, len(coarse), links.panels, self.radii, self.seed + 1, links.limits.charged
        )
        routes, score = engine.evolve(
            coarse, hold_still(links, coarse, population), step_size, budget.iterations, breeding
        )
        self._note("coarse grid", *(top(routes, score, 1) if budget.islands > 1 else (routes, score)))
        routes = hold_still(links, fine, interpolate(routes, coarse.times, fine.times))
        if isinstance(start, GivenTrajectory):
            routes = torch.cat([points_of(links, start, fine, self.dtype), routes], 1)
        if routes.shape[1] > 1:
            routes = top(*engine.ascend(fine, routes, step_size, 2 * budget.iterations), 1)[0]
        return engine.track(fine, routes), step_size

    def _best_goals(self, given: Tensor, count: int) -> Tensor:
        """At most `count` goals, (B, S, 1, M, 2), bred from the given ones and from random ones."""
        links, budget = self.links, self.preset.goals
        time = tuning.GOAL_TIME * links.limits.duration
        within = links.limits.per_axis(lambda axis: max(axis.reach(time), self._radius(axis)))
        population = torch.cat([given, self._random_goals(max(6, budget.islands * budget.population))], 1)
        grid, dash = layout(links.limits, within), polyline(links.limits, self.preset.legs)
        goals, score = top(
            *evolve_layouts(self.engine, population, grid, budget, self.radii, self.seed, dash), count
        )
        self._note("search", goals, score)
        return goals

    def _note(self, name: str, ranked: Tensor, score: Tensor) -> None:
        route, start = ranked[:, 0], self.links.start[:, None]

        def measure() -> Tensor:
            times, limits = self.fine.times, self.links.limits  # every sample would slow the solve
            position = interpolate(route + start.to(route.dtype), self.coarse.times, times)
            rate = self.engine.values(position, times)
            # (28) counts the first sample and the last in full.
            before, after = (float(gap) + limits.step / 2 for gap in (times[0], limits.duration - times[-1]))
            return torch.trapezoid(rate, constant(times, rate)) + before * rate[:, 0] + after * rate[:, -1]

        self.stages.append(Stage(name, score[:, 0], route, measure if route.shape[1] > 1 else None))

    def _radius(self, axis: PanelAxis) -> float:
        """A goal that takes long to reach earns little, unless the whole reach is less than a fade."""
        duration = self.links.limits.duration
        soon, ever = axis.reach(self.preset.horizon * duration), axis.reach(duration)
        return min(max(soon, min(ever, tuning.LEAST_RADIUS)), tuning.REGION_SHARE * axis.length)

    def _random_goals(self, count: int) -> Tensor:
        return random_goals(self.links, self.radii, count, self.seed, self.dtype)

    def _dash_score(self, goals: Tensor) -> Tensor:
        grid = polyline(self.links.limits, self.preset.legs)
        return self.engine.score(grid, hold_still(self.links, grid, goals))
