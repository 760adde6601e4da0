"""The worst user's rate, with the linear precoders that make it highest.

Newton's method finds the powers of the dual uplink that make all SINRs equal.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..precoding.duality import Errors, check_duality, downlink_precoders, shares
from ..precoding.matrices import diagonal, identity, inverse
from .interface import Objective
from .sum_rate import user_rates

_STEPS = 5  # of Newton's method for a value, whose error is the square of the powers'
_FINAL_STEPS = 12  # for the precoders
_LONGEST_STEP = 3.0  # in the logarithm of a power
_LEAST_GAIN = 1e-12  # added to every user's, so that one who hears nothing has a finite power


class MaxMin(Objective):
    name, unit, signed = "max-min", "bit/s/Hz", False
    sends = "precoder"
    interchangeable = True

    def value(self, channel: Tensor) -> Tensor:
        steps = _STEPS if channel.shape[-3] > 2 else 1  # for two users the first guess is exact
        return _balance(channel[..., 0, :], steps)[0].exp().log1p() / math.log(2)

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        rows = channel[..., 0, :]
        precoder = downlink_precoders(rows, _balance(rows, _FINAL_STEPS)[1])
        return self.achieved(channel, precoder), precoder

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return user_rates(channel, sent).amin(2)

    def check(self, problem: Any) -> None:
        check_duality(self.name, problem)


def _balance(rows: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """The logarithm of the SINR that all can have, (...), which is differentiable, and the uplink powers."""
    gram = rows @ rows.mH
    gram = gram + _LEAST_GAIN * identity(gram)

    def errors(power: Tensor) -> Errors:
        """The smaller of two matrices is inverted. The larger would be singular at a high SNR."""
        users, antennas = rows.shape[-2:]
        return Errors.of_gram(gram, power) if users <= antennas else Errors.of_rows(rows, power, _LEAST_GAIN)

    with torch.no_grad():
        # The first is right at a low SNR, and the second at a high one if the users can be separated.
        power = shares(1 / diagonal(gram))
        signal, error, _ = errors(power)
        power = shares(power * error / signal)
        for _ in range(steps - 1):
            power = _newton_step(power, errors(power))[1]
    return _newton_step(power, errors(power))


def _newton_step(power: Tensor, errors: Errors) -> tuple[Tensor, Tensor]:
    """As `_balance`, after one step from these powers. It is linear in their logarithms."""
    signal, error, coupling = errors
    level = (signal / error).log()
    with torch.no_grad():
        # The Jacobian of `level` is this symmetric matrix with its rows divided by `slope`.
        slope = signal * error
        scale = 1 / slope.amax(-1, keepdim=True)
        slope = slope * scale
        matrix = torch.diag_embed(slope) - coupling * scale[..., None]
        # No step changes the total power, so this changes none. Without it, the matrix is singular
        # where only interference matters.
        inverted = inverse(matrix + power[..., None] * power[..., None, :] + 1e-6 * torch.diag_embed(slope))
        weight = shares((slope * (inverted * power[..., None, :]).sum(-1)).abs())
    common = (weight * level).sum(-1)  # at the balance, its gradient needs no change of the powers
    with torch.no_grad():
        step = (inverted * (slope * (common[..., None] - level))[..., None, :]).sum(-1)
        return common, shares(power * step.clamp(-_LONGEST_STEP, _LONGEST_STEP).exp())
