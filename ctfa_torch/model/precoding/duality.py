"""Uplink-downlink duality, for K users of one antenna in a narrow band.

The users reach the same SINRs as in an uplink with MMSE receivers and the same total power. There only K
powers, (..., K), are unknown. Channels are `rows`, (..., K, N_t).
"""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from ..errors import InputError
from .matrices import diagonal, identity, inverse, squared
from .wmmse import solve


class Errors(NamedTuple):
    """Of the MMSE receivers. A user's SINR is `signal / error`."""

    signal: Tensor  # 1 - `error`, (..., K)
    error: Tensor  # the mean square error, (..., K)
    coupling: Tensor  # the squared covariance of each two users' errors, with a zero diagonal, (..., K, K)

    @classmethod
    def of_gram(cls, gram: Tensor, power: Tensor) -> Self:
        """From the rows' Gram matrix, which must be well clear of singular at a high SNR."""
        inverted = inverse(gram + torch.diag_embed(1 / power))
        error = diagonal(inverted) / power
        signal = torch.where(error < 0.5, 1 - error, (inverted * gram.mT).real.sum(-1))
        return cls._of(signal, error, inverted, 1 / power)

    @classmethod
    def of_rows(cls, rows: Tensor, power: Tensor, least_gain: float) -> Self:
        """For more users than antennas. `least_gain` is added to every user's."""
        seen = rows @ inverse(_received(rows, power)) @ rows.mH
        signal = (diagonal(seen) + least_gain) * power
        return cls._of(signal, 1 - signal, seen, power)

    @classmethod
    def _of(cls, signal: Tensor, error: Tensor, matrix: Tensor, scale: Tensor) -> Self:
        coupling = squared(matrix) * (scale[..., None] * scale[..., None, :]) * (1 - identity(matrix))
        # Rounding may leave either at 0 or just below.
        return cls(signal.abs() + 1e-30, error.abs() + 1e-30, coupling)


def downlink_precoders(rows: Tensor, power: Tensor) -> Tensor:
    """(..., K, N_t, 1): the MMSE receivers as beams. The SINRs and the total power are the uplink's."""
    beams = solve(_received(rows, power), rows.mH).mT
    length = torch.linalg.vector_norm(beams, dim=-1, keepdim=True)
    beams = torch.where(length > 0, beams / length.clamp_min(1e-300), beams.shape[-1] ** -0.5)
    gains = squared(rows @ beams.mT)
    leaks = gains * (1 - identity(gains))
    needed = 1 + (power[..., None] * leaks).sum(-2)  # noise and interference in the uplink
    system = torch.diag_embed(needed / power) - leaks
    downlink = solve(system, torch.ones_like(power)[..., None])[..., 0].abs()
    return (beams * (shares(downlink) * power.sum(-1, keepdim=True)).sqrt()[..., None])[..., None]


def check_duality(name: str, problem: Any) -> None:
    """Refuse a problem that the objective of this name cannot serve by duality."""
    if not problem.users:
        raise InputError(f"{name} serves users, but the problem has none. Give it users.")
    if problem.n_rx != 1:
        raise InputError(f"{name} serves users of one antenna, but n_rx is {problem.n_rx}. Make it 1.")
    if problem.subcarriers is not None:
        raise InputError(
            f"{name} serves a narrow band, but subcarriers is {problem.subcarriers}. Leave it out."
        )


def shares(values: Tensor) -> Tensor:
    return values * (1 / values.sum(-1, keepdim=True))


def _received(rows: Tensor, power: Tensor) -> Tensor:
    """The covariance at the antennas, (..., N_t, N_t)."""
    signals = rows.mH @ (power[..., None] * rows)
    return signals + identity(signals)
