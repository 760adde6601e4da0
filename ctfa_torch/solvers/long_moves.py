"""Plan a second time where antennas can travel far, and keep each link's better plan.

The usual search and its grids suit moves of a few wavelengths, which is all that multipath asks for. Where
a slope leads further, their splines miss the goal by many peaks. So the second plan starts from an exact
dash to the best layout, on grids that suit the whole way.
"""

from dataclasses import replace
from itertools import count

import torch

from ..core.settings import Settings
from ..core.solution import INTERRUPTED, lengthened
from ..engines.engine import Engine
from ..model.limits import Limits
from .baselines.goals import best_in_reach
from .baselines.straight import move
from .loop import Iteration, Method, Observer, Outcome, excess_of, iterate
from .search.long_regions import is_long
from .starts import GivenTrajectory, Start


def reaches_far(limits: Limits) -> bool:
    """Whether the motors can cover a long region within the duration."""
    return is_long(limits.per_axis(lambda axis: min(axis.reach(limits.duration), axis.length)))


def near_and_far(
    method: type[Method], engine: Engine, settings: Settings, start: Start, observe: Observer
) -> Outcome:
    """`iterate`, twice. A trajectory that is given takes the place of the dash."""
    links, numbers = engine.links, count()

    def unfinished(now: Iteration) -> bool | None:
        return observe(replace(now, number=next(numbers), running=len(links)))

    outcome = iterate(method(engine, settings, start), unfinished)
    if not (outcome.status == INTERRUPTED).any():
        far = engine.within(replace(links.limits, long_moves=True))
        if not isinstance(start, GivenTrajectory):
            goal = best_in_reach(far, settings.seed, hurry=True)
            start = GivenTrajectory(links, *move(far, goal, hurry=True))
        outcome = _better(outcome, iterate(method(far, settings, start), unfinished))
    plan, value = outcome.plan, outcome.history[:, -1]
    observe(Iteration(next(numbers), value, 0, excess_of(links.limits, plan), position=plan.position))
    return outcome


def _better(first: Outcome, second: Outcome) -> Outcome:
    taken = second.history[:, -1] > first.history[:, -1]
    length = max(first.history.shape[1], second.history.shape[1])
    return Outcome(
        second.plan.where(taken, first.plan),
        torch.where(taken | (second.status == INTERRUPTED), second.status, first.status),
        torch.where(taken, second.iterations, first.iterations),
        torch.where(taken[:, None], lengthened(second.history, length), lengthened(first.history, length)),
    )
