"""The exceptions that callers are meant to catch."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solution import Solution


class InputError(ValueError):
    """Bad input. The message names the value, the limit and the remedy."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `solution` holds a feasible plan for every valid link."""

    def __init__(self, solution: "Solution") -> None:
        super().__init__()
        self.solution = solution
