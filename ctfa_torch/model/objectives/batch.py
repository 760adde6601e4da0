"""What solvers need of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import torch
from torch import Tensor

from ..autograd import linearised
from ..per_link import PerLink


class BatchObjective(PerLink, ABC):
    """An objective for B links, in the precision of the channel that it is given."""

    static: ClassVar[bool] = True  # whether it ignores the time
    interchangeable: ClassVar[bool] = False  # whether the order of a panel's antennas does not matter

    def at(self, tx: Tensor, rx: Tensor, times: Tensor) -> Self:
        """This objective, for the channel that `BatchChannel.matrix` gives for the same arguments."""
        return self

    @abstractmethod
    def value(self, channel: Tensor) -> Tensor:
        """(B, S), of channels (B, S, ..., N_r, N_t). More is better, and it may be negative."""

    @abstractmethod
    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        """`value`, and the covariances or precoders that reach it, shaped as in a `Solution`."""

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        """The value, (B, S), with any covariances or precoders. By default it does not depend on them."""
        return self.value(channel)

    def gradient(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        """`value`, and its gradient in the channel: a change dH adds Re tr(gradientᴴ dH)."""
        value, pull_back = linearised(self.value, channel)
        return value, pull_back(torch.ones_like(value))[0]

    def position_gradient(
        self, channel: Tensor, pull_back: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """`value`, and its gradient in the positions, (B, S, M, 2), after `BatchChannel.linearise`."""
        value, gradient = self.gradient(channel)
        return value, pull_back(gradient)

    def terms(self) -> tuple["BatchObjective", Callable[[Tensor], Tensor] | None]:
        """An objective, and any function of the channel that this one adds to it, such as a penalty."""
        return self, None

    def following(self, channel: Tensor, thorough: bool) -> "BatchObjective":
        """The objective for one iteration of an ascent, whose next iteration asks that one in turn.

        One that iterates over what it sends can so carry that along. `thorough` says how well to begin.
        """
        return self


def lowered(value: Tensor, share: Tensor | float) -> Tensor:
    """`value` less a share of its size, whatever its sign."""
    return value - share * value.abs()
