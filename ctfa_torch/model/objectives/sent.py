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

_ROUNDS = 3  # of WMMSE that a gradient passes through; they steer the beams, but hardly shift the power


def differentiable_sent(objective: BatchObjective, channel: Tensor) -> Tensor:
    """The covariances or precoders of `objective.transmit`."""
    if isinstance(objective, ObjectiveFunction):
        sent = objective.own_transmit(channel)[1]
        return differentiable_sent(objective.usual, channel) if sent is None else sent
    if torch.is_grad_enabled() and isinstance(objective, Capacity):
        return _covariance(channel, objective.band)
    sent = objective.transmit(channel)[1]
    if torch.is_grad_enabled() and isinstance(objective, SumRate):
        full, precoder = (each if objective.band else each[:, :, None] for each in (channel, sent))
        improved = wmmse.improve(full, objective.weights, (precoder, precoder), _ROUNDS)[0]
        return sent + _change(improved).view_as(sent)
    return sent


def _covariance(channel: Tensor, band: bool) -> Tensor:
    """Water-filling to first order, by the Daleckii-Krein formula, which holds for equal eigenvalues too."""
    gains, power, beams = eigenmodes(channel, band)
    used, modes = power > 0, channel @ beams
    change = _change(modes.mH @ modes)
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


def _change(value: Tensor) -> Tensor:
    """Zero, with the gradient of `value`."""
    return value - value.detach()
