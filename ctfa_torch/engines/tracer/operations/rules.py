"""The table of rules.

A rule takes a `Call` and then the operation's own arguments, and returns an array of scalars for each result.
It serves every overload of its name, and the form that works in place. A result that it leaves out stays
the constant of the example, and one that it gives as `None` may not be used.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from ..scalar import Scalar
from ..shadow import Shadow

Rule = TypeVar("Rule", bound=Callable[..., Any])
RULES: dict[str, Callable[..., Any]] = {}


class Call(NamedTuple):
    shadow: Shadow
    operation: Any
    result: Any  # what torch gave for the example

    @property
    def name(self) -> str:
        return self.operation._opname.removesuffix("_")

    def read(self, value: Tensor | complex) -> np.ndarray:
        return self.shadow.read(value)

    def literal(self, value: float) -> Scalar:
        return Scalar(self.shadow.graph, self.shadow.graph.literal(value))


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register


def each(function: Callable[..., Scalar], *arrays: Any) -> np.ndarray:
    """A function of scalars on each element, with broadcasting."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)
