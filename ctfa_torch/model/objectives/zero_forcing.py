"""The weighted sum rate of zero forcing with water-filling, which is the field's usual baseline.

No user hears another, and each decodes its own streams together: this is block diagonalisation. Unlike the
start of `SumRate`, it chooses no users, and so nulls even one who gets no power.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..eigen import hermitian_eigen
from ..errors import InputError
from ..precoding.matrices import diagonal, diagonal_blocks, identity, separable_gram, squared
from ..precoding.zero_forcing import water_fill
from .interface import Objective
from .sum_rate import user_rates, weighted_sum, with_band


class ZeroForcing(Objective):
    name, unit, signed = "zero-forcing", "bit/s/Hz", False
    sends = "precoder"
    interchangeable = True

    def value(self, channel: Tensor, user_weights: Tensor) -> Tensor:
        floors = _streams(with_band(channel))[1]
        with torch.no_grad():  # the powers are optimal, so the gradient may hold them fixed
            power = _snr(floors, user_weights) * floors
        return weighted_sum((power / floors).log1p().sum(-1).mean(2), user_weights) / math.log(2)

    def transmit(self, channel: Tensor, user_weights: Tensor) -> tuple[Tensor, Tensor]:
        beams, floors = _streams(with_band(channel))
        precoder = beams * _snr(floors, user_weights).sqrt()[..., None, :]
        power = squared(precoder).sum((3, 4, 5), keepdim=True).mean(2, keepdim=True)
        precoder = (precoder * power.clamp_min(1).rsqrt()).reshape(channel.mT.shape)
        return self.achieved(channel, precoder, user_weights), precoder

    def achieved(self, channel: Tensor, sent: Tensor, user_weights: Tensor) -> Tensor:
        return weighted_sum(user_rates(channel, sent), user_weights)

    def check(self, problem: Any) -> None:
        if not problem.users:
            raise InputError("zero-forcing separates users, but the problem has none. Give it users.")
        if (streams := problem.users * problem.n_rx) > problem.n_tx:
            raise InputError(
                f"zero-forcing needs a transmit antenna for each of the users' {streams} antennas, "
                f"but n_tx is {problem.n_tx}. Add antennas, or use the objective rate, which chooses users."
            )


def _streams(channel: Tensor) -> tuple[Tensor, Tensor]:
    """Beams of unit gain, (B, S, C, K, N_t, N_r), and the power that each takes, (B, S, C, K, N_r)."""
    rows, n_rx = channel.flatten(3, 4), channel.shape[4]
    # By Cholesky, since LU loses the small eigenvalues of the inverse where a user has too few paths.
    factor = torch.linalg.cholesky_ex(separable_gram(rows)).L
    half = torch.linalg.solve_triangular(factor, identity(factor).to(factor), upper=False)
    inverted = half.mH @ half
    beams, inner = (inverted @ rows).unflatten(3, (-1, n_rx)).mH, diagonal_blocks(inverted, n_rx)
    if n_rx > 1:  # make each user's own beams orthogonal
        basis = hermitian_eigen(inner)[1]
        beams, inner = beams @ basis, basis.mH @ inner @ basis
    return beams, diagonal(inner).abs()


def _snr(floors: Tensor, user_weights: Tensor) -> Tensor:
    return water_fill(floors, user_weights[:, None, None, :, None].expand_as(floors))
