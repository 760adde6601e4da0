"""Plan on an estimate of the channel, and score on the true one."""

import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..core.problem import Problem
from ..core.solution import Solution
from ..core.system_model import SystemModel
from ..estimation.uncertainty import Errors, start_centres, with_path_errors
from ..runtime.carried import carried


def estimate(problem: Problem, errors: Errors, seed: int, first_link: int = 0) -> Problem:
    """`problem` with errors in its angles and gains.

    An estimator measures each path's phase where the antennas stand. So a wrong angle leaves the phase
    right at the centre of the start layout, and more wrong the further an antenna goes from there.
    """
    return with_path_errors(problem, errors, seed, first_link, start_centres(problem))


@torch.no_grad()
def true_throughput(
    truth: Problem, plan: Solution, model: SystemModel | None = None, first: int = 0, fresh: bool = False
) -> Tensor:
    """(28), (B,), of the planned positions on the true channels. Invalid links are NaN.

    What is sent is the plan's own, or if `fresh`, the best for the true channels.
    """
    rows, throughput = plan.throughput.isfinite().nonzero()[:, 0], torch.full_like(plan.throughput, torch.nan)
    if not len(rows):
        return throughput
    links, key = Links.of(truth, model=model, first=first).select(rows), plan.model.sent_key(truth)
    sent = None if fresh or key is None else getattr(plan, key)[rows]
    return throughput.index_copy(
        0, rows, carried(links, Plan.of(plan).position[rows], sent).sum(1) * truth.step
    )
