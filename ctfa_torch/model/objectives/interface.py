"""What solvers need of an objective."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from ..channels.interface import PerLink


class Objective(PerLink, ABC):
    """What a slot, one link at one time, is worth."""

    interchangeable: ClassVar[bool] = False  # whether the order of a panel's antennas does not matter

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
        value, pull_back, *_ = torch.func.vjp(self.value, channel)
        return value, pull_back(torch.ones_like(value))[0]

    def following(self, channel: Tensor, thorough: bool) -> "Objective":
        """The objective for one iteration of an ascent, whose next iteration asks that one in turn.

        One that iterates over what it sends can so carry that along. `thorough` says how well to begin.
        """
        return self


def lowered(value: Tensor, share: Tensor | float) -> Tensor:
    """`value` less a share of its size, whatever its sign."""
    return value - share * value.abs()
