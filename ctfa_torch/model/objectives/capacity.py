"""Water-filling and rates. Channels here are H/σ, so noise and the power limit are both 1."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..eigen import hermitian_eigen
from .batch import BatchObjective

_SORT_FROM = 16  # modes; for fewer, comparing all pairs is quicker


def water_fill(gains: Tensor, total: int = 1) -> Tensor:
    """Powers (..., n) that sum to `total` over modes with power gains (..., n), in any order: (37)."""
    floor = 1 / gains.clamp_min(1e-30)
    # Measured from the lowest floor, so that the unit of power is not lost to rounding at low SNR.
    floor = (floor - floor.amin(-1, keepdim=True)).clamp_max(2 * total)
    if floor.shape[-1] > _SORT_FROM:
        count = torch.arange(1, floor.shape[-1] + 1, device=floor.device)
        levels = (total + floor.sort().values.cumsum(-1)) / count
    else:
        below = floor[..., None, :] <= floor[..., None]
        levels = (total + (below * floor[..., None, :]).sum(-1)) / below.sum(-1)
    return (levels.amin(-1, keepdim=True) - floor).clamp_min(0)


def eigenmodes(channel: Tensor, band: bool = False) -> tuple[Tensor, Tensor, Tensor]:
    """Power gains (..., N_t), their water-filling powers and their beams as columns (..., N_t, N_t).

    With `band`, the last axis before the matrices is the subcarriers, whose mean power is 1.
    """
    channel = channel.detach()
    gains, beams = hermitian_eigen(channel.mH @ channel)
    power = water_fill(gains.flatten(-2), gains.shape[-2]).view(gains.shape) if band else water_fill(gains)
    return gains.clamp_min(0), power, beams


def rate(channel: Tensor, covariance: Tensor) -> Tensor:
    """log₂ det(I + HQHᴴ) in bit/s/Hz, (...), of channels (..., N_r, N_t) and Q (..., N_t, N_t)."""
    identity = torch.eye(channel.shape[-2], dtype=channel.dtype, device=channel.device)
    return torch.linalg.slogdet(identity + channel @ covariance @ channel.mH)[1] / math.log(2)


@dataclass(frozen=True)
class Capacity(BatchObjective):
    """The water-filling rate in bit/s/Hz. Its gradient is exact, by the envelope theorem."""

    band: bool = False  # whether channels have a subcarrier axis, over which the rate is the mean

    interchangeable = True

    def value(self, channel: Tensor) -> Tensor:
        gains, power, beams = eigenmodes(channel, self.band)
        if channel.requires_grad:
            gains = torch.view_as_real(channel @ beams).square().sum((-3, -1))
        return self._bits(gains, power)

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        gains, power, beams = eigenmodes(channel, self.band)
        return self._bits(gains, power), (beams * power[..., None, :]) @ beams.mH

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return rate(channel, sent).mean(-1) if self.band else rate(channel, sent)

    def gradient(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        gains, power, beams = eigenmodes(channel, self.band)
        scale = 2 / math.log(2) / (channel.shape[-3] if self.band else 1)  # in nats, it is 2(I + HQHᴴ)⁻¹HQ
        weight = scale * power / (1 + gains * power)
        return self._bits(gains, power), channel @ (beams * weight[..., None, :]) @ beams.mH

    def _bits(self, gains: Tensor, power: Tensor) -> Tensor:
        bits = (gains * power).log1p().sum(-1) / math.log(2)
        return bits.mean(-1) if self.band else bits
