"""Keep the caller's constraints: run a scheme in rounds, with a penalty that each link adjusts.

A round that breaks a constraint raises its weight. One that keeps them all narrows the safety margin. The
result is the best plan of any round that truly keeps them, and staying still is among the candidates.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..core.margins import ROUNDING, Margins, margin_spreads, margins_at, spread_of
from ..core.settings import Settings
from ..core.solution import CONSTRAINTS_UNMET, CONVERGED, INTERRUPTED
from ..engines.engine import Engine
from ..model.objectives.penalised import Penalised
from .loop import Iteration, Observer, Outcome, excess_of
from .schemes import run_scheme
from .search.population import random_goals
from .starts import GivenTrajectory, Start, StartFor, best_start

# Widths are in spreads of a margin, and slopes in spreads of the objective for each of those.
_FIRST_WIDTH, _NARROWING, _NARROWINGS = 0.6, 5.0, 2
_FIRST_SLOPE, _STEEPENING = 2.0, 4.0
_ROUNDS = 8
_SAME_BREACH = 0.01  # a smaller share is not worth another round, nor any throughput
_LAYOUTS = 32  # over which spreads are measured


def run_constrained(engine: Engine, settings: Settings, start: StartFor, observe: Observer) -> Outcome:
    """`run_scheme`, for links that may have constraints. Every throughput is of the true objective."""
    if not isinstance(engine.links.objective, Penalised):
        return run_scheme(engine, settings, start, observe)
    if settings.scheme in ("fixed", "random") or settings.max_iterations == 0:  # nothing is optimised
        outcome = run_scheme(engine, settings, start, observe)
        kept = _margins(engine, outcome.plan).kept.all(1)
        return outcome._replace(status=outcome.status.where(kept, CONSTRAINTS_UNMET))
    return _Rounds(engine, settings, observe).run(start)


class _Rounds:
    def __init__(self, engine: Engine, settings: Settings, observe: Observer) -> None:
        self.engine, self.settings, self.observe = engine, settings, observe
        self.unit, self.spread = _spreads(engine, settings.seed)
        self.slope = torch.full_like(self.spread, _FIRST_SLOPE)
        self.narrowings = torch.zeros_like(self.spread)
        self.active = torch.arange(len(self.unit), device=self.unit.device)
        self.status, self.iterations = torch.full_like(self.active, CONVERGED), torch.zeros_like(self.active)
        self.plan = engine.links.rest()
        self.value = engine.net_throughput(self.plan.position)
        self.breach = self._breach(_margins(engine, self.plan).shortfall)
        self.history = [self.value]  # a round counts as one iteration of the result
        self.reports, self.stopped = 0, False

    def run(self, start: StartFor) -> Outcome:
        start = self._noting(start)
        for number in range(_ROUNDS):
            active, breach = self.active, self.breach[self.active]
            settings = replace(self.settings, seed=self.settings.seed + number)
            outcome = run_scheme(self._penalised(), settings, start, self._during_round)
            margins, taken = self._offer(outcome.plan)
            self.status[active] = outcome.status.where(taken | (number == 0), self.status[active])
            self.iterations[active] += 1
            self.history.append(self.value)
            going = self._adjust(margins, breach) & (number + 1 < _ROUNDS)
            going |= outcome.status == INTERRUPTED
            self._report(0 if self.stopped else int(going.count_nonzero()))
            self.active = active[going]
            if self.stopped or not len(self.active):
                break
            start = _from(self.plan.select(self.active))  # a plan that broke them is often beyond repair
        status = self.status.where(self.breach == 0, CONSTRAINTS_UNMET).index_fill(
            0, self.active, INTERRUPTED
        )
        return Outcome(self.plan, status, self.iterations, torch.stack(self.history, 1))

    def _noting(self, start: StartFor) -> StartFor:
        """`start`, which makes a trajectory from the user a candidate, so that a restart loses nothing."""

        def noted(engine: Engine) -> Start:
            found = start(engine)
            if isinstance(found, GivenTrajectory) and self.settings.scheme != "linear-1":
                self._offer(best_start(engine, found, True))
            return found

        return noted

    @property
    def _width(self) -> Tensor:
        return (_FIRST_WIDTH / _NARROWING**self.narrowings)[self.active]

    def _penalised(self) -> Engine:
        active, engine = self.active, self.engine.select(self.active)
        weight, width = (
            self.unit[active, None] * self.slope[active] * self._width,
            self._width * self.spread[active],
        )
        return engine.on(objective=replace(_objective(engine.links), weight=weight, width=width))

    def _adjust(self, margins: Margins, before: Tensor) -> Tensor:
        """Set the penalty from a round's margins and the breach `before` it. Returns which links go on."""
        active = self.active
        # No plan can change the first sample.
        broken = (margins.shortfall[:, 1:] > 0).any(1)
        near = (margins.least[:, 1:] < (self._width * self.spread[active])[:, None]).any(1)
        narrow = near & ~broken.any(1, keepdim=True) & (self.narrowings[active] < _NARROWINGS)
        self.slope[active] *= torch.where(broken, _STEEPENING, 1.0)
        self.narrowings[active] += narrow
        hopeless = (margins.shortfall[:, 0] > 0).any(1) & (self.breach[active] > (1 - _SAME_BREACH) * before)
        return (broken | narrow).any(1) & ~hopeless

    def _offer(self, plan: Plan) -> tuple[Margins, Tensor]:
        """Take those of the active links' plans that break less than the best so far, or else carry more.

        Returns the margins of all, and which were taken.
        """
        active, engine = self.active, self.engine.select(self.active)
        margins, value = _margins(engine, plan), engine.net_throughput(plan.position)
        breach, least = self._breach(margins.shortfall), self.breach[active]
        more = value > self.value[active].nan_to_num(-torch.inf)
        better = (breach < (1 - _SAME_BREACH) * least) | (more & (breach <= (1 + _SAME_BREACH) * least))
        better &= value.isfinite()
        rows = active[better]
        self.plan = Plan(
            *(old.index_copy(0, rows, new[better]) for old, new in zip(self.plan, plan, strict=True))
        )
        self.value, self.breach[rows] = self.value.index_copy(0, rows, value[better]), breach[better]
        return margins, better

    def _breach(self, shortfall: Tensor) -> Tensor:
        """How much the active links break their constraints, (B,). It is 0 only if they keep them all."""
        return (shortfall / self.spread[self.active, None]).clamp_max(1e30).log1p().sum((1, 2))

    def _during_round(self, now: Iteration) -> bool:
        if not self.reports or (now.number and now.running):
            self._report(len(self.active))
        return self.stopped

    def _report(self, running: int) -> None:
        """Tell the observer of the best plans so far."""
        plan = self.plan.select(self.active)
        excess = excess_of(self.engine.links.limits, plan)
        now = Iteration(self.reports, self.value, running, excess, (), self.active, plan.position)
        self.reports += 1
        self.stopped |= bool(self.observe(now))


def _from(plan: Plan) -> StartFor:
    return lambda engine: GivenTrajectory(engine.links, *plan)


def _objective(links: Links) -> Penalised:
    assert isinstance(links.objective, Penalised)
    return links.objective


def _margins(engine: Engine, plan: Plan) -> Margins:
    """Stricter than `verify`, so that a plan still passes once it is stored in single precision."""
    sent = engine.transmit(plan.position)[1] if _objective(engine.links).asks_for("sent") else None
    return margins_at(engine.links, plan.position, sent, ROUNDING / 4)


def _spreads(engine: Engine, seed: int) -> tuple[Tensor, Tensor]:
    """How much the objective, (B,), and each constraint's least margin, (B, C), vary over random layouts."""
    links, limits = engine.links, engine.links.limits
    radii = limits.per_axis(lambda axis: min(axis.reach(limits.duration), axis.length))
    position = links.start[:, None] + random_goals(links, radii, _LAYOUTS, seed, torch.float64)[:, :, 0]
    times = torch.linspace(0, limits.duration, _LAYOUTS, dtype=torch.float64)
    return spread_of(engine.values(position, times)), margin_spreads(links, position, times)
