"""What solvers need of a channel model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import torch
from torch import Tensor


class PerLink:
    """An object whose tensors all have the link axis first."""

    @property
    def tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def select(self, index: Tensor | slice) -> Self:
        some = copy.copy(self)
        vars(some).update({name: value[index] for name, value in self.tensors.items()})
        return some


class Channel(PerLink, ABC):
    """The channels of B links, with unit noise and unit power."""

    static: ClassVar[bool] = False  # whether H ignores the time
    interchangeable: ClassVar[bool] = False  # whether swapping a panel's antennas only permutes H

    @abstractmethod
    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        """H, (B, S, ..., N_r, N_t), at positions (B, S, antennas, 2) in wavelengths and times (S,) in s."""

    def frozen(self, time: float) -> "Channel":
        """This channel as it is at one time, in s."""
        return _Frozen(self, time)

    def linearise(self, tx: Tensor, rx: Tensor, times: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """H, and the map from a gradient in H to one in the positions, (B, S, N_t + N_r, 2)."""
        matrix, pull_back, *_ = torch.func.vjp(lambda tx, rx: self.matrix(tx, rx, times), tx, rx)
        return matrix, lambda gradient: torch.cat(pull_back(gradient), 2)


class _Frozen(Channel):
    static = True

    def __init__(self, channel: Channel, time: float) -> None:
        self.channel, self.time = channel, time

    def select(self, index: Tensor | slice) -> Self:
        return type(self)(self.channel.select(index), self.time)

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        return self.channel.matrix(tx, rx, tx.new_full(tx.shape[1:2], self.time))
