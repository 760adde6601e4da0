"""The weighted sum rate of a downlink with linear precoding, by the WMMSE algorithm.

For C subcarriers and K users, channels are (B, S, C, K, N_r, N_t) and precoders (B, S, C, K, N_t, N_r).
The mean power over subcarriers is 1, and interference counts as noise.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..precoding import wmmse
from .batch import BatchObjective

ROUNDS = 32  # of WMMSE for a value; with momentum they match 200 plain ones
FIRST_ROUNDS = 3  # at the start of a search's ascent; each later iteration takes one


def rounds(thorough: bool) -> int:
    return ROUNDS if thorough else FIRST_ROUNDS


@dataclass(frozen=True)
class SumRate(BatchObjective):
    """In bit/s/Hz. It is a local optimum over the precoders, and its gradient holds them fixed."""

    weights: Tensor  # (B, K)
    band: bool = False  # whether channels have a subcarrier axis
    held: wmmse.Iterates | None = None  # during an ascent

    interchangeable = True

    def value(self, channel: Tensor) -> Tensor:
        return self.transmit(channel)[0]

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        precoder = self._precoder(channel)
        precoder = precoder if self.band else precoder[:, :, 0]
        return self.achieved(channel, precoder), precoder

    def gradient(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        full, precoder = self._full(channel), self._precoder(channel)
        received, weighted = wmmse.filters(full, self.weights, precoder)
        sent = (precoder @ precoder.mH).sum(3, keepdim=True)
        gradient = weighted @ (precoder.mH - received.mH @ full @ sent) * (2 / math.log(2) / full.shape[2])
        return self.achieved(full, precoder), gradient.view_as(channel)

    def following(self, channel: Tensor, thorough: bool) -> "SumRate":
        count = rounds(thorough) if self.held is None else 1
        return replace(self, held=wmmse.improve(self._full(channel).detach(), self.weights, self.held, count))

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        rates = user_rates(channel, sent)
        return (rates * self.weights.to(rates)[:, None]).sum(2)

    def _full(self, value: Tensor) -> Tensor:
        return value if self.band else value[:, :, None]

    def _precoder(self, channel: Tensor) -> Tensor:
        return (self.held or wmmse.improve(self._full(channel).detach(), self.weights, self.held, ROUNDS))[0]


def user_rates(channel: Tensor, precoder: Tensor) -> Tensor:
    """Each user's rate, (B, S, K), with any precoders, and with or without subcarriers. Differentiable."""
    own, noise = wmmse.signals(channel, precoder)
    nats = torch.linalg.slogdet(noise + own @ own.mH)[1] - torch.linalg.slogdet(noise)[1]
    return (nats.mean(2) if nats.ndim == 4 else nats) / math.log(2)
