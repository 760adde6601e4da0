"""Which value of the graph each real number in a tensor's storage stands for.

Views share a storage, so slices, transposes and writes through them need no rules of their own.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .graph import ZERO, Graph, Untraceable
from .scalar import Scalar

_UNSEEN = np.iinfo(np.int64).max  # a constant that has no node yet
_UNKNOWN = _UNSEEN - 1  # a result that no rule gives


class Shadow:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        # Each keeps its storage alive, so that no other takes its address.
        self._storages: dict[int, tuple[torch.UntypedStorage, np.ndarray]] = {}
        self._traced: set[int] = set()
        self._scalars = np.frompyfunc(lambda re, im: Scalar(graph, re, im), 2, 1)

    def is_traced(self, value: Any) -> bool:
        """Whether it is a tensor that may depend on the inputs."""
        return isinstance(value, Tensor) and _address(value) in self._traced

    def read(self, value: Tensor | complex) -> np.ndarray:
        """The scalars of a tensor or of a number of the user's, in its shape."""
        if not isinstance(value, Tensor):
            return np.array(self._constant(value), dtype=object)
        values, places = self._values(value), _places(value)
        self._number_constants(value, places)
        found = values[places]
        if (found == _UNKNOWN).any():
            raise Untraceable("it uses the inner factors or the residuals of a factorisation")
        if not torch.is_grad_enabled():
            found = np.vectorize(self.graph.detach, otypes=[np.int64])(found.astype(object))
        re, im = _signed(value, found[0], found[1] if value.is_complex() else ZERO)
        return np.asarray(self._scalars(re, im), dtype=object)

    def write(self, tensor: Tensor, scalars: Any) -> None:
        """From now on the tensor holds these scalars, or with `None`, some that may not be read."""
        values, places = self._values(tensor), _places(tensor)
        self._traced.add(_address(tensor))
        if scalars is None:
            values[places] = _UNKNOWN
            return
        scalars = np.asarray(scalars, dtype=object)
        scalars = scalars.reshape(tensor.shape) if scalars.size == tensor.numel() else scalars
        parts = ([getattr(x, part) for x in scalars.flat] for part in ("re", "im"))
        re, im = _signed(tensor, *(np.array(part, np.int64).reshape(scalars.shape) for part in parts))
        for where, part in zip(places, (re, im), strict=False):
            values[where] = part

    def mark_inputs(self, tensor: Tensor, differentiable: bool = False) -> None:
        """Make each real number of a tensor the next input of the graph."""
        inputs = [self.graph.input(differentiable) for _ in range(tensor.numel() * (1 + tensor.is_complex()))]
        places = _places(tensor)
        self._values(tensor)[np.moveaxis(places, 0, -1).ravel()] = inputs
        self._traced.add(_address(tensor))

    def before_change(self, tensor: Tensor, traced: bool) -> None:
        """Call this before an operation writes to a tensor. `traced` says whether any of its arguments is."""
        if traced:
            self._number_constants(tensor, _places(tensor))
        else:
            self._storages.pop(_address(tensor), None)

    def _values(self, tensor: Tensor) -> np.ndarray:
        if (address := _address(tensor)) not in self._storages:
            storage = tensor.untyped_storage()
            self._storages[address] = storage, np.full(storage.nbytes() // _real(tensor).itemsize, _UNSEEN)
        return self._storages[address][1]

    def _number_constants(self, tensor: Tensor, places: np.ndarray) -> None:
        values = self._values(tensor)
        if len(unseen := np.unique(places[values[places] == _UNSEEN])):
            stored = torch.empty(0, dtype=_real(tensor)).set_(tensor.untyped_storage())
            values[unseen] = [self.graph.number(float(x)) for x in stored[torch.from_numpy(unseen)].tolist()]

    def _constant(self, value: complex) -> Scalar:
        if not isinstance(value, complex):
            return Scalar(self.graph, self.graph.number(float(value)))
        # Knowing that 2j·π·x is imaginary spares its exponential a magnitude.
        return Scalar(
            self.graph, self.graph.number(value.real) if value.real else ZERO, self.graph.number(value.imag)
        )


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage()._cdata


def _real(tensor: Tensor) -> torch.dtype:
    return tensor.dtype.to_real()


def _places(tensor: Tensor) -> np.ndarray:
    """Where its real parts lie in the storage, and any imaginary ones, (1 or 2, *shape)."""
    places = np.array(tensor.storage_offset())
    for size, stride in zip(tensor.shape, tensor.stride(), strict=True):
        places = places[..., None] + stride * np.arange(size)
    return np.stack([2 * places, 2 * places + 1]) if tensor.is_complex() else places[None]


def _signed(tensor: Tensor, re: Any, im: Any) -> tuple[Any, Any]:
    """torch conjugates and negates lazily, by a mark on the view."""
    sign = -1 if tensor.is_neg() else 1
    return sign * re, (-sign if tensor.is_conj() else sign) * im
