"""An objective less a penalty on the caller's constraints."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..arguments import Arguments, Call, kind_of, one_for_each_slot
from ..autograd import linearised
from ..errors import InputError
from .batch import BatchObjective
from .sent import differentiable_sent

_STRAIGHT = 30.0  # widths beyond which the penalty flattens
_DEEPEST = 1e12  # widths by which a margin counts as broken at most; single precision holds its square


class Constraint(NamedTuple):
    """A function of H/σ whose margins, (B, S) or (B, S, ...), must be at least 0 at every sample."""

    name: str
    function: Callable[..., Tensor]


@dataclass(frozen=True)
class Penalised(BatchObjective):
    """With a weight of 0 it is the inner objective. `transmit` and `achieved` always are.

    The penalty begins where a margin falls below its `width`. It grows as a square, then in a straight line,
    and far out as a logarithm, since a margin such as a Cramér-Rao bound's has no floor.
    """

    inner: BatchObjective
    names: tuple[str, ...]  # of the C constraints
    calls: tuple[Call, ...]
    arguments: Arguments
    weight: Tensor  # the penalty's slope, in the objective's unit for each width, (B, C)
    width: Tensor  # in each margin's unit, (B, C)
    slots: tuple[Tensor, Tensor, Tensor] | None = None  # the arguments of `at`

    @property
    def static(self) -> bool:  # type: ignore[override]
        return self.inner.static and not self.asks_for("times")

    def asks_for(self, name: str) -> bool:
        return any(name in call.names for call in self.calls)

    def at(self, tx: Tensor, rx: Tensor, times: Tensor) -> Self:
        return replace(self, inner=self.inner.at(tx, rx, times), slots=(tx, rx, times))

    def following(self, channel: Tensor, thorough: bool) -> Self:
        return replace(self, inner=self.inner.following(channel, thorough))

    def terms(self) -> tuple[BatchObjective, Callable[[Tensor], Tensor]]:
        return self.inner, self._added

    def value(self, channel: Tensor) -> Tensor:
        return self.inner.value(channel) + self._added(channel)

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        return self.inner.transmit(channel)

    def achieved(self, channel: Tensor, sent: Tensor) -> Tensor:
        return self.inner.achieved(channel, sent)

    def position_gradient(
        self, channel: Tensor, pull_back: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        assert self.slots is not None
        tx, rx, times = self.slots
        added, back = linearised(lambda h, tx, rx: self.at(tx, rx, times)._added(h), channel, tx, rx)
        through_channel, *direct = back(torch.ones_like(added))
        value, gradient = self.inner.position_gradient(channel, lambda own: pull_back(own + through_channel))
        # A distance from the start, written as a root, has no slope at the start.
        return value + added, gradient + torch.cat(direct, 2).nan_to_num(0, 0, 0)

    def margins(self, channel: Tensor, sent: Tensor | None = None) -> list[Tensor]:
        """Those of each constraint, (B, S, any), in double precision. `sent` has a default for the search."""
        assert self.slots is not None
        known = self.arguments.at(*self.slots)
        if self.asks_for("sent"):
            sent = differentiable_sent(self.inner, channel) if sent is None else sent
            known["sent"] = sent.to(torch.complex128)
        found = []
        for name, call in zip(self.names, self.calls, strict=True):
            margin = one_for_each_slot(name, call(known, channel.to(torch.complex128)), channel)
            if not margin.is_floating_point() or 0 in margin.shape[2:]:
                raise InputError(
                    f"{name} returned {kind_of(margin)}; return real margins that must be at least 0, such "
                    "as `sinr - target` in place of `sinr >= target`."
                )
            found.append(margin.double()[..., None].flatten(2))
        return found

    def _added(self, channel: Tensor) -> Tensor:
        penalties = []
        for number, margin in enumerate(self.margins(channel)):
            depth = 1 - margin * (1 / self.width[:, number, None, None])
            depth = torch.where(depth < _DEEPEST, depth, _DEEPEST).clamp_min(0)  # NaN counts as broken
            straight = (depth * depth / (1 + depth)).sum(2)
            penalties.append(self.weight[:, number, None] * _STRAIGHT * (straight / _STRAIGHT).log1p())
        return -torch.stack(penalties).sum(0).to(channel.dtype.to_real())
