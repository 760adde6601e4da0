"""Which streams to send by zero forcing: a tabu search over sets of them.

A stream is one eigenmode of one user's channel, so K users have R = K·N_r streams. A walk begins with none.
Each move adds or drops one stream, to reach the best set that no walk has visited. The best set ever seen
wins. The sweep operator keeps a set's inverse Gram matrix, from which its neighbours' rates follow.
"""

import math
from functools import cache

import torch
from torch import Tensor

from ..limits import constant

MOST_MOVES = 256  # of all walks together
# A stream with a smaller share of its gain outside the span of the others would be lost to rounding.
_INDEPENDENT = {torch.float32: 1e-5, torch.float64: 1e-10}


def walks_and_moves(streams: int, n_tx: int, thorough: bool) -> tuple[int, int]:
    """How many walks there are, and the moves of each. Unless `thorough`, the search is greedy."""
    most = min(streams, n_tx)
    if not thorough:
        return 1, most
    moves = 2 * most
    return min(streams, math.ceil(min(2**streams, MOST_MOVES) / moves)), moves


def select(gram: Tensor, weights: Tensor, n_tx: int, thorough: bool) -> Tensor:
    """Whether to send each stream, (..., R), from their Gram matrix (..., R, R) and the weights (..., K)."""
    gains = gram.diagonal(dim1=-2, dim2=-1).real
    streams = gains.shape[-1]
    identity = torch.eye(streams, dtype=torch.bool, device=gram.device)
    codes = constant(_codes(streams), gram)
    best, best_rate = torch.zeros_like(gains, dtype=torch.bool), torch.zeros_like(gains[..., :1])
    visited = empty = torch.zeros_like(best_rate, dtype=torch.int64)
    walks, moves = walks_and_moves(streams, n_tx, thorough)
    for _ in range(walks):
        swept, sent, code = gram, torch.zeros_like(best), empty
        for _ in range(moves):
            # Row j of each of these describes the move that adds or drops stream j.
            pivot, after = swept.diagonal(dim1=-2, dim2=-1).real, sent[..., None, :] ^ identity
            column = torch.where(identity, 2 * sent[..., None, :].to(gram.dtype) - 1, swept.mT)
            rate, usable = _rates(swept, column, pivot, after, weights)
            room = sent.sum(-1, keepdim=True) < n_tx
            usable &= sent | (room & (pivot > _INDEPENDENT[gains.dtype] * gains))

            top, stream = torch.where(usable, rate, 0).max(-1, keepdim=True)
            best = torch.where(top > best_rate, sent ^ identity[stream[..., 0]], best)
            best_rate = best_rate.maximum(top)

            # A visited set is the last resort.
            seen = ((code ^ codes)[..., None] == visited[..., None, :]).any(-1)
            rank = torch.where(usable, torch.where(seen, -1 / (1 + rate), rate), -torch.inf)
            stream = rank.argmax(-1, keepdim=True)
            moved = identity[stream[..., 0]] & usable
            swept, sent = _sweep(swept, column, pivot, moved), sent ^ moved
            code = code ^ (codes * moved).sum(-1, keepdim=True)
            visited = torch.cat([visited, code], -1)
    return best


def _rates(
    swept: Tensor, column: Tensor, pivot: Tensor, after: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """The weighted sum rate in nats after each move, (..., R), and whether water-filling uses all that set.

    A user decodes its own streams together. Its block of the inverse Gram matrix has the inverse gains as
    eigenvalues, so the rate needs only the block's trace and determinant.
    """
    users = weights.shape[-1]
    column, after = column.unflatten(-1, (users, -1)), after.unflatten(-1, (users, -1))
    n_rx, weights = after.shape[-1], weights[..., None, :, None]
    others = ~torch.eye(users * n_rx, dtype=torch.bool, device=swept.device).view(-1, users, n_rx)
    own = swept.unflatten(-1, (users, n_rx)).unflatten(-3, (users, n_rx)).diagonal(dim1=-4, dim2=-2)
    own = own.movedim(-1, -3)[..., None, :, :, :] * _both(others)
    block = (column / pivot[..., None, None])[..., None] * column[..., None, :].conj() - own
    block = torch.where(_both(after), block, 0)

    floors = block.diagonal(dim1=-2, dim2=-1).real
    total = (weights * after).sum((-2, -1))
    level = (1 + floors.sum((-2, -1))) / total
    full = weights * level[..., None, None]
    usable = (total > 0) & ((floors < full) | ~after).flatten(-2).all(-1)
    rate = torch.zeros_like(level)
    for n in range(n_rx):  # Gaussian elimination
        on = after[..., n]
        floor = torch.where(on, block[..., 0, 0].real, 1)
        rate += (weights[..., 0] * torch.where(on, full[..., 0] / floor, 1).log()).sum(-1)
        block = block[..., 1:, 1:] - block[..., 1:, :1] * block[..., :1, 1:] / floor[..., None, None]
    return rate, usable & (rate > 0)


def _sweep(swept: Tensor, column: Tensor, pivot: Tensor, moved: Tensor) -> Tensor:
    """The sweep operator on the one stream, if any, that is `moved`. A second sweep undoes the first."""
    scaled, column = (
        torch.where(moved[..., None], rows, 0).sum(-2) for rows in (column / pivot[..., None], column)
    )
    return swept * _both(~moved) - scaled[..., None] * column[..., None, :].conj()


def _both(mask: Tensor) -> Tensor:
    return mask[..., None] & mask[..., None, :]


@cache
def _codes(streams: int) -> Tensor:
    """Zobrist hashing: a set is known by the exclusive or of its streams' codes."""
    return torch.tensor([pow(48271, stream + 1, 2**31 - 1) for stream in range(streams)], device="cpu")
