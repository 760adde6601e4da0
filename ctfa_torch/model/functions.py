"""A channel and an objective that are the caller's own torch functions. Autograd gives their gradients.

The functions always get double precision, so that the caller's constants need only one type.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from .channels.interface import Channel
from .objectives.interface import Objective


def optional_names(function: Callable, *names: str) -> tuple[str, ...]:
    """Those of `names` that the function takes. A module is asked about its `forward`."""
    try:
        taken = inspect.signature(getattr(function, "forward", function)).parameters
    except ValueError:  # a built-in
        return ()
    return tuple(name for name in names if name in taken)


@dataclass(frozen=True)
class ChannelFunction(Channel):
    """`function(position_tx, position_rx)` gives H in the units of `ctfa_torch.channel`."""

    function: Callable[..., Tensor]
    names: tuple[str, ...]  # the keywords that it takes, of `times`, `links` and `channel`
    paths: Channel  # the problem's own
    wavelength: float  # m
    users: int | None
    links: Tensor  # their numbers in the problem, (B,)
    amplitude: Tensor  # the root of the SNR, (B,)

    @property
    def static(self) -> bool:  # type: ignore[override]
        return "times" not in self.names and ("channel" not in self.names or self.paths.static)

    def select(self, index: Tensor | slice) -> Self:
        return replace(super().select(index), paths=self.paths.select(index))

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        dtype, tx, rx, times = tx.dtype.to_complex(), tx.double(), rx.double(), times.double()
        known = {"times": times, "links": self.links}
        if "channel" in self.names:
            known["channel"] = _scaled(self.paths.matrix(tx, rx, times), 1 / self.amplitude)
        rx = rx.unflatten(2, (self.users, -1)) if self.users else rx
        keywords = {name: known[name] for name in self.names}
        found = self.function(tx * self.wavelength, rx * self.wavelength, **keywords)
        return _scaled(_one_for_each_slot("channel", found, tx), self.amplitude).to(dtype)


@dataclass(frozen=True)
class ObjectiveFunction(Objective):
    """`function(channel)` gives the value, or the value and what is sent to reach it."""

    function: Callable[..., Any]
    names: tuple[str, ...]  # `links`, if it takes that
    usual: Objective  # says what is sent, if the function does not
    links: Tensor  # their numbers in the problem, (B,)

    def select(self, index: Tensor | slice) -> Self:
        return replace(super().select(index), usual=self.usual.select(index))

    def value(self, channel: Tensor) -> Tensor:
        return self._call(channel)[0]

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        value, sent = self._call(channel)
        return value, self.usual.transmit(channel)[1] if sent is None else sent.to(channel.dtype)

    def _call(self, channel: Tensor) -> tuple[Tensor, Tensor | None]:
        found = self.function(channel.to(torch.complex128), **dict.fromkeys(self.names, self.links))
        value, sent = found if isinstance(found, tuple) and len(found) == 2 else (found, None)
        if _one_for_each_slot("objective", value, channel).ndim > 2 or not value.is_floating_point():
            raise ShapeError(f"objective returned {_kind(value)}; return one real number for each slot.")
        return value.to(channel.dtype.to_real()), sent


class ShapeError(TypeError):
    """A caller's function returned the wrong thing."""


def _one_for_each_slot(name: str, found: Any, given: Tensor) -> Tensor:
    if not isinstance(found, Tensor) or found.shape[:2] != given.shape[:2]:
        raise ShapeError(
            f"{name} returned {_kind(found)} for {given.shape[0]} links × {given.shape[1]} slots; "
            "return a tensor that keeps those two axes first."
        )
    return found


def _kind(found: Any) -> str:
    return f"{found.dtype} of shape {tuple(found.shape)}" if torch.is_tensor(found) else type(found).__name__


def _scaled(matrix: Tensor, factor: Tensor) -> Tensor:
    return matrix * factor.view(-1, *[1] * (matrix.ndim - 1))
