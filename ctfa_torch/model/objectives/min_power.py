"""The least power that gives every user a target SINR, in dB below the power of `snr_db`.

The powers of the dual uplink are the fixed point of a concave function. So Newton's method, from those of
zero forcing, descends to them and meets the target all the way. Where no power would do, `separable_gram`
keeps the value finite, near −100 dB, and `excess` tells.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..precoding.duality import Errors, check_duality, downlink_precoders
from ..precoding.matrices import diagonal, inverse, separable_gram, squared
from .interface import Objective
from .sum_rate import user_rates

_LONGEST_STEP = 0.9999  # share of a power that one step may take away, so that rounding leaves it positive
_ROUNDING = 1e-7  # of precoders that are stored in single precision


class MinPower(Objective):
    name, unit, signed = "min-power", "dB", True
    keys = ("sinr_target_db",)
    sends, max_power = "precoder", math.inf
    interchangeable = True

    def value(self, channel: Tensor, sinr_target_db: float) -> Tensor:
        rows, target = channel[..., 0, :], _linear(sinr_target_db)
        power = _least_powers(separable_gram(rows), target, _steps(rows, target))
        return -10 * power.sum(-1).log10()

    def transmit(self, channel: Tensor, sinr_target_db: float) -> tuple[Tensor, Tensor]:
        rows, target = channel[..., 0, :], _linear(sinr_target_db)
        gram = separable_gram(rows)
        with torch.no_grad():
            power = _least_powers(gram, target, 2 * _steps(rows, target))
            # A beam that is mostly cancelled is sensitive to rounding, so its user aims that much higher.
            amplitude = (diagonal(gram) * power.sum(-1, keepdim=True) / min(target, 1)).sqrt()
            raised = target * (1 + (_ROUNDING * amplitude).clamp_max(1e-3))
        precoder = downlink_precoders(rows, _newton_step(gram, raised, power))
        return self.achieved(channel, precoder), precoder

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return -10 * squared(sent).flatten(2).sum(2).log10()

    def excess(self, channel: Tensor, sent: Tensor, sinr_target_db: float) -> dict[str, Tensor]:
        return {"SINR target": 1 - user_rates(channel, sent).amin(2) / math.log2(1 + _linear(sinr_target_db))}

    def check(self, problem: Any) -> None:
        check_duality(self.name, problem)


def _linear(decibels: float) -> float:
    return 10 ** (decibels / 10)


def _steps(rows: Tensor, target: float) -> int:
    """Zero forcing is a close start, unless the target is low or the users are too many to separate."""
    users, antennas = rows.shape[-2:]
    if users > antennas:
        return 12
    return 3 if target >= 2 * users else 7


def _least_powers(gram: Tensor, target: float, steps: int) -> Tensor:
    """Of the uplink, (..., K). Only the last step is differentiated, which is exact at the fixed point."""
    with torch.no_grad():
        power = target * diagonal(inverse(gram)).abs()
        for _ in range(steps - 1):
            power = _newton_step(gram, target, power)
    return _newton_step(gram, target, power)


def _newton_step(gram: Tensor, target: Tensor | float, power: Tensor) -> Tensor:
    signal, error, coupling = Errors.of_gram(gram, power)
    with torch.no_grad():
        inverted = inverse(torch.diag_embed(signal.square() / target) - coupling)
    change = (inverted * (signal * (error - signal / target))[..., None, :]).sum(-1)
    return power * (1 + _LONGEST_STEP * change).abs()
