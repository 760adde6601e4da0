"""The weighted sum rate of a downlink with linear precoding.

For C subcarriers and K users, channels are (B, S, C, K, N_r, N_t) and precoders (B, S, C, K, N_t, N_r).
The mean power over subcarriers is 1, and interference counts as noise.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..precoding import wmmse
from ..precoding.zero_forcing import zero_forcing
from .batch import BatchObjective

# Rounds of WMMSE for a value, and at the start of an ascent. Each later iteration of an ascent takes one.
ROUNDS = 32  # with momentum they match 200 plain ones
ROUTE_ROUNDS, GOAL_ROUNDS = 8, 3
# Zero forcing to chosen users takes over where it has this share of WMMSE's rate.
TAKEOVER = 0.9999  # it wins a tie, so that rounding does not decide
GOAL_TAKEOVER = 1.3  # a user who is dropped has no gradient, and would never move to a better place


def rounds(thorough: bool) -> int:
    """At the start of an ascent: of a route if `thorough`, or else of a goal."""
    return ROUTE_ROUNDS if thorough else GOAL_ROUNDS


@dataclass(frozen=True)
class SumRate(BatchObjective):
    """In bit/s/Hz. It is a local optimum over the precoders, and its gradient holds them fixed."""

    weights: Tensor  # (B, K)
    band: bool = False  # whether channels have a subcarrier axis
    held: wmmse.Iterates | None = None  # during an ascent
    estimate: Tensor | None = None  # (B, S), which stands for the value of a goal that has not yet ascended

    interchangeable = True

    def value(self, channel: Tensor) -> Tensor:
        return self.transmit(channel)[0] if self.estimate is None else self.estimate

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
        full = self._full(channel).detach()
        if self.held is not None:
            return replace(self, held=wmmse.improve(full, self.weights, self.held, 1), estimate=None)
        held, forced = self._begin(full, rounds(thorough))
        return replace(self, held=held, estimate=None if thorough else forced)

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return weighted_sum(user_rates(channel, sent), self.weights)

    def _full(self, value: Tensor) -> Tensor:
        return value if self.band else value[:, :, None]

    def _precoder(self, channel: Tensor) -> Tensor:
        held = self.held or self._begin(self._full(channel).detach(), ROUNDS)[0]
        return held[0]

    def _begin(self, channel: Tensor, count: int) -> tuple[wmmse.Iterates, Tensor]:
        """So many rounds of WMMSE from the better of two starts, and the rate of zero forcing.

        Serving everyone suits a low SNR, where WMMSE soon drops those who should get nothing. At a high SNR
        it is too slow to do so, and zero forcing to chosen users takes over half-way.
        """
        everyone = wmmse.regularised_zero_forcing(channel)
        precoder, earlier = wmmse.improve(channel, self.weights, (everyone, everyone), count - count // 2)
        forced, chosen = zero_forcing(channel, self.weights, thorough=count > ROUTE_ROUNDS)
        share = GOAL_TAKEOVER if count == GOAL_ROUNDS else TAKEOVER
        better = (forced > share * self.achieved(channel, precoder))[..., None, None, None, None]
        held = torch.where(better, chosen, precoder), torch.where(better, chosen, earlier)
        return wmmse.improve(channel, self.weights, held, count // 2), forced


def user_rates(channel: Tensor, precoder: Tensor) -> Tensor:
    """Each user's rate, (B, S, K), with any precoders, and with or without subcarriers. Differentiable."""
    if channel.shape[-2] == precoder.shape[-1] == 1:  # products of tiny matrices would take most of a solve
        heard = channel[..., 0, :] @ precoder[..., 0].mT
        power = heard.real.square() + heard.imag.square()
        others = 1 - torch.eye(power.shape[-1], dtype=power.dtype, device=power.device)
        nats = (power.diagonal(dim1=-2, dim2=-1) / (1 + (power * others).sum(-1))).log1p()
    else:
        own, noise = wmmse.signals(channel, precoder)
        nats = torch.linalg.slogdet(noise + own @ own.mH)[1] - torch.linalg.slogdet(noise)[1]
    return (nats.mean(2) if nats.ndim == 4 else nats) / math.log(2)


def weighted_sum(rates: Tensor, weights: Tensor) -> Tensor:
    """(B, S), of the users' rates (B, S, K) and their weights (B, K)."""
    return (rates * weights.to(rates)[:, None]).sum(2)


def with_band(value: Tensor) -> Tensor:
    """Channels or precoders of users, with an axis of one subcarrier if they have none."""
    return value if value.ndim == 6 else value[:, :, None]
