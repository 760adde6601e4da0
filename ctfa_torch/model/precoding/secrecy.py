"""Precoders for a high weighted sum of secrecy rates: a local optimum. Shapes are as in wmmse.py.

A stream is one row of a user's channel behind a receive filter. Streams are first chosen greedily, for zero
forcing. Then each round prices power, interference and leakage, and gives every stream its best beam and
power at those prices. `overheard` is EᴴE of the eavesdroppers' channel E, (B, S, C, N_t, N_t).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..eigen import hermitian_eigen
from . import wmmse
from .matrices import diagonal, identity, inverse, squared

_ROUNDS = 5
_FIRST_PRICE = 5.0  # of interference; above any later one, so that the first beams are near zero forcing


class _Prices(NamedTuple):
    """What a unit of each costs in rate. R = K·N_r counts the streams."""

    interference: Tensor  # at each stream's receiver, (B, S, C, R)
    leakage: Tensor  # of each stream, (B, S, C, R)
    power: Tensor  # (B, S, 1, 1)


def secret_precoders(channel: Tensor, overheard: Tensor, user_weights: Tensor) -> Tensor:
    n_rx = channel.shape[4]
    weights = user_weights / user_weights.amax(1, keepdim=True).clamp_min(1e-30)
    weights = weights.repeat_interleave(n_rx, 1)[:, None, None]
    rows = _first_rows(channel, overheard)
    chosen = _choose(rows, overheard, weights)
    prices = _Prices(_FIRST_PRICE * weights * chosen, weights.expand_as(chosen), _total(chosen))
    beams, gain = _directions(rows, overheard, prices)
    beams = best = _at_full_power(beams * (weights * chosen / gain).sqrt()[..., None])
    most, prices, noise = _assess(rows, overheard, weights, beams)
    for _ in range(_ROUNDS - 1):
        beams, gain = _directions(rows, overheard, prices)
        # Water-filling, on the gain without the price that a stream has put on its own receiver.
        signal = (weights * gain / ((1 - prices.interference * gain).abs() + 1e-30) - noise).clamp_min(0)
        beams = _at_full_power(beams * (signal.sqrt() / gain)[..., None])
        if n_rx > 1:
            rows = _mmse_rows(channel, beams, rows)
        value, prices, noise = _assess(rows, overheard, weights, beams)
        better = value > most  # all streams respond at once, so a round may lose
        most, best = torch.where(better, value, most), torch.where(better[..., None], beams, best)
    return _by_user(best, n_rx)


def _first_rows(channel: Tensor, overheard: Tensor) -> Tensor:
    """(B, S, C, R, N_t): each user's modes once the eavesdroppers' channel is whitened."""
    if channel.shape[4] > 1:
        hidden = channel @ inverse(overheard + identity(overheard))[:, :, :, None] @ channel.mH
        channel = hermitian_eigen(hidden)[1].mH @ channel
    return channel.flatten(3, 4)


def _choose(rows: Tensor, overheard: Tensor, weights: Tensor) -> Tensor:
    """1 for the streams to begin with, (B, S, C, R). The set grows by the best stream; its best size wins."""

    def nats(ratio: Tensor) -> Tensor:
        """About the secrecy rate, for this ratio of the signal to 1 + the leakage."""
        return (ratio + 1 / (1 + ratio)).log()

    chosen = best = torch.zeros_like(rows.real[..., 0])
    most, numbers = chosen[..., :1] - 1, torch.arange(rows.shape[3], device=rows.device)
    for size in range(1, min(rows.shape[3:]) + 1):
        gram = rows @ inverse(overheard + size * identity(overheard)) @ rows.mH
        both = chosen[..., None] * chosen[..., None, :]
        inverted = inverse(gram * both + torch.diag_embed(1 - chosen + 1e-30)) * both
        # By the Schur complement: each newcomer's ratio, and the inverse ratios of the rest beside it.
        overlap = inverted @ gram
        ratio = (diagonal(gram) - (gram.mT * overlap).real.sum(-2)).abs() + 1e-30
        floors = (diagonal(inverted) + 1 - chosen)[..., None] + squared(overlap) / ratio[..., None, :]
        values = weights * nats(ratio) + ((weights * chosen)[..., None] * nats(1 / floors)).sum(-2)
        value, newcomer = torch.where(chosen > 0, -1, values).max(-1, keepdim=True)
        chosen = torch.where(numbers == newcomer, 1, chosen)
        most, best = torch.where(value > most, value, most), torch.where(value > most, chosen, best)
    return best


def _directions(rows: Tensor, overheard: Tensor, prices: _Prices) -> tuple[Tensor, Tensor]:
    """The beams of most signal for their cost, (B, S, C, R, N_t), and what each gives its own stream."""
    shared = rows.mH @ (prices.interference[..., None] * rows) + prices.power[..., None] * identity(rows)
    cost = shared[:, :, :, None] + prices.leakage[..., None, None] * overheard[:, :, :, None]
    beams = wmmse.solve(cost, rows.conj()[..., None])[..., 0]
    return beams, (rows * beams).real.sum(-1).abs() + 1e-30


def _assess(
    rows: Tensor, overheard: Tensor, weights: Tensor, beams: Tensor
) -> tuple[Tensor, _Prices, Tensor]:
    """The value in nats, (B, S, 1, 1), its slopes, and each stream's noise and interference."""
    heard = squared(rows @ beams.mT)
    signal, noise = diagonal(heard), 1 + (heard * (1 - identity(heard))).sum(-1)
    leak = ((beams.conj() @ overheard) * beams).real.sum(-1).abs()
    value = _total(weights * ((1 + signal / noise) / (1 + leak)).log())
    interference, leakage = weights * signal / (noise * (noise + signal)), weights / (1 + leak)
    power = _total((interference - leak * leakage).clamp_min(0)).maximum(1e-3 * _total(interference))
    return value, _Prices(interference, leakage, power + 1e-12), noise


def _mmse_rows(channel: Tensor, beams: Tensor, rows: Tensor) -> Tensor:
    """The rows behind MMSE filters of unit norm. A stream that is not sent keeps its row."""
    own, noise = wmmse.signals(channel, _by_user(beams, channel.shape[4]))
    filters = wmmse.solve(noise + own @ own.mH, own).mH
    length = squared(filters).sum(-1, keepdim=True).flatten(3, 4)
    return torch.where(length > 1e-20, (filters @ channel).flatten(3, 4) * (length + 1e-30).rsqrt(), rows)


def _by_user(beams: Tensor, n_rx: int) -> Tensor:
    return beams.unflatten(3, (-1, n_rx)).mT


def _at_full_power(beams: Tensor) -> Tensor:
    return beams * (_total(squared(beams).sum(-1)) + 1e-30).rsqrt()[..., None]


def _total(values: Tensor) -> Tensor:
    """The sum over streams and the mean over subcarriers, (B, S, 1, 1)."""
    return values.sum(3, keepdim=True).mean(2, keepdim=True)
