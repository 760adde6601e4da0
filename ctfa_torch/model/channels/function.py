"""A `Channel` as solvers see it. Autograd, or the tracer, gives its gradient."""

from dataclasses import dataclass, replace

from torch import Tensor

from ..arguments import Arguments, Call, one_for_each_slot
from .batch import BatchChannel


@dataclass(frozen=True)
class ChannelFunction(BatchChannel):
    call: Call  # of `Channel.matrix`
    arguments: Arguments
    inner: BatchChannel  # what the function gets as `channel`
    amplitude: Tensor  # the root of the SNR, (B,)
    interchangeable: bool = False  # type: ignore[misc]

    @property
    def paths(self) -> BatchChannel:
        return self.inner.paths

    def with_paths(self, paths: BatchChannel) -> BatchChannel:
        return replace(self, inner=self.inner.with_paths(paths))

    @property
    def static(self) -> bool:  # type: ignore[override]
        return "times" not in self.call.names and ("channel" not in self.call.names or self.inner.static)

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        known = self.arguments.at(tx, rx, times)
        if "channel" in self.call.names:
            # Paths know only the receivers, and not the panels after them.
            others = self.arguments.layout.split(rx)[0] if self.inner is self.paths else rx
            inner = self.inner.matrix(tx.double(), others.double(), known["times"])
            known["channel"] = _scaled(inner, 1 / self.amplitude)
        found = self.call(known, known["position_tx"], known["position_rx"])
        return _scaled(one_for_each_slot("channel", found, tx), self.amplitude).to(tx.dtype.to_complex())


def _scaled(matrix: Tensor, factor: Tensor) -> Tensor:
    return matrix * factor.view(-1, *[1] * (matrix.ndim - 1))
