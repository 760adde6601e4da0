"""Rules for products, solves and factorisations of stacks of matrices."""

import cmath
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import functions as f
from .. import matrices
from ..graph import Untraceable
from ..matrices import Elimination, Matrix, adjoint, array, matrix_product
from ..scalar import Scalar, dot, total
from .reductions import along
from .rules import Call, rule


def _stacked(function: Callable[..., Any], *stacks: np.ndarray) -> list[Any]:
    """A function of matrices on each member of some stacks, with broadcasting."""
    lead = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    stacks = tuple(np.broadcast_to(stack, (*lead, *stack.shape[-2:])) for stack in stacks)
    return [function(*(stack[place] for stack in stacks)) for place in np.ndindex(lead)]


@rule("mm", "bmm", "mv", "dot", "vdot")
def _product(call: Call, a: Tensor, b: Tensor) -> Any:
    if not a.numel():
        return call.literal(0)
    left, right = np.atleast_2d(call.read(a)), call.read(b)
    left = np.conjugate(left) if call.name == "vdot" else left
    return _stacked(matrix_product, left, right[:, None] if b.ndim == 1 else right)


@rule("addmm", "baddbmm", "addmv")
def _added_product(
    call: Call, base: Tensor, a: Tensor, b: Tensor, beta: Any = None, alpha: Any = None
) -> Any:
    parts = (call.read(base), beta), (array(_product(call, a, b)).reshape(call.result.shape), alpha)
    return operator.add(*(part if scale is None else part * call.read(scale) for part, scale in parts))


@rule("linalg_cross")
def _cross(call: Call, a: Tensor, b: Tensor, dim: int = -1) -> np.ndarray:
    u, v = (partial(np.roll, call.read(each), axis=dim) for each in (a, b))
    return u(-1) * v(1) - u(1) * v(-1)


@rule("_fft_c2c", "_fft_r2c")
def _fourier(call: Call, x: Tensor, axes: Sequence[int], normalization: int, forward_or_half: bool) -> Any:
    turn = 2j * cmath.pi * (-1 if forward_or_half or call.name == "_fft_r2c" else 1)

    def transform(row: list[Scalar], count: int) -> list[Scalar]:
        size = len(row)
        phasors = [row[0].like(cmath.exp(turn * n / size) / size ** (normalization / 2)) for n in range(size)]
        return [dot(row, (phasors[n * k % size] for n in range(size))) for k in range(count)]

    found = call.read(x)
    for axis in axes:
        found = along(found, axis, partial(transform, count=call.result.shape[axis]))
    return found


def _is_definite(example: Tensor) -> bool:
    """At a random slot, a matrix is Hermitian only if it always is. The check of the trace confirms it."""
    example = example.detach()
    rounding = 1e3 * torch.finfo(example.dtype).eps * example.abs().amax()
    return (
        bool((example - example.mH).abs().amax() <= rounding)
        and not torch.linalg.cholesky_ex(example).info.any()
    )


def _elimination(example: Tensor) -> Callable[[Matrix], Elimination]:
    return matrices.eliminate_definite if _is_definite(example) else matrices.eliminate


@rule("_linalg_solve_ex")
def _solve(call: Call, a: Tensor, b: Tensor, left: bool = True, **_: Any) -> Any:
    eliminate, square, right = _elimination(a), call.read(a), call.read(b)
    right = right[..., None] if b.ndim == 1 or b.shape == a.shape[:-1] else right
    return (
        _from_either_side(lambda a, b: eliminate(np.hstack([a, b])).solution(), square, right, left),
        None,
        None,
    )


def _from_either_side(solve: Callable[..., Matrix], a: np.ndarray, b: np.ndarray, left: bool) -> Any:
    return _stacked(solve if left else lambda a, b: solve(a.T, b.T).T, a, b)


@rule("linalg_inv_ex")
def _inverse(call: Call, a: Tensor, **_: Any) -> Any:
    def general(a: Matrix) -> Matrix:
        return matrices.eliminate(np.hstack([a, matrices.identity(len(a), a[0, 0])])).solution()

    return (_stacked(matrices.definite_inverse if _is_definite(a) else general, call.read(a)),)


@rule("_linalg_det")
def _determinant(call: Call, a: Tensor) -> Any:
    steps = _stacked(_elimination(a), call.read(a))
    return [reduce(operator.mul, step.pivots, step.sign) for step in steps], None, None


@rule("_linalg_slogdet")
def _log_determinant(call: Call, a: Tensor) -> Any:
    steps = _stacked(_elimination(a), call.read(a))
    signs = [reduce(operator.mul, map(f.sign, step.pivots), step.sign) for step in steps]
    return signs, [total(f.log(abs(pivot)) for pivot in step.pivots) for step in steps], None, None


