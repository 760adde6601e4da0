"""Objects that hold something for each link of a batch."""

import copy
from collections.abc import Callable
from typing import Any, Self

from torch import Tensor


class PerLink:
    """An object whose tensors all have the link axis first, as do those in its dicts, tuples and parts."""

    @property
    def tensors(self) -> dict[str, Tensor]:
        """Those that it holds directly."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def map(self, change: Callable[[Tensor], Tensor]) -> Self:
        """A copy with every tensor changed. They are always visited in the same order."""
        changed = copy.copy(self)
        vars(changed).update(_map(vars(self), change))
        return changed

    def select(self, index: Tensor | slice) -> Self:
        return self.map(lambda value: value[index])


def _map(value: Any, change: Callable[[Tensor], Tensor]) -> Any:
    if isinstance(value, Tensor):
        return change(value)
    if isinstance(value, PerLink):
        return value.map(change)
    if type(value) is dict:
        return {name: _map(each, change) for name, each in value.items()}
    if type(value) is tuple:
        return tuple(_map(each, change) for each in value)
    return value
