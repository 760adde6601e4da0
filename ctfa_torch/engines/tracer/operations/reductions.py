"""Rules for operations along axes: sums, norms, extremes and sorting."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from torch import Tensor

from .. import functions as f
from ..matrices import array
from ..scalar import Scalar, dot, total, where
from .rules import Call, each, rule

Axes = int | Sequence[int] | None


def rows(values: np.ndarray, axes: Axes) -> list[list[Scalar]]:
    """The scalars along some axes, or along all, for each place on the others."""
    if not values.ndim or axes is None or axes == []:
        return [values.ravel().tolist()]
    axes = [axes] if isinstance(axes, int) else list(axes)
    values = np.moveaxis(values, axes, range(-len(axes), 0))
    return values.reshape(math.prod(values.shape[: -len(axes)]), -1).tolist()


def along(values: np.ndarray, axis: int, function: Callable[[list[Scalar]], Any]) -> np.ndarray:
    """Replace each row along an axis by the row that a function makes of it."""
    values = np.atleast_1d(values)
    found = array([list(function(row)) for row in rows(values, axis)])
    return np.moveaxis(found.reshape(*np.delete(values.shape, axis), -1), -1, axis)


def _mean(row: list[Scalar]) -> Scalar:
    return total(row) * (1 / len(row))


def _log_sum_exp(row: list[Scalar]) -> Scalar:
    largest = reduce(f.most, row).detach()
    return largest + f.log(total(f.exp(x - largest) for x in row))


def _count(row: list[Scalar]) -> Scalar:
    return total(1 - x.equals(0) for x in row)


_REDUCTIONS: dict[str, Callable[[list[Scalar]], Scalar]] = {
    "sum": total,
    "nansum": lambda row: total(where(x.equals(x), x, 0) for x in row),
    "mean": _mean,
    "prod": lambda row: reduce(operator.mul, row),
    "amax": lambda row: reduce(f.most, row),
    "amin": lambda row: reduce(f.least, row),
    "argmax": lambda row: _extreme(row, True)[1],
    "argmin": lambda row: _extreme(row, False)[1],
    "logsumexp": _log_sum_exp,
    "count_nonzero": _count,
    "any": lambda row: _count(row) > 0,
    "all": lambda row: _count(row).equals(len(row)),
}


@rule(*_REDUCTIONS)
def _reduce(call: Call, x: Tensor, axes: Axes = None, keepdim: bool = False, **_: Any) -> list[Scalar]:
    empty = call.literal(call.name in ("prod", "all"))
    return [_REDUCTIONS[call.name](row) if row else empty for row in rows(call.read(x), axes)]


@rule("max", "min")
def _extreme_and_index(call: Call, x: Tensor, axis: int | None = None, keepdim: bool = False) -> Any:
    values, indices = zip(
        *(_extreme(row, call.name == "max") for row in rows(call.read(x), axis)), strict=True
    )
    return values if axis is None else (values, indices)


def _extreme(row: list[Scalar], largest: bool) -> tuple[Scalar, Scalar]:
    best, index = row[0], row[0].like(0)
    for place, x in enumerate(row[1:], 1):
        index = where(x > best if largest else x < best, place, index)
        best = f.most(best, x) if largest else f.least(best, x)
    return best, index


@rule("var", "std", "var_mean", "std_mean")
def _spread(call: Call, x: Tensor, axes: Axes = None, correction: float | None = None, **_: Any) -> Any:
    def variance(row: list[Scalar]) -> Scalar:
        mean, freedom = _mean(row), len(row) - (1 if correction is None else correction)
        return total((x - mean).squared_length() for x in row) / freedom

    found = [variance(row) for row in rows(call.read(x), axes)]
    found = found if call.name.startswith("var") else list(map(f.root, found))
    return (found, list(map(_mean, rows(call.read(x), axes)))) if call.name.endswith("mean") else found


@rule("aminmax")
def _range(call: Call, x: Tensor, dim: int | None = None, **_: Any) -> Any:
    return tuple([reduce(step, row) for row in rows(call.read(x), dim)] for step in (f.least, f.most))


@rule("native_layer_norm")
def _layer_norm(call: Call, x: Tensor, shape: Sequence[int], weight: Any, bias: Any, floor: float) -> Any:
    def normalised(row: list[Scalar]) -> np.ndarray:
        centred = array(row) - _mean(row)
        return centred * (1 / f.root(_mean(list(centred * centred)) + call.read(floor).item()))

    found = array([normalised(row) for row in rows(call.read(x), range(-len(shape), 0))]).reshape(x.shape)
    found = found if weight is None else found * call.read(weight)
    return found if bias is None else found + call.read(bias), None, None


@rule("linalg_vector_norm", "norm")
def _vector_norm(
    call: Call, x: Tensor, order: float | None = 2, axes: Axes = None, keepdim: bool = False, **_: Any
) -> Any:
    return [_norm(call, row, 2 if order is None else order) for row in rows(call.read(x), axes)]


@rule("_cdist_forward", "_euclidean_dist")
def _distances(call: Call, a: Tensor, b: Tensor, order: float = 2, compute_mode: Any = None) -> Any:
    apart = call.read(a)[..., :, None, :] - call.read(b)[..., None, :, :]
    return [_norm(call, row, order) for row in rows(apart, -1)]


def _norm(call: Call, row: list[Scalar], order: float) -> Scalar:
    if order == 2:
        return f.root(dot((x.conjugate() for x in row), row).real)
    if order == 0:
        return _count(row)
    lengths = list(map(abs, row))
    if math.isinf(order):
        return reduce(f.most if order > 0 else f.least, lengths)
    power = call.read(order).item()
    return total(x.apply("power", power) for x in lengths).apply("power", 1 / power)


@rule("_softmax", "_log_softmax")
def _softmax(call: Call, x: Tensor, axis: int, half_to_float: bool) -> np.ndarray:
    logs = along(call.read(x), axis, lambda row: array(row) - _log_sum_exp(row))
    return each(f.exp, logs) if call.name == "_softmax" else logs


@rule("cumsum", "cumprod", "logcumsumexp", "_logcumsumexp")
def _accumulate(call: Call, x: Tensor, axis: int, **_: Any) -> np.ndarray:
    step = {"cumsum": operator.add, "cumprod": operator.mul}.get(call.name, f.log_add_exp)
    return along(call.read(x), axis, lambda row: accumulate(row, step))


@rule("cummax", "cummin")
def _running_extreme(call: Call, x: Tensor, axis: int) -> tuple[np.ndarray, None]:
    step = f.most if call.name == "cummax" else f.least
    return along(call.read(x), axis, lambda row: accumulate(row, step)), None


@rule("sort")
def _sort(call: Call, x: Tensor, axis: int = -1, descending: bool = False, **named: Any) -> Any:
    return _ranked(call.read(x), named.get("dim", axis), descending, slice(None))


@rule("topk")
def _top(call: Call, x: Tensor, count: int, axis: int = -1, largest: bool = True, *_: Any) -> Any:
    return _ranked(call.read(x), axis, largest, slice(count))


@rule("kthvalue")
def _kth(call: Call, x: Tensor, k: int, axis: int = -1, keepdim: bool = False) -> Any:
    return _ranked(call.read(x), axis, False, slice(k - 1, k))


@rule("median")
def _median(call: Call, x: Tensor, axis: int, keepdim: bool = False) -> Any:
    return _kth(call, x, (x.shape[axis] + 1) // 2, axis)


def _ranked(values: np.ndarray, axis: int, descending: bool, kept: slice) -> tuple[np.ndarray, np.ndarray]:
    """Some of the sorted values, and where each came from."""

    def in_order(row: list[Scalar]) -> tuple[list[Scalar], list[Scalar]]:
        row, places = [-x if descending else x for x in row], [row[0].like(n) for n in range(len(row))]
        for i, j in _sorting_network(len(row)):
            swap = where(row[j].equals(row[i]), places[j] < places[i], row[j] < row[i])
            places[i], places[j] = where(swap, places[j], places[i]), where(swap, places[i], places[j])
            row[i], row[j] = f.least(row[i], row[j]), f.most(row[j], row[i])
        return [-x if descending else x for x in row[kept]], places[kept]

    return along(values, axis, lambda row: in_order(row)[0]), along(
        values, axis, lambda row: in_order(row)[1]
    )


def _sorting_network(size: int) -> Iterator[tuple[int, int]]:
    """The pairs that Batcher's odd-even merge sort compares, in order."""
    for block in (1 << n for n in range((size - 1).bit_length())):
        for gap in (block >> n for n in range(block.bit_length())):
            for first in range(gap % block, size - gap, 2 * gap):
                for i in range(first, min(first + gap, size - gap)):
                    if i // (2 * block) == (i + gap) // (2 * block):
                        yield i, i + gap


@rule("searchsorted", "bucketize")
def _place_among(
    call: Call, a: Tensor, b: Any, right: bool = False, side: str | None = None, **_: Any
) -> Any:
    edges, values = map(call.read, (a, b) if call.name == "searchsorted" else (b, a))
    edges, values = edges if edges.ndim == 1 else edges[..., None, :], values[..., None]
    right = right or side == "right"
    passed = each(lambda edge, x: 1 - (x < edge) if right else edge < x, edges, values)
    return [total(row) for row in rows(passed, -1)]
