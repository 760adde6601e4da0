"""The WMMSE algorithm, which raises a weighted sum rate to a local optimum over the precoders.

For C subcarriers and K users, channels are (B, S, C, K, N_r, N_t), precoders (B, S, C, K, N_t, N_r) and
weights (B, K). The mean power over subcarriers is 1, and interference counts as noise.
"""

import torch
from torch import Tensor

MOMENTUM = 0.8

Iterates = tuple[Tensor, Tensor]  # the precoders, and those before them


def regularised_zero_forcing(channel: Tensor) -> Tensor:
    """Precoders that serve every user."""
    users, n_rx, n_tx = channel.shape[3:]
    identity = torch.eye(n_tx, dtype=channel.dtype, device=channel.device)
    gram = (channel.mH @ channel).sum(3, keepdim=True) + users * n_rx * identity
    return _at_full_power(solve(gram, channel.mH))


def improve(channel: Tensor, weights: Tensor, held: Iterates, count: int) -> Iterates:
    """`held` after so many rounds."""
    (precoder, earlier), carriers = held, channel.shape[2]
    identity = torch.eye(channel.shape[-1], dtype=channel.dtype, device=channel.device)
    for _ in range(count):
        received, weighted = filters(channel, weights, precoder + MOMENTUM * (precoder - earlier))
        price = (weighted * received.conj()).real.sum((2, 3, 4, 5), keepdim=True) / carriers
        back = channel.mH @ weighted
        gram = (back @ received.mH @ channel).sum(3, keepdim=True) + price.clamp_min(1e-30) * identity
        precoder, earlier = _at_full_power(solve(gram, back)), precoder
    return precoder, earlier


def filters(channel: Tensor, weights: Tensor, precoder: Tensor) -> tuple[Tensor, Tensor]:
    """The MMSE receivers U, and weight·U·E⁻¹ for their error covariances E."""
    own, noise = signals(channel, precoder)
    weights = weights.to(channel.dtype)[:, None, None, :, None, None]
    return solve(noise + own @ own.mH, own), weights * solve(noise, own)


def signals(channel: Tensor, precoder: Tensor) -> tuple[Tensor, Tensor]:
    """What each user receives of its own streams, and the covariance of all else: both (..., K, N_r, N_r)."""
    users, n_rx = channel.shape[-3:-1]
    each = channel[..., :, None, :, :] @ precoder[..., None, :, :, :]
    others = each * (1 - torch.eye(users, dtype=each.dtype, device=each.device))[..., None, None]
    noise = (others @ others.mH).sum(-3) + torch.eye(n_rx, dtype=each.dtype, device=each.device)
    return each.diagonal(dim1=-4, dim2=-3).movedim(-1, -3), noise


def solve(matrix: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_ex(matrix, right).result  # neither raises for one bad link nor waits for a GPU


def _at_full_power(precoder: Tensor) -> Tensor:
    power = torch.view_as_real(precoder).square().sum((2, 3, 4, 5, 6)) / precoder.shape[2]
    return precoder * power.clamp_min(1e-30).rsqrt()[..., None, None, None, None]
