"""`verify`: check a solution against its problem."""

from typing import Any

from ..core.problem import Problem
from ..core.solution import Solution, tensors
from ..core.torch_state import plain_torch
from ..model.errors import InputError
from ..runtime.own_model import OwnModel
from ..runtime.verification import Verification
from ..runtime.verify import Checks, verify_plan


@plain_torch()
def verify(
    problem: Problem,
    solution: Solution,
    *,
    continuous: bool = False,
    free_start: bool = False,
    objective: Any = None,
    channel: Any = None,
    constraints: Any = (),
    first_link: int = 0,
) -> Verification:
    """Recompute every limit and the throughput of `solution`, on the CPU in double precision.

    Args:
        continuous: Check region and spacing between the samples too, at 16 instants of each step.
        free_start: Allow any start position and velocity, as the scheme `static` needs.
        objective, channel, constraints: The functions that `solve` was given. Without one of them, the
            rest is checked, and the verification is false and names it.
        first_link: The number by which those functions know the first link, if these are part of a run.

    Raises:
        InputError: If the solution has other sizes than the problem.
    """
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        kinds = f"a {type(problem).__name__} and a {type(solution).__name__}"
        raise InputError(f"Cannot verify {kinds}; give a Problem, then a Solution.")
    own, checks = (
        OwnModel.of(objective, channel, constraints),
        Checks(continuous, free_start, solution.settings.end_at_rest),
    )
    with own.located_errors():
        return verify_plan(
            own.stored(problem, solution), tensors(solution), solution.status, checks, first_link
        )
