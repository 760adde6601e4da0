"""`ceiling`: how much throughput any plan could have."""

import torch
from torch import Tensor

from ..core.links import Plan
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import Solution
from ..core.torch_state import plain_torch
from ..runtime.chunks import solvable_part
from ..runtime.resolve import resolve
from ..runtime.workers import Workers
from ..solvers.search.reachable import reachable_rates
from .verify import check_shapes


@plain_torch()
def ceiling(
    problem: Problem, solution: Solution | None = None, *, seed: int = 0, device: str = "auto"
) -> Tensor:
    """Estimate the best rate of any layout within reach at each sample, in bit/s/Hz, (B, N + 1).

    `problem.step` times its sum estimates the most throughput that a plan can have. It is no proven
    bound, since a search finds the layouts. It is seldom attainable, since it lets antennas jump.
    With a `solution`, the search starts from its layouts too, and is never below its rates.
    Invalid links get NaN.
    """
    if solution is not None:
        check_shapes(problem, vars(solution))
    settings = resolve(problem, Settings(method="best", seed=seed, device=device))
    rates = problem.snr_db.new_full((len(problem), problem.steps + 1), torch.nan)
    workers = Workers(problem, settings)

    @torch.no_grad()
    def search(first: int, last: int) -> None:
        rows, engine = solvable_part(problem, first, last, workers.settings)
        if len(rows) and not workers.interrupted:
            plan = None if solution is None else Plan.of(solution[rows]).position.to(engine.links.start)
            rates[rows.to(rates.device)] = reachable_rates(engine, seed, plan).to(rates.device)

    workers.run(search)
    if workers.interrupted:
        raise KeyboardInterrupt
    return rates if solution is None else torch.maximum(rates, solution.rate.to(rates))
