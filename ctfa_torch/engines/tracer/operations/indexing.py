"""Rules for operations that move elements. An index may be a constant, or itself depend on the inputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from .. import functions as f
from ..graph import VARYING_SIZE, Untraceable
from ..matrices import array
from ..scalar import Scalar, where
from .rules import Call, each, rule

# For each axis of a tensor, the index of each chosen element: whole numbers, or scalars. They broadcast.
Coordinates = list[np.ndarray]
_EXACT_IN_SINGLE = 2**24


@rule(
    *("cat", "stack", "flip", "roll", "rot90", "repeat", "tril", "triu", "diag_embed", "block_diag"),
    *("diagonal_copy", "slice_scatter", "select_scatter", "diagonal_scatter", "constant_pad_nd"),
    *("reflection_pad1d", "reflection_pad2d", "replication_pad1d", "replication_pad2d"),
)
def _rearranged(call: Call, *args: Any, **kwargs: Any) -> np.ndarray:
    """Run the operation itself, on the elements' places in a list. Place 0 is what it fills with."""
    scalars = [call.literal(0)]
    if call.name == "constant_pad_nd" and len(args) == 3:
        scalars, args = [call.read(args[-1]).item()], args[:-1]

    def places(tensor: Tensor) -> Tensor:
        scalars.extend(call.read(tensor).flat)
        return torch.arange(len(scalars) - tensor.numel(), len(scalars), dtype=torch.float64).view(
            tensor.shape
        )

    found = getattr(torch.ops.aten, call.name)(*tree_map_only(Tensor, places, args), **kwargs)
    return array(scalars)[found.long().numpy()]


@rule("index", "_unsafe_index")
def _index(call: Call, x: Tensor, indices: Sequence[Tensor | None]) -> np.ndarray:
    return _take(call, x, _advanced(call, x, indices))


@rule("gather")
def _gather(call: Call, x: Tensor, axis: int, index: Tensor, **_: Any) -> np.ndarray:
    return _take(call, x, _replacing(index.shape, axis, _read_index(call, index)))


@rule("index_select")
def _index_select(call: Call, x: Tensor, axis: int, index: Tensor) -> np.ndarray:
    return _index(call, x, [*[None] * (axis % x.ndim), index])


@rule("embedding")
def _embedding(call: Call, table: Tensor, index: Tensor, *_: Any) -> np.ndarray:
    return _index(call, table, [index])


@rule("index_put", "_index_put_impl")
def _index_put(call: Call, x: Tensor, indices: Any, values: Tensor, accumulate: bool = False, *_: Any) -> Any:
    *skipped, last = indices
    if call.shadow.is_traced(last) and last.dtype == torch.bool and values.numel() == 1 and not accumulate:
        if any(index is not None for index in skipped):
            raise Untraceable(VARYING_SIZE)
        mask = call.read(last).reshape(*last.shape, *[1] * (x.ndim - len(skipped) - last.ndim))
        return each(where, mask, call.read(values).reshape(()), call.read(x))
    return _put(call.read(x), _advanced(call, x, indices), call.read(values), accumulate)


@rule("scatter", "scatter_add")
def _scatter(call: Call, x: Tensor, axis: int, index: Tensor, source: Any, reduce: str | None = None) -> Any:
    if reduce == "multiply":
        raise Untraceable("the kernel has no counterpart of scatter with products")
    values = call.read(source)
    values = values[tuple(map(slice, index.shape))] if values.ndim else values
    chosen = _replacing(index.shape, axis, _read_index(call, index))
    return _put(call.read(x), chosen, values, call.name == "scatter_add" or reduce == "add")


@rule("index_add", "index_copy", "index_fill")
def _index_write(call: Call, x: Tensor, axis: int, index: Tensor, source: Any, alpha: Any = None) -> Any:
    values = call.read(source) if alpha is None else array(call.read(source) * call.read(alpha))
    chosen = _advanced(call, x, [*[None] * (axis % x.ndim), index.reshape(-1)])
    return _put(call.read(x), chosen, values, call.name == "index_add")


def _read_index(call: Call, index: Tensor) -> np.ndarray:
    return call.read(index) if call.shadow.is_traced(index) else index.numpy()


