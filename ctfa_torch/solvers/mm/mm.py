"""`mm`: minorise and maximise with all antennas at once, from a few distinct proposals."""

from functools import partial

import torch
from torch import Tensor

from ...core.links import Plan
from ...core.settings import Settings
from ...engines.engine import Engine
from ...model.panel import SLACK
from ..admm.grid import interpolate
from ..loop import Method, Step
from ..search.multi_start import MultiStart
from ..starts import Guide, InitialGuess, Start, best_start, or_rest, plans_of, points_of, restore
from ..tuning import preset_for
from .qcqp import Solver
from .spline_limits import spline_of
from .step import Moved, mm_step

_FIRST_DAMPING = 0.01
_RIVALS = 4, 3  # proposals of each link in the first steps; then only the best goes on
_DISTINCT = 0.25  # wavelengths, as the root mean square over time of the antenna that differs most


class Mm(Method):
    def __init__(self, engine: Engine, settings: Settings, start: Start) -> None:
        super().__init__(engine, settings, start)
        self.spline, self.solve = spline_of(engine.links.limits), Solver(settings.qcqp, settings.qcqp_solver)
        # A guide knows no cost of motion, so its routes then only join the search.
        unfit = isinstance(start, Guide) and engine.links.motion_cost is not None
        self.guess = self._searched(start) if start is None or unfit else start
        self.points: Tensor | None = None  # of S rivals, the best first, (B, S, K + 1, M, 2)
        self.damping = engine.links.start.new_full((len(engine.links), _RIVALS[0]), _FIRST_DAMPING)
        self.steps = 0

    def first_plan(self) -> Plan:
        plan = best_start(self.engine, self.guess, True, self.dtype)
        return or_rest(self.engine, plan) if self.settings.max_iterations else plan

    def step(self, plan: Plan) -> Step:
        links, tolerance, steps = self.engine.links, self.settings.tolerance, self.settings.inner_iterations
        assert steps and tolerance is not None
        if not self.spline.panels:
            steady = torch.ones_like(self.damping[:, 0], dtype=torch.bool)
            return Step(plan, steady, ~steady)
        refused = torch.zeros_like(self.damping[:, 0])
        for _ in range(steps):
            best, refusals = self._step_rivals()
            refused += refusals
        every = best.refused.new_ones(len(links), 1, len(links.panels))
        offered = plans_of(self.engine, self.spline.grid, self._stilled(best.points[:, None]), every)
        broken = ~(links.limits.worst_excess(*offered, 16 if links.in_motion else 1) <= SLACK)
        broken |= best.throughput == -torch.inf
        # A step that had to be shortened says nothing of what a more damped one will find.
        spent = (best.backtracks == 0) | (best.promised <= tolerance * best.throughput.abs())
        steady = (spent | best.refused) & (self.damping.shape[1] == 1)
        diagnostics = {"step_length": best.length, "curvature": best.curvature, "backtracks": best.backtracks}
        return Step(
            plan.where(broken, offered),
            steady,
            broken | best.refused,
            diagnostics | {"refused_qcqps": refused},
        )

    def keep(self, index: Tensor) -> None:
        super().keep(index)
        self.points, self.damping = None if self.points is None else self.points[index], self.damping[index]

    def _stilled(self, points: Tensor) -> Tensor:
        """The steps shorten a leg that does not pay, but never to zero."""
        if self.engine.links.motion_cost is None:
            return points
        stilled, feasible = restore(self.engine, self.spline.grid, points)
        return torch.where(
            self.engine.links.limits.per_antenna(feasible)[:, :, None, :, None], stilled, points
        )

    def _step_rivals(self) -> tuple[Moved, Tensor]:
        """Step each rival and drop the weakest. Returns each link's best, and its refused QCQPs."""
        points = self._proposals() if self.points is None else self.points
        links, rivals = points.shape[:2]
        rows = torch.arange(links, device=points.device)
        engine, damping = self.engine.select(rows.repeat_interleave(rivals)), self.damping[:, :rivals]
        points = self.spline.anchored(engine.links, points.flatten(0, 1))
        moved = mm_step(engine, self.spline, points, damping.flatten(), self.solve)
        self.steps += 1
        order = moved.throughput.view(links, rivals).argsort(dim=1, descending=True, stable=True)
        kept = rivals * rows[:, None] + order[:, : _RIVALS[self.steps] if self.steps < len(_RIVALS) else 1]
        self.points, self.damping = moved.points[kept], moved.damping[kept]
        return Moved(*(value[kept[:, 0]] for value in moved)), moved.refused.view(links, rivals).sum(1)

    def _proposals(self) -> Tensor:
        """The start's routes, made feasible: the best, and then in turn the best that is unlike those."""
        engine, grid = self.engine, self.spline.grid
        tracked = engine.track(grid, points_of(engine.links, self.guess, grid, self.dtype))
        points = engine.restore(grid, tracked)[0].double()
        score = engine.score(grid, points).nan_to_num(-torch.inf)
        rank, rows = (
            score.argsort(dim=1, stable=True).argsort(1),
            torch.arange(len(score), device=score.device),
        )
        chosen = []
        for _ in range(min(_RIVALS[0], score.shape[1])):
            chosen.append(points[rows, rank.argmax(1)])
            distance = (points - chosen[-1][:, None]).square().sum(-1).mean(2).amax(2).sqrt()
            rank = rank - score.shape[1] * ((distance < _DISTINCT).long() + _RIVALS[0] * (distance == 0))
        return torch.stack(chosen, 1)

    def _searched(self, start: Start) -> InitialGuess:
        """The route that the search of `fast` finds."""
        preset = preset_for(self.settings, self.engine.links.limits, False)
        search = MultiStart(self.engine, preset, self.settings.seed, self.dtype)
        route = self.engine.links.start[:, None, None] + search.best_route(start)[0]
        self.stages += search.stages
        return partial(interpolate, route, search.fine.times)
