"""An `Objective` as solvers see it. Autograd, or the tracer, gives its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from ..arguments import Arguments, Call, kind_of, one_for_each_slot
from ..autograd import linearised
from ..errors import InputError
from .batch import BatchObjective


@dataclass(frozen=True)
class ObjectiveFunction(BatchObjective):
    calls: dict[str, Call]  # `value`, and `transmit`, `achieved` and `excess` if it has them
    arguments: Arguments
    usual: BatchObjective  # says what is sent, if the objective does not
    interchangeable: bool = False  # type: ignore[misc]
    slots: tuple[Tensor, Tensor, Tensor] | None = None  # the arguments of `at`

    @property
    def static(self) -> bool:  # type: ignore[override]
        return "times" not in self.calls["value"].names

    def at(self, tx: Tensor, rx: Tensor, times: Tensor) -> Self:
        return replace(self, slots=(tx, rx, times))

    def value(self, channel: Tensor) -> Tensor:
        return self._call("value", channel)[0]

    def position_gradient(
        self, channel: Tensor, pull_back: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        assert self.slots is not None
        tx, rx, times = self.slots
        value, back = linearised(lambda h, tx, rx: self.at(tx, rx, times).value(h), channel, tx, rx)
        through_channel, *direct = back(torch.ones_like(value))
        return value, pull_back(through_channel) + torch.cat(direct, 2)

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        value, sent = self.own_transmit(channel)
        return value, self.usual.transmit(channel)[1] if sent is None else sent

    def own_transmit(self, channel: Tensor) -> tuple[Tensor, Tensor | None]:
        """As `transmit`, but with `None` if the objective does not say what is sent."""
        return self._call("transmit" if "transmit" in self.calls else "value", channel)

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        if "achieved" not in self.calls:
            return self.own_transmit(channel)[0]
        return self._call("achieved", channel, sent.to(torch.complex128))[0]

    def excess(self, channel: Tensor, sent: Tensor) -> dict[str, Tensor]:
        """How far what is sent is past each of the objective's own limits at its worst slot, (B,)."""
        if "excess" not in self.calls:
            return {}
        found = self._returned("excess", channel, sent.to(torch.complex128))
        return {
            name: one_for_each_slot(name, each, channel).flatten(1).amax(1) for name, each in found.items()
        }

    def _returned(self, method: str, channel: Tensor, *more: Tensor) -> Any:
        known = self.arguments.at(*self.slots) if self.slots else self.arguments.known
        return self.calls[method](known, channel.to(torch.complex128), *more)

    def _call(self, method: str, channel: Tensor, *more: Tensor) -> tuple[Tensor, Any]:
        found = self._returned(method, channel, *more)
        value, sent = found if isinstance(found, tuple) and len(found) == 2 else (found, None)
        if one_for_each_slot("objective", value, channel).ndim > 2 or not value.is_floating_point():
            raise InputError(f"objective returned {kind_of(value)}; return one real number for each slot.")
        if sent is not None:
            sent = one_for_each_slot("objective", sent, channel).to(channel.dtype)
        return value.to(channel.dtype.to_real()), sent
