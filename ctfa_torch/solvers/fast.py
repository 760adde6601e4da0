"""`fast` and `best`, which differ in their presets.

The first iteration searches for a route. Every iteration ascends on a fine spline, and offers the
nearest feasible plan.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..core.links import Plan
from ..core.settings import Settings
from ..engines.engine import Engine
from ..model.objectives.batch import lowered
from ..model.objectives.function import ObjectiveFunction
from . import tuning
from .loop import Iteration, Method, Step, iterate
from .search.multi_start import MultiStart
from .stage import Stage
from .starts import GivenTrajectory, Guide, Start, best_start, or_rest, plans_of, restore
from .tuning import preset_for


class _Ascent(NamedTuple):
    points: Tensor  # (B, 1, K + 1, M, 2); they may break the limits slightly
    step_size: Tensor  # (B, P)
    state: Tensor  # see `Engine.new_state`
    score: Tensor  # of the last candidate, (B,)
    stuck: Tensor  # whether restoration failed on a panel of the last candidate, (B,)


class Fast(Method):
    def __init__(self, engine: Engine, settings: Settings, start: Start) -> None:
        super().__init__(engine, settings, start)
        usual_rate = not isinstance(engine.links.objective.terms()[0], ObjectiveFunction)
        preset = preset_for(settings, engine.links.limits, isinstance(start, Guide), usual_rate)
        if isinstance(start, GivenTrajectory):  # a coarser grid could not hold an earlier result
            preset = replace(preset, arcs=max(preset.arcs, tuning.BEST.arcs))
        self.search = MultiStart(engine, preset, settings.seed, self.dtype)
        self.grid, self.stages = self.search.fine, self.search.stages
        self.ascent: _Ascent | None = None

    def first_plan(self) -> Plan:
        plan = best_start(self.engine, self.start or self.search.best_dash(), True, self.dtype)
        if isinstance(self.start, GivenTrajectory) and self.settings.max_iterations:
            return or_rest(self.engine, plan)
        return plan

    def step(self, plan: Plan) -> Step:
        engine, iterations, tolerance = self.engine, self.settings.inner_iterations, self.settings.tolerance
        assert iterations and tolerance is not None
        old = self.ascent or self._first_ascent()
        points, _ = engine.ascend(self.grid, old.points, old.step_size, iterations, old.state)
        restored, feasible = restore(engine, self.grid, self._settled(points, old.step_size))
        score, stuck = engine.score(self.grid, restored).squeeze(1), ~feasible.all((1, 2))
        # With little room there is little to gain, and the same share of it needs a finer tolerance.
        limits = engine.links.limits
        share = min(
            tuning.CRAMPED_TOLERANCE if limits.cramped else 1, limits.reach_by(1) / tuning.TIGHT_REACH
        )
        tolerance = max(share * tolerance, 1e-6)
        # A fall means that the step is too long. The multipliers are in units of the step.
        steady = score >= lowered(old.score, tolerance)
        self.ascent = _Ascent(points, old.step_size, old.state, score, stuck)
        if not (steady.is_cpu and steady.all()):
            scale = torch.full_like(score, 0.5).masked_fill_(steady, 1)[:, None]
            shorter = old.step_size * scale, old.state * scale[..., None, None]
            self.ascent = _Ascent(points, *shorter, score, stuck)
        if share < 1:
            steady &= lowered(score, tolerance) <= old.score
        # A panel whose restoration fails gets one more try; one that is packed solid will always fail.
        offered = plans_of(engine, self.grid, restored, feasible)
        return Step(offered, steady & (old.stuck | ~stuck), stuck, {"step_size": old.step_size[:, 0]})

    def keep(self, index: Tensor) -> None:
        assert self.ascent is not None
        super().keep(index)
        self.ascent = _Ascent(*(value.index_select(0, index) for value in self.ascent))

    def _settled(self, points: Tensor, step_size: Tensor) -> Tensor:
        """Cramped points first settle, since restoration would widen its margins over many rounds."""
        if not self.engine.links.limits.cramped:
            return points
        state = self.engine.new_state(points)
        return self.engine.ascend(self.grid, points, 0 * step_size, tuning.CRAMPED_SETTLING, state)[0]

    def _first_ascent(self) -> _Ascent:
        points, step_size = self.search.best_route(self.start)
        score = points.new_full([len(points)], -torch.inf)
        return _Ascent(points, step_size, self.engine.new_state(points), score, score > 0)


class Best(Fast):
    """Starts from the plan of `fast`, which makes it never worse."""

    def first_plan(self) -> Plan:
        if not self.settings.max_iterations:
            return super().first_plan()
        unset: dict[str, Any] = dict.fromkeys(("max_iterations", "inner_iterations", "tolerance", "starts"))
        quick = replace(self.settings, method="fast", **unset).with_defaults()
        plan = iterate(Fast(self.engine, quick, self.start), self._note).plan
        self.start = GivenTrajectory(self.engine.links, *plan)
        return plan

    def _note(self, now: Iteration) -> None:
        """Pass on the way to the plan of `fast`, which is then iteration 0."""
        self.stages += now.stages
        if now.number == 0:
            self.stages.append(Stage("proposal", now.throughput))
