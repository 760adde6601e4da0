"""Mutual coupling: an end of H is multiplied by C^(−1/2), with C = (sin(kd)/kd + ηI)/(1 + η)."""

import torch
from torch import Tensor

from ..panel import pair_differences
from .interface import Channel


class TransmitCoupling(Channel):
    name = "coupling"
    keys = ("coupling_tx",)
    interchangeable = True

    def matrix(
        self, position_tx: Tensor, position_rx: Tensor, channel: Tensor, wavelength: float, coupling_tx: float
    ) -> Tensor:
        return channel @ _weights(position_tx * (1 / wavelength), coupling_tx, channel)


class ReceiveCoupling(Channel):
    """Among each user's own antennas."""

    name = "coupling"
    keys = ("coupling_rx",)
    interchangeable = True

    def matrix(
        self, position_tx: Tensor, position_rx: Tensor, channel: Tensor, wavelength: float, coupling_rx: float
    ) -> Tensor:
        return _weights(position_rx * (1 / wavelength), coupling_rx, channel) @ channel


def _weights(position: Tensor, loss: float, channel: Tensor) -> Tensor:
    """C^(−1/2) of layouts (B, S, ..., antennas, 2) in wavelengths, with the axes and the type of H."""
    weights = inverse_root(coupling_matrix(position, loss))
    while weights.ndim < channel.ndim:
        weights = weights.unsqueeze(2)
    return weights.to(channel.dtype)


def coupling_matrix(position: Tensor, loss: float) -> Tensor:
    """C, (..., antennas, antennas), of layouts (..., antennas, 2) in wavelengths. `loss` is η."""
    mutual = torch.sinc(2 * pair_differences(position).norm(dim=-1)) * (1 / (1 + loss))
    entries = torch.cat([torch.ones_like(position[..., :1, 0]), mutual], -1)
    antenna = torch.arange(position.shape[-2], device=position.device)
    row, column = antenna.maximum(antenna[:, None]), antenna.minimum(antenna[:, None])
    return entries[..., torch.where(row == column, 0, 1 + row * (row - 1) // 2 + column)]


def inverse_root(matrix: Tensor) -> Tensor:
    """Of symmetric positive definite matrices, (..., n, n), with exact first and second derivatives.

    A regular array has equal eigenvalues, where the gradient of `eigh` is infinite. So the eigenvectors are
    held fixed, and the derivatives come from a series in what the matrix has beside its eigenvalues.
    """
    values, vectors = torch.linalg.eigh(matrix.detach().nan_to_num(0))
    rest = vectors.mT @ (matrix - matrix.detach()) @ vectors  # zero, but for its derivatives
    root = values.abs().clamp_min(1e-14).sqrt()  # rounding may take an eigenvalue past 0
    inverse, per_sum = 1 / root, 1 / (root[..., :, None] + root[..., None, :])
    first = rest * per_sum
    change = inverse[..., :, None] * (rest - first @ first) * per_sum  # of the root, over the root
    series = torch.diag_embed(torch.ones_like(root)) - change + change @ change
    return vectors @ (series * inverse[..., None, :]) @ vectors.mT
