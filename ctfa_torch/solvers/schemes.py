"""Run one scheme on a chunk of links: the planner itself, or a baseline to compare it with."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import torch

from ..core.links import Plan
from ..core.methods import METHODS
from ..core.settings import MM_METHODS, Settings
from ..core.solution import CONVERGED
from ..engines.engine import Engine
from ..model.panel import Panel
from .baselines.goals import best_anywhere, best_in_reach
from .baselines.random_waypoint import random_waypoint
from .baselines.straight import move
from .long_moves import near_and_far, reaches_far
from .loop import Iteration, Method, Observer, Outcome, excess_of, iterate
from .starts import StartFor, or_rest

_MAY_MOVE: dict[str, Callable[[Panel], bool]] = {
    "ctfa": lambda panel: True,
    "tx-only": lambda panel: panel.first == 0 or panel.turns == "tx",
    "rx-only": lambda panel: (panel.first > 0 and not panel.extra) or panel.turns == "rx",
}


def run_scheme(engine: Engine, settings: Settings, start: StartFor, observe: Observer) -> Outcome:
    """Plan the engine's links by `settings.scheme`. Only the schemes that run a method use `start`."""
    links = engine.links
    if may_move := _MAY_MOVE.get(settings.scheme):
        limits = links.limits.with_panels(lambda panel: {"movable": panel.movable and may_move(panel)})
        return optimise(engine.within(limits), settings, start, observe)
    if settings.scheme == "linear-1":
        planned = optimise(engine, settings, start, lambda now: observe(replace(now, running=len(links))))
        plan = move(engine, planned.plan.position[:, -1], hurry=False)
        if links.motion_cost is not None:  # a slow move earns less than the planned one, and may not pay
            plan = or_rest(engine, plan)
        status, iterations, number = planned.status, planned.iterations, planned.history.shape[1]
    else:
        plan = _baseline(engine, settings)
        iterations = torch.zeros(len(links), dtype=torch.int64, device=links.start.device)
        status, number = iterations + CONVERGED, 0
    value = engine.net_throughput(plan.position)
    observe(Iteration(number, value, 0, excess_of(links.limits, plan), position=plan.position))
    return Outcome(plan, status, iterations, value[:, None].expand(-1, max(number, 1)))


def optimise(engine: Engine, settings: Settings, start: StartFor, observe: Observer) -> Outcome:
    """Plan the movable panels of the engine's links. `settings` has its defaults filled in."""
    engine = engine.within(engine.links.limits.with_packed_held())
    method = _method(settings.method)
    if settings.method not in MM_METHODS and settings.max_iterations and reaches_far(engine.links.limits):
        return near_and_far(method, engine, settings, start(engine), observe)
    return iterate(method(engine, settings, start(engine)), observe)


def _method(name: str) -> type[Method]:
    file, _, kind = METHODS[name].place.rpartition(".")
    return getattr(import_module(f"{__package__}.{file}"), kind)


def _baseline(engine: Engine, settings: Settings) -> Plan:
    if settings.scheme == "fixed":
        return engine.links.rest()
    if settings.scheme == "random":
        return random_waypoint(engine.links, settings.seed)
    if settings.scheme == "static":
        return engine.on(
            start=best_anywhere(engine.free_to_move(), settings.seed), in_motion=False
        ).links.rest()
    hurry = settings.scheme == "dash"
    plan = move(engine, best_in_reach(engine, settings.seed, hurry), hurry)
    # A detour arrives late, when a changing channel may have spoilt the goal, and it costs more.
    return plan if engine.links.static and engine.links.motion_cost is None else or_rest(engine, plan)
