"""Linear algebra on one matrix, which is a NumPy array of scalars."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import functions
from .scalar import Scalar, dot, where

Matrix = np.ndarray


def array(values: object) -> np.ndarray:
    return np.array(values, dtype=object)


def identity(size: int, like: Scalar) -> Matrix:
    return array([[like.like(float(i == j)) for j in range(size)] for i in range(size)])


def adjoint(a: Matrix) -> Matrix:
    return np.conjugate(a).swapaxes(-1, -2)


def matrix_product(a: Matrix, b: Matrix) -> Matrix:
    columns = b.T.tolist()
    return array([[dot(row, column) for column in columns] for row in a.tolist()])


class Elimination(NamedTuple):
    """[A | B] after Gaussian elimination. Only the part right of the diagonal counts."""

    rows: Matrix  # each divided by its pivot
    pivots: list[Scalar]
    sign: Scalar  # of the permutation of the rows

    def solution(self) -> Matrix:
        """A⁻¹B"""
        size = len(self.pivots)
        x = self.rows[:, size:].copy()
        for k in reversed(range(size - 1)):
            x[k] = [dot(-self.rows[k, k + 1 : size], column[k + 1 :], column[k]) for column in x.T]
        return x


def eliminate(augmented: Matrix) -> Elimination:
    """With partial pivoting, so for any square matrix."""
    rows, pivots, sign = augmented.copy(), [], augmented[0, 0].like(1)
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            larger = rows[i, k].squared_length() > rows[k, k].squared_length()
            for j in range(k, rows.shape[1]):
                rows[k, j], rows[i, j] = (
                    where(larger, rows[i, j], rows[k, j]),
                    where(larger, rows[k, j], rows[i, j]),
                )
            sign = where(larger, -sign, sign)
        pivots.append(rows[k, k])
        rows[k, k + 1 :] *= 1 / pivots[k]
        for i in range(k + 1, len(rows)):
            for j in range(k + 1, rows.shape[1]):
                rows[i, j] = dot([-rows[i, k]], [rows[k, j]], rows[i, j])
    return Elimination(rows, pivots, sign)


def eliminate_definite(augmented: Matrix) -> Elimination:
    """For a positive definite matrix, which needs no pivoting. It reads only the upper triangle."""
    upper, rows, pivots = augmented.copy(), augmented.copy(), []
    for k in range(len(rows)):
        left = [-each.conjugate() for each in rows[:k, k]]
        upper[k, k:] = [dot(left, column[:k], column[k]) for column in upper[:, k:].T]
        pivots.append(upper[k, k].real)
        rows[k, k + 1 :] = upper[k, k + 1 :] * (1 / pivots[k])
    return Elimination(rows, pivots, pivots[0].like(1))


def definite_inverse(a: Matrix) -> Matrix:
    """Of a positive definite matrix. Only half of it needs computing."""
    rows, pivots, _ = eliminate_definite(a)
    x = np.empty_like(a)
    for k in reversed(range(len(a))):
        right = -rows[k, k + 1 :]
        for j in range(k + 1, len(a)):
            x[k, j] = dot(right, x[k + 1 :, j])
            x[j, k] = x[k, j].conjugate()
        x[k, k] = dot(right, x[k + 1 :, k], 1 / pivots[k]).real
    return x


def cholesky(a: Matrix) -> Matrix:
    """L, from the lower triangle."""
    rows, pivots, _ = eliminate_definite(adjoint(a))
    lower = identity(len(a), pivots[0])
    for k, pivot in enumerate(pivots):
        lower[k + 1 :, k] = np.conjugate(rows[k, k + 1 :])
        lower[k:, k] *= functions.root(pivot)
    return lower


def solve_triangular(a: Matrix, b: Matrix, upper: bool, unit: bool = False) -> Matrix:
    if upper:
        return solve_triangular(a[::-1, ::-1], b[::-1], False, unit)[::-1]
    x = b.copy()
    for k in range(len(a)):
        scale = 1 if unit else 1 / a[k, k]
        x[k] = [dot(-a[k, :k], column[:k], column[k]) * scale for column in x.T]
    return x


def qr(a: Matrix) -> tuple[Matrix, Matrix]:
    """The complete Q and R, by Householder reflections with LAPACK's signs."""
    r, q = a.copy(), identity(len(a), a[0, 0])
    for k in range(min(a.shape)):
        column = r[k:, k]
        if len(column) == 1 and not column[0].im:
            break
        length = functions.root(dot(np.conjugate(column), column).real)
        diagonal = where(column[0].real < 0, length, -length)
        weight = (diagonal - column[0]) / diagonal
        mirror = array([length.like(1), *column[1:] * (1 / (column[0] - diagonal))])[:, None]
        r[k:, k + 1 :] -= np.outer(
            mirror * weight.conjugate(), matrix_product(adjoint(mirror), r[k:, k + 1 :])
        )
        q[:, k:] -= np.outer(matrix_product(q[:, k:], mirror) * weight, adjoint(mirror))
        r[k:, k] = [diagonal, *[length.like(0)] * (len(column) - 1)]
    return q, r


