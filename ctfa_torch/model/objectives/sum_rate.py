"""The weighted sum rate of a downlink with linear precoding, by the WMMSE algorithm.

For C subcarriers and K users, channels are (B, S, C, K, N_r, N_t) and precoders (B, S, C, K, N_t, N_r).
The mean power over subcarriers is 1, and interference counts as noise.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .interface import Objective

ROUNDS = 32  # of WMMSE for a value; with momentum they match 200 plain ones
FIRST_ROUNDS = 3  # at the start of a search's ascent; each later iteration takes one
MOMENTUM = 0.8


def rounds(thorough: bool) -> int:
    return ROUNDS if thorough else FIRST_ROUNDS


@dataclass(frozen=True)
class SumRate(Objective):
    """In bit/s/Hz. It is a local optimum over the precoders, and its gradient holds them fixed."""

    weights: Tensor  # (B, K)
    band: bool = False  # whether channels have a subcarrier axis
    held: tuple[Tensor, Tensor] | None = None  # during an ascent: the precoders, and those before them

    interchangeable = True

    def value(self, channel: Tensor) -> Tensor:
        return self.transmit(channel)[0]

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        precoder = self._precoder(channel)
        precoder = precoder if self.band else precoder[:, :, 0]
        return self.achieved(channel, precoder), precoder

    def gradient(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        full, precoder = self._full(channel), self._precoder(channel)
        received, weighted = self._filters(full, precoder)
        sent = (precoder @ precoder.mH).sum(3, keepdim=True)
        gradient = weighted @ (precoder.mH - received.mH @ full @ sent) * (2 / math.log(2) / full.shape[2])
        return self.achieved(full, precoder), gradient.view_as(channel)

    def following(self, channel: Tensor, thorough: bool) -> "SumRate":
        count = rounds(thorough) if self.held is None else 1
        return replace(self, held=self._improve(self._full(channel).detach(), count))

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        rates = user_rates(channel, sent)
        return (rates * self.weights.to(rates)[:, None]).sum(2)

    def _full(self, value: Tensor) -> Tensor:
        return value if self.band else value[:, :, None]

    def _filters(self, channel: Tensor, precoder: Tensor) -> tuple[Tensor, Tensor]:
        """The MMSE receivers U, and weight·U·E⁻¹ for their error covariances E."""
        own, noise = _signals(channel, precoder)
        weights = self.weights.to(channel.dtype)[:, None, None, :, None, None]
        return _solve(noise + own @ own.mH, own), weights * _solve(noise, own)

    def _precoder(self, channel: Tensor) -> Tensor:
        return (self.held or self._improve(self._full(channel).detach(), ROUNDS))[0]

    def _improve(self, channel: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """`held` after some rounds, from those held or else from regularised zero forcing."""
        carriers, users, n_rx, n_tx = channel.shape[2:]
        identity = torch.eye(n_tx, dtype=channel.dtype, device=channel.device)
        if self.held is None:
            gram = (channel.mH @ channel).sum(3, keepdim=True) + users * n_rx * identity
            precoder = earlier = _at_full_power(_solve(gram, channel.mH))
        else:
            precoder, earlier = self.held
        for _ in range(count):
            received, weighted = self._filters(channel, precoder + MOMENTUM * (precoder - earlier))
            price = (weighted * received.conj()).real.sum((2, 3, 4, 5), keepdim=True) / carriers
            back = channel.mH @ weighted
            gram = (back @ received.mH @ channel).sum(3, keepdim=True) + price.clamp_min(1e-30) * identity
            precoder, earlier = _at_full_power(_solve(gram, back)), precoder
        return precoder, earlier


def user_rates(channel: Tensor, precoder: Tensor) -> Tensor:
    """Each user's rate, (B, S, K), with any precoders, and with or without subcarriers. Differentiable."""
    own, noise = _signals(channel, precoder)
    nats = torch.linalg.slogdet(noise + own @ own.mH)[1] - torch.linalg.slogdet(noise)[1]
    return (nats.mean(2) if nats.ndim == 4 else nats) / math.log(2)


def _signals(channel: Tensor, precoder: Tensor) -> tuple[Tensor, Tensor]:
    """What each user receives of its own streams, and the covariance of all else: both (..., K, N_r, N_r)."""
    users, n_rx = channel.shape[-3:-1]
    each = channel[..., :, None, :, :] @ precoder[..., None, :, :, :]
    others = each * (1 - torch.eye(users, dtype=each.dtype, device=each.device))[..., None, None]
    noise = (others @ others.mH).sum(-3) + torch.eye(n_rx, dtype=each.dtype, device=each.device)
    return each.diagonal(dim1=-4, dim2=-3).movedim(-1, -3), noise


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_ex(matrix, right).result  # neither raises for one bad link nor waits for a GPU


def _at_full_power(precoder: Tensor) -> Tensor:
    power = torch.view_as_real(precoder).square().sum((2, 3, 4, 5, 6)) / precoder.shape[2]
    return precoder * power.clamp_min(1e-30).rsqrt()[..., None, None, None, None]
