"""The compiled engine, for a channel or an objective that was traced from torch."""

from ctypes import c_void_p, cast
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from torch import Tensor

from ..model.objectives.batch import BatchObjective
from ..model.objectives.function import ObjectiveFunction
from .compiled import CompiledEngine, kernel_for
from .cpu_kernel import load_library
from .kernel import Kernel, Program, TraceError, sources
from .records import Record, TapeRecord, links_record
from .tracer.tape import Tape
from .tracer.trace import link_inputs

_AGREEMENT = 1e-3  # share of a link's values by which a trace may differ from its function along a plan
_ROUNDING = 1e-12  # share of the value at the start
_LIBRARY_FILES = "simd.hpp", "lanes.hpp", "memory.hpp", "linalg.hpp", "operations.hpp"


@dataclass(frozen=True)
class TracedEngine(CompiledEngine):
    tapes: tuple[Tape, Tape]  # for single and for double precision

    def transmit(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """By the model's own functions, so that no result rests on the trace."""
        objective, matrix = self.links.slots(position)
        objective = objective.terms()[0]
        if isinstance(objective, ObjectiveFunction):
            objective = replace(objective, usual=_KernelRate(self, objective.usual))
        else:
            objective = _KernelRate(self, objective)
        return objective.transmit(matrix)

    def confirm(self, position: Tensor, values: Tensor) -> None:
        traced = self.values(position)
        if _agree(traced, values):
            return
        # An objective may report other values with what it sends than those that guide the search.
        # It may also peak at 0, where only its size elsewhere tells rounding from a fault.
        rounding = _ROUNDING * self.links.values(self.links.start[:, None]).abs().nan_to_num(0, 0, 0)
        if not _agree(traced, self.links.values(position), rounding):
            raise TraceError("along a plan, its trace gave other values than it does")

    def kernel(self, double: bool) -> Kernel:
        device = self.links.start.device
        return kernel_for(
            self.variants[double], device, None if device.type == "cpu" else self.tapes[double].source
        )

    def record(self, double: bool) -> Record:
        return self._records[double]

    @cached_property
    def model_pairs(self) -> int:
        return max(tape.values // 2 + 1 + tape.scratch for tape in self.tapes)

    @cached_property
    def _records(self) -> list[Record]:
        per_link, device = link_inputs(self.links), self.links.start.device
        records = []
        for double, tape in enumerate(self.tapes):
            compiled = tape.source is not None and device.type == "cpu"
            forward, backward = _stages(tape.source, bool(double)) if compiled else (None, None)
            code, numbers = tape.on(device)
            own = TapeRecord(
                code=code,
                numbers=numbers,
                per_link=per_link,
                forward=forward,
                backward=backward,
                link_inputs=per_link.shape[1],
                **{name: getattr(tape, name) for name in _COPIED},
            )
            records.append(links_record(self.links, own))
        return records


_COPIED = "forward_at", "backward_at", "outputs_at", "values", "scratch", "reads_paths", "adds_rate"


def _agree(traced: Tensor, values: Tensor, rounding: Tensor | float = 0) -> bool:
    error = ((traced - values).abs() - rounding).clamp_min(0).masked_fill(~values.isfinite(), 0).sum(1)
    size = values.abs().nan_to_num(0, 0, 0).sum(1)
    return bool((error <= _AGREEMENT * size.maximum(size.mean())).all())


@lru_cache(maxsize=256)
def _stages(source: str, double: bool) -> tuple[int | None, int | None]:
    """The addresses of a model's two functions, in a small library that stays loaded."""
    files = {name: sources()[name] for name in _LIBRARY_FILES} | {"model.cpp": source.encode()}
    defines = [f"-DREAL={'double' if double else 'float'}", "-DSTAGE=ENTRY"]
    library = load_library(Program("model", "model.cpp", files, defines))
    return cast(library.model_forward, c_void_p).value, cast(library.model_backward, c_void_p).value


class _KernelRate(BatchObjective):
    """The usual rate, with what it sends found by the kernel wherever H has the problem's shape."""

    def __init__(self, engine: TracedEngine, rate: BatchObjective) -> None:
        self.engine, self.rate = engine, rate

    def value(self, channel: Tensor) -> Tensor:
        return self.transmit(channel)[0]

    def transmit(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        links = self.engine.links
        plain = CompiledEngine(replace(links, channel=links.channel.paths, objective=self.rate))
        return (
            plain.transmit_over(channel)
            if channel.shape[2:] == plain.channel_shape
            else self.rate.transmit(channel)
        )