@rule("linalg_cholesky_ex", "cholesky")
def _cholesky(call: Call, a: Tensor, upper: bool = False, **_: Any) -> Any:
    factor = (lambda a: adjoint(matrices.cholesky(adjoint(a)))) if upper else matrices.cholesky
    found = _stacked(factor, call.read(a))
    return found if call.name == "cholesky" else (found,)


@rule("cholesky_solve")
def _cholesky_solve(call: Call, b: Tensor, factor: Tensor, upper: bool = False) -> Any:
    return _stacked(partial(_with_factor, upper=upper), call.read(factor), call.read(b))


@rule("cholesky_inverse")
def _cholesky_inverse(call: Call, factor: Tensor, upper: bool = False) -> Any:
    identity = matrices.identity(factor.shape[-1], call.literal(0))
    return _stacked(partial(_with_factor, upper=upper), call.read(factor), identity)


def _with_factor(factor: Matrix, b: Matrix, upper: bool) -> Matrix:
    lower = adjoint(factor) if upper else factor
    return matrices.solve_triangular(adjoint(lower), matrices.solve_triangular(lower, b, False), True)


@rule("linalg_solve_triangular")
def _triangular(
    call: Call, a: Tensor, b: Tensor, upper: bool, left: bool = True, unitriangular: bool = False
) -> Any:
    solve = partial(matrices.solve_triangular, upper=upper == left, unit=unitriangular)
    return _from_either_side(solve, call.read(a), call.read(b), left)


@rule("triangular_solve")
def _older_triangular(
    call: Call, b: Tensor, a: Tensor, upper: bool = True, transpose: bool = False, unit: bool = False
) -> Any:
    return _triangular(call, a.mT if transpose else a, b, upper != transpose, True, unit), None


@rule("linalg_pinv")
def _pseudo_inverse(call: Call, a: Tensor, *_: Any, **__: Any) -> Any:
    if (torch.linalg.matrix_rank(a.detach(), rtol=1e-7) < min(a.shape[-2:])).any():
        raise Untraceable("the kernel's pseudo-inverse needs a matrix of full rank")

    def of_wide(a: Matrix) -> Matrix:
        return matrix_product(adjoint(a), matrices.definite_inverse(matrix_product(a, adjoint(a))))

    return _stacked(of_wide if a.shape[-2] <= a.shape[-1] else lambda a: of_wide(a.T).T, call.read(a))


@rule("linalg_lstsq")
def _least_squares(call: Call, a: Tensor, b: Tensor, *_: Any, **__: Any) -> Any:
    inverse, right = array(_pseudo_inverse(call, a)).reshape(a.mT.shape), call.read(b)
    right = right[..., None] if b.ndim == 1 or b.shape == a.shape[:-1] else right
    return _stacked(matrix_product, inverse, right), None, None, None


@rule("linalg_matrix_exp")
def _exponential(call: Call, a: Tensor) -> Any:
    return _stacked(matrices.exponential, call.read(a))


@rule("linalg_qr")
def _qr(call: Call, a: Tensor, mode: str = "reduced") -> Any:
    kept = a.shape[-2] if mode == "complete" else min(a.shape[-2:])
    factors = _stacked(matrices.qr, call.read(a))
    return None if mode == "r" else [q[:, :kept] for q, _ in factors], [r[:kept] for _, r in factors]


@rule("_linalg_eigh")
def _hermitian_eigen(call: Call, a: Tensor, triangle: str = "L", compute_v: bool = True) -> Any:
    values, vectors = zip(*_stacked(matrices.eigh, call.read(a if triangle == "L" else a.mH)), strict=True)
    return values, vectors if compute_v else None


@rule("_linalg_svd")
def _singular(call: Call, a: Tensor, full_matrices: bool = False, compute_uv: bool = True, **_: Any) -> Any:
    u, singular, vh = map(array, zip(*_stacked(matrices.svd, call.read(a)), strict=True))
    if not compute_uv:
        return None, singular, None
    kept = None if full_matrices else singular.shape[-1]
    return u[:, :, :kept], singular, vh[:, :kept]


@rule("_linalg_eigvals", "linalg_eigvals", "linalg_eig")
def _general_eigen(call: Call, a: Tensor) -> Any:
    """In another order than LAPACK's, so only a function that ignores the order passes its check."""
    values = _stacked(matrices.eigenvalues, call.read(a))
    return (values, None) if call.name == "linalg_eig" else values
