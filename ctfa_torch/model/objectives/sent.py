"""What an objective sends, with its gradient in the channel.

A rate's gradient may hold what is sent fixed, since that is optimal. A constraint's may not.
"""

import torch
from torch import Tensor

from ..precoding import wmmse
from .batch import BatchObjective
from .capacity import Capacity, eigenmodes
from .function import ObjectiveFunction
from .sum_rate import SumRate

_ROUNDS = 4  # of WMMSE; more cost in proportion, and found no better plans


def differentiable_sent(objective: BatchObjective, channel: Tensor) -> Tensor:
    """The covariances or precoders of `objective.transmit`, or for the sum rate an estimate of them."""
    if isinstance(objective, ObjectiveFunction):
        sent = objective.own_transmit(channel)[1]
        return differentiable_sent(objective.usual, channel) if sent is None else sent
    if isinstance(objective, SumRate):
        return _precoders(channel, objective)
    if isinstance(objective, Capacity) and torch.is_grad_enabled():
        return _covariance(channel, objective.band)
    return objective.transmit(channel)[1]


def _precoders(channel: Tensor, rate: SumRate) -> Tensor:
    """WMMSE alone. The sum rate also chooses whom to serve, which has no gradient and cannot be traced."""
    full = channel if rate.band else channel[:, :, None]
    everyone = wmmse.regularised_zero_forcing(full)
    precoder = wmmse.improve(full, rate.weights, (everyone, everyone), _ROUNDS)[0]
    return precoder if rate.band else precoder[:, :, 0]


def _covariance(channel: Tensor, band: bool) -> Tensor:
    """Water-filling to first order, by the Daleckii-Krein formula, which holds for equal eigenvalues too."""
    gains, power, beams = eigenmodes(channel, band)
    used, modes = power > 0, channel @ beams
    gram = modes.mH @ modes
    change = gram - gram.detach()  # zero, with a gradient
    floor = torch.where(used, 1 / gains, 0)
    gap = gains[..., :, None] - gains[..., None, :]
    one_used = (power[..., :, None] - power[..., None, :]) / torch.where(gap == 0, 1, gap)
    slopes = torch.where(
        used[..., :, None] & used[..., None, :], floor[..., None] * floor[..., None, :], one_used
    )
    axes = (-2, -1) if band else (-1,)
    taken = (floor.square() * change.diagonal(dim1=-2, dim2=-1).real).sum(axes, keepdim=True)
    power = power - used * taken / used.sum(axes, keepdim=True)  # the level sinks to keep the total
    return beams @ (torch.diag_embed(power) + slopes * change) @ beams.mH
