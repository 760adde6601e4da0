"""Small operations on stacks of matrices, (..., n, n), all of which the tracer can follow."""

import torch
from torch import Tensor


def identity(like: Tensor) -> Tensor:
    """Real, with as many columns as `like`."""
    return torch.eye(like.shape[-1], dtype=like.dtype.to_real(), device=like.device)


def inverse(matrix: Tensor) -> Tensor:
    return torch.linalg.inv_ex(matrix).inverse  # neither raises for one bad link nor waits for a GPU


def log_det(matrix: Tensor) -> Tensor:
    return torch.linalg.slogdet(matrix).logabsdet


def diagonal(matrix: Tensor) -> Tensor:
    """Of a Hermitian matrix, so real."""
    return matrix.diagonal(dim1=-2, dim2=-1).real


def diagonal_blocks(matrix: Tensor, size: int) -> Tensor:
    """(..., n / size, size, size)"""
    blocks = matrix.unflatten(-1, (-1, size)).unflatten(-3, (-1, size))
    return blocks.diagonal(dim1=-4, dim2=-2).movedim(-1, -3)


def squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def separable_gram(rows: Tensor) -> Tensor:
    """rows·rowsᴴ, as if a sliver of each row were orthogonal to all the others. It is never singular."""
    gram = rows @ rows.mH
    return gram + torch.diag_embed(1e-10 * diagonal(gram) + 1e-24)
