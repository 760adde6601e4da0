"""`ceiling`: how much throughput any plan could have."""

from typing import Any

from torch import Tensor

from ..core.problem import Problem
from ..core.solution import Solution
from ..runtime import ceiling as runtime
from ..runtime.own_model import OwnModel


def ceiling(
    problem: Problem,
    solution: Solution | None = None,
    *,
    seed: int = 0,
    device: str = "auto",
    objective: Any = None,
    channel: Any = None,
) -> Tensor:
    """Estimate the best rate of any layout within reach at each sample, in bit/s/Hz, (B, N + 1).

    `problem.step` times its sum estimates the most throughput that a plan can have. It is no proven
    bound, since a search finds the layouts. It is seldom attainable, since it lets antennas jump.
    With a `solution`, the search starts from its layouts too, and is never below its rates.
    Invalid links get NaN. With an `objective` or a `channel`, as for `solve`, it holds that objective.

    Raises:
        InputError: If `solution` was solved for an objective or a channel that is not given.
    """
    return runtime.ceiling(problem, solution, OwnModel.of(objective, channel), seed, device)
