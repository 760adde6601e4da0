"""What plans carry on channels that differ from those that they were made for."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..core.problem import Problem
from ..core.solution import Solution
from ..core.stored_model import asked_for
from ..engines.tensor import TorchEngine
from ..estimation import uncertainty
from ..estimation.uncertainty import Errors
from ..model.errors import InputError
from .own_model import OwnModel
from .transmission import transmission

_MOST_SAMPLES = 32  # of a plan, at which each draw is scored
_WORKING_NUMBERS = 2**21


class Doubt(NamedTuple):
    """How the true channels may differ from a problem's, beyond what it holds of its own uncertainty."""

    errors: Errors
    fresh: bool  # whether what is sent suits the true channel
    at_start: bool  # whether a wrong angle leaves the phase right at the start, and not at the corner


def is_fresh(precoder: object) -> bool:
    if precoder not in ("fresh", "estimate"):
        raise InputError(f"precoder is {precoder!r:.40}; choose fresh or estimate.")
    return precoder == "fresh"


def carried(links: Links, position: Tensor, sent: Tensor | None, times: Tensor | None = None) -> Tensor:
    """The objective, (B, S), at layouts (B, S, M, 2): with what is `sent`, or else with the best to send."""
    objective, channel = links.slots(position, times)
    return objective.value(channel) if sent is None else objective.achieved(channel, sent.to(channel.dtype))


@torch.no_grad()
def drawn_throughputs(solution: Solution, own: OwnModel, doubt: Doubt, draws: int, seed: int) -> Tensor:
    """Of the plans and of fixed antennas on channels that could be true, (2, B, draws). NaN if invalid."""
    own = replace(own, constraints=())
    stored = own.stored(solution.problem, solution)
    if not stored.can_score:
        needed = asked_for(stored.missing_to_score)
        raise InputError(f"The solution was solved for a model of your own. Give {needed}.")
    problem = stored.problem
    if problem.objective != solution.problem.objective or stored.info.objective != solution.model.objective:
        raise InputError(
            f"The solution was solved for {solution.model.objective}, not for {stored.info.objective}; give "
            "that objective, or solve again."
        )
    found = solution.throughput.new_full((2, len(solution), draws), torch.nan)
    size = max(1, _draws_at_once(problem) // draws)
    with own.located_errors():
        for first in range(0, len(solution), size):
            some = solution[first : first + size]
            if len(valid := some.throughput.isfinite().nonzero()[:, 0]):
                found[:, first + valid] = _drawn(some[valid], first + valid, own, doubt, draws, seed)
    return found


def _drawn(plans: Solution, numbers: Tensor, own: OwnModel, doubt: Doubt, draws: int, seed: int) -> Tensor:
    """Some samples show how much a draw changes the objective, and that is added to the whole plan's."""
    (problem, model), total = own.apply(plans.problem), plans.problem.steps + 1
    count = min(total, _MOST_SAMPLES)
    samples = ((torch.arange(count, device=numbers.device) + 0.5) * total / count).long()
    known = Links.of(problem, model=model, first=numbers)
    layouts = Plan.of(plans).position, known.start[:, None].expand(-1, total, -1, -1)
    sent: list[Tensor | None] = [None, None]
    if not doubt.fresh and (key := plans.model.sent_key(problem)):
        sent = [getattr(plans, key), transmission(problem, model, TorchEngine(known), layouts[1])[key]]

    def scores(links: Links, rows: Tensor) -> Tensor:
        """(2, rows), of the plans in those rows."""
        slots, times = (rows[:, None], samples), samples.double() * problem.step
        values = [
            carried(links, position[slots], None if each is None else each[slots], times)
            for position, each in zip(layouts, sent, strict=True)
        ]
        return torch.stack(values).mean(2) * total * problem.step

    drawn, every = [], torch.arange(len(plans), device=numbers.device)
    for part, rows in enumerate(every.repeat_interleave(draws).split(size := _draws_at_once(problem))):
        truth = _possible(problem[rows], doubt, seed, int(numbers[0]) * draws + part * size)
        true_model = own.apply(truth)[1]  # Doppler shifts can make it another one
        drawn.append(scores(Links.of(truth, model=true_model, first=numbers[rows]), rows))
    offset = torch.stack([plans.throughput, plans.fixed_throughput]) - scores(known, every)
    return torch.cat(drawn, 1).unflatten(1, (-1, draws)) + offset[..., None]


def _possible(problem: Problem, doubt: Doubt, seed: int, first: int) -> Problem:
    pivot = uncertainty.start_centres(problem) if doubt.at_start else None
    problem = uncertainty.with_own_errors(problem, seed, first)
    problem = uncertainty.with_path_errors(problem, doubt.errors, seed, first, pivot)
    return uncertainty.with_doppler_errors(problem, doubt.errors, seed, first)


def _draws_at_once(problem: Problem) -> int:
    each = _MOST_SAMPLES * (problem.users or 1) * problem.n_tx * max(problem.n_tx, problem.n_rx)
    return max(
        1,
        _WORKING_NUMBERS
        // (each * (problem.theta_t.shape[-1] + uncertainty.RAYS + (problem.subcarriers or 1))),
    )