def eigh(a: Matrix) -> tuple[np.ndarray, Matrix]:
    """Rising eigenvalues and their vectors as columns, from the lower triangle."""
    graph, size = a[0, 0].graph, len(a)
    if size == 1:
        return array([a[0, 0].real]), identity(1, a[0, 0])
    results = graph.results("eigen", size + 2 * size**2, *(x.re for x in eigen_operands(a)))
    return eigen_results([Scalar(graph, each) for each in results])


def eigen_operands(a: Matrix) -> Iterator[Scalar]:
    """The real numbers of a lower triangle, in the order that `eigen` in csrc/operations.hpp takes."""
    for i, row in enumerate(a):
        for entry in row[:i]:
            yield from (entry.real, entry.imag)
        yield row[i].real


def eigen_results(results: list[Scalar]) -> tuple[np.ndarray, Matrix]:
    size = math.isqrt(len(results) // 2)
    vectors = [re.with_imag(im) for re, im in zip(results[size::2], results[size + 1 :: 2], strict=True)]
    return array(results[:size]), array(vectors).reshape(size, size)


def svd(a: Matrix) -> tuple[Matrix, np.ndarray, Matrix]:
    """The complete U, the falling singular values and the complete Vᴴ, from the Gram matrices."""
    if a.shape[0] > a.shape[1]:
        u, singular, vh = svd(adjoint(a))
        return adjoint(vh), singular, adjoint(u)
    squares, u = (each[..., ::-1] for each in eigh(matrix_product(a, adjoint(a))))
    singular = array([functions.root(functions.most(square, 0)) for square in squares])
    vh = matrix_product(adjoint(u), a) * array([where(s > 0, 1 / s, 0) for s in singular])[:, None]
    if len(vh) < a.shape[1]:
        vh = np.concatenate([vh, adjoint(qr(adjoint(a))[0])[len(vh) :]])
    return u, singular, vh


def exponential(a: Matrix) -> Matrix:
    """By a Taylor series of A/64 and six squarings, so for a norm of up to about 30."""
    one = found = identity(len(a), a[0, 0])
    for term in range(10, 0, -1):
        found = one + matrix_product(a, found) * (1 / (64 * term))
    for _ in range(6):
        found = matrix_product(found, found)
    return found


def eigenvalues(a: Matrix) -> np.ndarray:
    """Of any square matrix, in no order, by a fixed number of shifted QR steps for each."""
    a, found = a.copy(), []
    while len(a) > 2:
        for _ in range(_QR_STEPS):
            shift = _corner_eigenvalues(a)[0].detach()
            # A rotation on both sides keeps the eigenvalues. These leave the last row all but empty.
            rotations = list(_triangulate(a - identity(len(a), shift) * shift))
            for i, j, turn in rotations:
                a[[i, j]] = matrix_product(turn, a[[i, j]])
                a[:, [i, j]] = matrix_product(a[:, [i, j]], adjoint(turn))
        found.append(a[-1, -1])
        a = a[:-1, :-1]
    return array(found + ([a[0, 0]] if len(a) == 1 else _corner_eigenvalues(a)))


_QR_STEPS = 9


def _corner_eigenvalues(a: Matrix) -> list[Scalar]:
    """Of the last 2×2 block. The first is the nearer to its last entry."""
    (p, q), (r, s) = a[-2:, -2:]
    half = 0.5 * (p - s)
    spread = functions.complex_root(half * half + q * r)
    spread = where((half * spread.conjugate()).real < 0, -spread, spread)
    return [s + half - spread, s + half + spread]


def _triangulate(a: Matrix) -> Iterator[tuple[int, int, Matrix]]:
    """The Givens rotations of a QR factorisation, each with its two rows."""
    for i in range(len(a) - 1):
        for j in range(i + 1, len(a)):
            length = functions.root(a[i, i].squared_length() + a[j, i].squared_length())
            scale = 1 / where(length > 0, length, 1)
            c, s = where(length > 0, a[i, i] * scale, 1), a[j, i] * scale
            turn = array([[c.conjugate(), s.conjugate()], [-s, c]])
            a[[i, j], i:] = matrix_product(turn, a[[i, j], i:])
            yield i, j, turn
