"""Zero forcing to the best streams on each subcarrier, with water-filling. Shapes are as in wmmse.py.

No user hears another, and each decodes its own streams together: this is block diagonalisation.
"""

import math

import torch
from torch import Tensor

from ..eigen import hermitian_eigen
from .selection import select
from .wmmse import solve


def zero_forcing(channel: Tensor, weights: Tensor, thorough: bool) -> tuple[Tensor, Tensor]:
    """The weighted sum rate in bit/s/Hz, (B, S), and the precoders. If `thorough`, no lone user gets more."""
    carriers, users, n_rx, n_tx = channel.shape[2:]
    weights = weights.to(channel.real.dtype)[:, None, None]
    gains, combiners = hermitian_eigen(channel @ channel.mH)
    modes = (combiners.mH @ channel).flatten(3, 4)
    sent = select(modes @ modes.mH, weights, n_tx, thorough)
    rate, precoder = _send(modes, sent, weights)
    # The search gives all subcarriers the same power, and need not come upon all of one user's streams.
    if thorough and carriers * n_rx > 1:
        lone_rate, lone = _best_alone(gains, weights)
        better = (lone_rate > rate)[..., None, None]
        rate, precoder = _send(modes, torch.where(better, lone, sent), weights)
    return rate, precoder @ combiners.mH


def _send(modes: Tensor, sent: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The rate and precoders of the `modes`, (B, S, C, R, N_t), that are `sent`, (B, S, C, R)."""
    modes, unsent = modes * sent[..., None], torch.diag_embed(~sent)
    beams = solve(modes @ modes.mH + unsent, modes).unflatten(3, (weights.shape[-1], -1)).mH
    inner = beams.mH @ beams
    # A stream that is not sent gets a negative floor, which rounding cannot make positive.
    trace = inner.diagonal(dim1=-2, dim2=-1).sum(-1, keepdim=True)
    floors, basis = hermitian_eigen(inner - torch.diag_embed(trace * ~sent.view(inner.shape[:-1])))
    snr = water_fill(floors, weights[..., None].expand_as(floors))
    return _bits(snr, weights[..., None]), beams @ (basis * snr.sqrt()[..., None, :]) @ basis.mH


def _best_alone(gains: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The most that one user gets alone, (B, S), and its streams, from the modes' gains (B, S, C, K, N_r)."""
    floors = torch.where(gains > 0, 1 / gains, 0).movedim(3, 0)[..., None, :]
    snr = water_fill(floors, torch.ones_like(floors))
    rate, user = _bits(snr, weights.movedim(3, 0)[..., None, None]).max(0)
    chosen = user[..., None, None, None] == torch.arange(gains.shape[3], device=gains.device)[:, None]
    return rate, (chosen & (snr[..., 0, :].movedim(0, 3) > 0)).flatten(3)


def water_fill(floors: Tensor, weights: Tensor) -> Tensor:
    """Each stream's SNR, from its weight and its inverse gain, which is not positive if it is not sent.

    All are (..., C, K, N_r), and the mean power over subcarriers is 1.
    """
    usable = (floors > 0) & (weights > 0)
    heights, order = torch.where(usable, floors / weights, torch.inf).flatten(-3).sort()
    widths = weights.flatten(-3).gather(-1, order)
    levels = (floors.shape[-3] + (heights * widths).cumsum(-1)) / widths.cumsum(-1)
    level = torch.where(heights < torch.inf, levels, torch.inf).amin(-1)[..., None, None, None]
    return torch.where(usable, weights * level / floors - 1, 0).clamp_min(0)


def _bits(snr: Tensor, weights: Tensor) -> Tensor:
    return (weights * snr.log1p()).sum((-2, -1)).mean(-1) / math.log(2)
