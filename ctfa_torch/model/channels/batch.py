"""What solvers need of a channel model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from ..autograd import linearised
from ..per_link import PerLink


class BatchChannel(PerLink, ABC):
    """The channels of B links, with unit noise and unit power."""

    keys: ClassVar[tuple[str, ...]] = ()  # the problem's optional keys that it models
    static: ClassVar[bool] = False  # whether H ignores the time
    interchangeable: ClassVar[bool] = False  # whether swapping a panel's antennas only permutes H

    @abstractmethod
    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        """H, (B, S, ..., N_r, N_t), at positions (B, S, antennas, 2) in wavelengths and times (S,) in s.

        `rx` holds the antennas of every panel after the transmitter's.
        """

    @property
    def paths(self) -> "BatchChannel":
        """The problem's own paths, on which any other channel is built."""
        return self

    def with_paths(self, paths: "BatchChannel") -> "BatchChannel":
        """This channel, built on other paths."""
        return paths

    def linearise(self, tx: Tensor, rx: Tensor, times: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """H, and the map from a gradient in H to one in the positions, (B, S, N_t + N_r, 2)."""
        matrix, pull_back = linearised(lambda tx, rx: self.matrix(tx, rx, times), tx, rx)
        return matrix, lambda gradient: torch.cat(pull_back(gradient), 2)
