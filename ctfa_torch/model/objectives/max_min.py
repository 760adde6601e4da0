"""The worst user's rate, with the linear precoders that make it highest.

By uplink-downlink duality, the users reach the same SINRs as in an uplink with MMSE receivers and the same
total power. There only K powers are unknown, and Newton's method finds those that make all SINRs equal.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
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
        return _Uplink(channel[..., 0, :]).balance(steps)[0].exp().log1p() / math.log(2)

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        uplink = _Uplink(channel[..., 0, :])
        precoder = uplink.precoders(uplink.balance(_FINAL_STEPS)[1])[..., None]
        return self.achieved(channel, precoder), precoder

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return user_rates(channel, sent).amin(2)

    def check(self, problem: Any) -> None:
        if not problem.users:
            raise InputError("max-min shares the rate among users, but the problem has none. Give it users.")
        if problem.n_rx != 1:
            raise InputError(f"max-min serves users of one antenna, but n_rx is {problem.n_rx}. Make it 1.")
        if problem.subcarriers is not None:
            raise InputError(
                f"max-min serves a narrow band, but subcarriers is {problem.subcarriers}. Leave it out."
            )


class _Uplink:
    """Of K users with the channels `rows`, (..., K, N_t). Their powers, (..., K), sum to 1."""

    def __init__(self, rows: Tensor) -> None:
        self.rows = rows
        self.identity = torch.eye(rows.shape[-2], dtype=rows.real.dtype, device=rows.device)
        self.gram = rows @ rows.mH + _LEAST_GAIN * self.identity

    def balance(self, steps: int) -> tuple[Tensor, Tensor]:
        """The logarithm of the SINR that all can have, (...), which is differentiable, and the powers."""
        with torch.no_grad():
            # The first is right at a low SNR, and the second at a high one if the users can be separated.
            power = _shares(1 / _diagonal(self.gram))
            signal, error, _ = self._mmse(power)
            power = _shares(power * error / signal)
        for _ in range(steps - 1):
            with torch.no_grad():
                power = self._newton_step(power)[1]
        return self._newton_step(power)

    def precoders(self, power: Tensor) -> Tensor:
        """(..., K, N_t): the MMSE receivers as beams, with the powers that give each user the same SINR."""
        beams = torch.linalg.solve_ex(self._received(power), self.rows.mH).result.mT
        length = torch.linalg.vector_norm(beams, dim=-1, keepdim=True)
        beams = torch.where(length > 0, beams / length.clamp_min(1e-300), beams.shape[-1] ** -0.5)
        leaks = _squared(self.rows @ beams.mT) * (1 - self.identity)
        needed = 1 + (power[..., None] * leaks).sum(-2)  # noise and interference in the uplink
        # Each user's own uplink SINR, so that the powers are positive and sum to 1 even if those differ.
        system = torch.diag_embed(needed / power) - leaks
        downlink = torch.linalg.solve_ex(system, torch.ones_like(power)[..., None]).result[..., 0]
        return beams * _shares(downlink.abs()).sqrt()[..., None]

    def _newton_step(self, power: Tensor) -> tuple[Tensor, Tensor]:
        """As `balance`, after one step from these powers. It is linear in their logarithms."""
        signal, error, coupling = self._mmse(power)
        level = (signal / error).log()
        with torch.no_grad():
            # The Jacobian of `level` is this symmetric matrix with its rows divided by `slope`.
            slope = signal * error
            scale = 1 / slope.amax(-1, keepdim=True)
            slope = slope * scale
            matrix = torch.diag_embed(slope) - coupling * scale[..., None] * (1 - self.identity)
            # No step changes the total power, so this changes none. Without it, the matrix is singular
            # where only interference matters.
            matrix = matrix + power[..., None] * power[..., None, :] + 1e-6 * torch.diag_embed(slope)
            inverse = torch.linalg.inv_ex(matrix).inverse
            weight = _shares((slope * (inverse * power[..., None, :]).sum(-1)).abs())
        common = (weight * level).sum(-1)  # at the balance, its gradient needs no change of the powers
        with torch.no_grad():
            step = (inverse * (slope * (common[..., None] - level))[..., None, :]).sum(-1)
            return common, _shares(power * step.clamp(-_LONGEST_STEP, _LONGEST_STEP).exp())

    def _mmse(self, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """1 - e and e for each user's mean square error e, and the squared covariances of those errors.

        The smaller of two matrices is inverted. The larger would be singular at a high SNR.
        """
        users, antennas = self.rows.shape[-2:]
        if users <= antennas:
            inverse = torch.linalg.inv_ex(self.gram + torch.diag_embed(1 / power)).inverse
            error = _diagonal(inverse) / power
            signal = torch.where(error < 0.5, 1 - error, (inverse * self.gram.mT).real.sum(-1))
            scale = 1 / power
        else:
            inverse = self.rows @ torch.linalg.inv_ex(self._received(power)).inverse @ self.rows.mH
            signal = (_diagonal(inverse) + _LEAST_GAIN) * power
            error, scale = 1 - signal, power
        coupling = _squared(inverse) * (scale[..., None] * scale[..., None, :])
        # Rounding may leave either at 0 or just below.
        return signal.abs() + 1e-30, error.abs() + 1e-30, coupling

    def _received(self, power: Tensor) -> Tensor:
        """The covariance at the antennas, (..., N_t, N_t)."""
        noise = torch.eye(self.rows.shape[-1], dtype=power.dtype, device=power.device)
        return self.rows.mH @ (power[..., None] * self.rows) + noise


def _shares(values: Tensor) -> Tensor:
    return values * (1 / values.sum(-1, keepdim=True))


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1).real


def _squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()