def _replacing(shape: Sequence[int], axis: int, index: np.ndarray) -> Coordinates:
    coordinates = list(np.indices(shape, sparse=True))
    coordinates[axis] = index
    return coordinates


def _advanced(call: Call, x: Tensor, indices: Sequence[Tensor | None]) -> Coordinates:
    """Of `x[indices]`, where `None` is a whole axis."""
    given: list[np.ndarray | None] = []
    for index in indices:
        if index is None or index.dtype not in (torch.bool, torch.uint8):
            given.append(None if index is None else _read_index(call, index))
        elif call.shadow.is_traced(index):
            raise Untraceable(VARYING_SIZE)
        else:
            given += index.numpy().nonzero()
    chosen = {axis: index for axis, index in enumerate(given) if index is not None}
    whole = [axis for axis in range(x.ndim) if axis not in chosen]
    # The indices' own axes take their place if they stand together, and else come first.
    before = min(chosen) if max(chosen) - min(chosen) < len(chosen) else 0
    middle = max(index.ndim for index in chosen.values())
    coordinates = {
        axis: index.reshape((*index.shape, *[1] * (len(whole) - before))) for axis, index in chosen.items()
    }
    for place, axis in enumerate(whole):
        after = len(whole) - 1 - place + (middle if place < before else 0)
        coordinates[axis] = np.arange(x.shape[axis]).reshape(-1, *[1] * after)
    return [coordinates[axis] for axis in range(x.ndim)]


def _split(shape: Sequence[int], coordinates: Coordinates, number: Any) -> tuple[list[int], np.ndarray, Any]:
    """See a tensor as a matrix whose columns are the axes with traced indices.

    Returns those axes, and each chosen element's row and column. `number` makes a scalar of an axis' length.
    """
    traced, row, column = [], np.array(0), None
    for axis, (size, index) in enumerate(zip(shape, coordinates, strict=True)):
        if index.dtype != object:
            row = row * size + index % size
            continue
        traced.append(axis)
        length = number(size)
        # An index past the end would read stray memory, so it takes the last element. torch would raise.
        inside = each(lambda i, n: f.least(f.most(n.like(0), where(i < 0, i + n, i)), n - 1), index, length)
        column = inside if column is None else array(column * length + inside)
    return traced, row, column


def _take(call: Call, x: Tensor, coordinates: Coordinates) -> np.ndarray:
    traced, row, column = _split(x.shape, coordinates, call.read)
    if not traced:
        return call.read(x).ravel()[row]
    width, last = math.prod(x.shape[axis] for axis in traced), list(range(-len(traced), 0))
    if call.shadow.is_traced(x):
        choices = np.moveaxis(call.read(x), traced, last).reshape(-1, width)
        return each(lambda r, c: _choose(choices[r], c), row, column)
    if width > _EXACT_IN_SINGLE:
        raise Untraceable(f"it looks up one of {width:,} values, and the limit is {_EXACT_IN_SINGLE:,}")
    graph, table = call.shadow.graph, x.detach().movedim(traced, last)
    starts = [graph.table(part.double().numpy(force=True)) for part in _parts(table)]
    return each(
        lambda r, c: Scalar(graph, *(graph.lookup(at + r * width, c.re) for at in starts)), row, column
    )


def _parts(tensor: Tensor) -> tuple[Tensor, ...]:
    return (tensor.real, tensor.imag) if tensor.is_complex() else (tensor,)


def _choose(choices: np.ndarray, index: Scalar) -> Scalar:
    found = choices[0]
    for place, choice in enumerate(choices[1:], 1):
        found = where(index.equals(place), choice, found)
    return found


def _put(target: np.ndarray, coordinates: Coordinates, values: np.ndarray, accumulate: bool) -> np.ndarray:
    if not target.size:
        return target
    traced, row, column = _split(target.shape, coordinates, lambda size: array(target.flat[0].like(size)))
    last = list(range(-len(traced), 0))
    moved = np.moveaxis(target, traced, last)
    matrix = moved.reshape(-1, math.prod(target.shape[axis] for axis in traced)).copy()
    for r, c, value in np.broadcast(row, array(column), values):
        for place, old in enumerate(matrix[r]):
            new = old + value if accumulate else value
            matrix[r, place] = new if c is None else where(c.equals(place), new, old)
    return np.moveaxis(matrix.reshape(moved.shape), last, traced)
