"""The outer loop of every method: accept only what is better, and stop each link on its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.links import Plan
from ..core.settings import Settings
from ..core.solution import CONVERGED, FAILED, INTERRUPTED, MAX_ITERATIONS, STEPS_INFEASIBLE
from ..engines.engine import Engine
from ..model.limits import Limits
from .stage import Stage
from .starts import Start

_NOISE = 1e-12  # a smaller relative rise is rounding, and no reason to move a motor


class Step(NamedTuple):
    """What one outer iteration offers."""

    plan: Plan  # feasible
    steady: Tensor  # whether a small change of throughput means that the method has no more to offer, (B,)
    refused: Tensor  # whether it gave up a step that it could not make feasible, (B,)
    diagnostics: Mapping[str, Tensor] = {}  # for the log, each (B,)


class Method(ABC):
    """Improves the plans of the engine's links. `settings` has its defaults filled in."""

    def __init__(self, engine: Engine, settings: Settings, start: Start) -> None:
        self.engine, self.settings, self.start = engine, settings, start
        self.dtype = (
            torch.float32 if settings.precision == "single" and engine.single_suffices else torch.float64
        )
        self.stages: list[Stage] = []  # since the last iteration; the loop passes them on

    @abstractmethod
    def first_plan(self) -> Plan:
        """The start, made feasible."""

    @abstractmethod
    def step(self, plan: Plan) -> Step:
        """One outer iteration from the accepted plans."""

    def keep(self, index: Tensor) -> None:
        """Drop all links but these."""
        self.engine = self.engine.select(index)


class Outcome(NamedTuple):
    plan: Plan
    status: Tensor  # index into `solution.STATUSES`, (B,)
    iterations: Tensor  # (B,)
    history: Tensor  # bit/Hz, net of the cost of motion, (B, iterations run + 1)


@dataclass(frozen=True)
class Iteration:
    """The state of one chunk of links after an outer iteration; number 0 is the start."""

    number: int
    throughput: Tensor  # bit/Hz of every link of the chunk, net of the cost of motion, (B,)
    running: int  # links that will take another iteration
    worst_excess: Callable[..., Tensor]  # see `excess_of`; computed only if called
    stages: tuple[Stage, ...] = ()  # that led up to this iteration
    ran: Tensor | None = None  # the R links of the chunk that took this iteration; `None` for all
    position: Tensor | None = None  # of their plans, in wavelengths, (R, N + 1, M, 2)
    diagnostics: Mapping[str, Tensor] = field(default_factory=dict)  # of their step, each (R,)


@dataclass(frozen=True)
class Progress:
    """What `solve` tells its `progress` callback after each iteration of each chunk of links."""

    finished: int  # links that have stopped
    total: int
    first_link: int  # of this chunk
    iteration: Iteration
    fixed_throughput: Tensor  # bit/Hz of this chunk's links, (B,)
    links: Tensor | None = None  # their numbers, (B,); invalid links are in no chunk
    began: float = 0.0  # `time.perf_counter` as the chunk began


# Returns True to stop the loop, which then keeps the plans that it has.
Observer = Callable[[Iteration], bool | None]


def excess_of(limits: Limits, plan: Plan) -> Callable[..., Tensor]:
    """A function for the worst excess over a limit, a scalar, among these plans or among so many of them."""
    return lambda most=None: limits.worst_excess(*plan.select(slice(most))).amax()


def iterate(method: Method, observe: Observer) -> Outcome:
    """Run a method to its end. Waits for the device at most once an iteration."""
    max_iterations, tolerance = method.settings.max_iterations, method.settings.tolerance
    assert max_iterations is not None and tolerance is not None
    plan, limits = method.first_plan(), method.engine.links.limits
    value = method.engine.net_throughput(plan.position)
    active = torch.arange(len(value), device=value.device)
    status, iterations = torch.full_like(active, MAX_ITERATIONS), torch.zeros_like(active)
    final, history = Plan(*map(torch.empty_like, plan)), [value]
    running, offered = len(value), value

    def report(diagnostics: Mapping[str, Tensor]) -> bool | None:
        number = len(history) - 1
        left = running if number < max_iterations else 0
        detail = tuple(method.stages), active, plan.position, diagnostics
        method.stages.clear()
        return observe(Iteration(number, history[-1], left, excess_of(limits, plan), *detail))

    def store(rows: Tensor | slice) -> None:
        for kept, value in zip(final, plan.select(rows), strict=True):
            kept.index_copy_(0, active[rows], value)

    stop = report({})
    for number in range(1, max_iterations + 1):
        if stop:
            status[active] = INTERRUPTED
            break
        step = method.step(plan)
        before, offered = offered, method.engine.net_throughput(step.plan.position)
        rise, finite, size = offered - value, offered.abs() < torch.inf, value.abs()
        accept, small = finite & (rise > _NOISE * size), tolerance * size
        # A candidate that is worse than the plan, but still on the move, may yet overtake it.
        level = rise.maximum((offered - before).abs_().fmin(-rise)) <= small
        going = finite & ~(step.steady & level) if tolerance else finite
        plan, value = step.plan.where(accept, plan), torch.where(accept, offered, value)
        history.append(history[-1].index_copy(0, active, value))
        iterations.index_fill_(0, active, number)
        if (running := int(going.count_nonzero())) < active.shape[0]:
            ended = torch.full_like(active, CONVERGED).masked_fill_(step.refused, STEPS_INFEASIBLE)
            status.index_copy_(
                0, active, ended.masked_fill_(~finite, FAILED).masked_fill_(going, MAX_ITERATIONS)
            )
        stop = report(step.diagnostics)
        if running == 0:
            break
        if running < len(active):
            order = (~going).int().argsort(stable=True)
            store(order[running:])
            kept = order[:running]
            plan, value, offered, active = plan.select(kept), value[kept], offered[kept], active[kept]
            method.keep(kept)
    if active.shape[0] == status.shape[0]:
        final = plan
    else:
        store(slice(None))
    return Outcome(final, status, iterations, torch.stack(history, 1))
