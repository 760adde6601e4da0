"""A schedule as the kernel takes it: whole numbers that `run` in csrc/traced.hpp interprets."""

import math
import re
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor

from ..kernel import sources
from .graph import Graph
from .schedule import Instruction, Schedule
from .source import source


@dataclass(frozen=True, eq=False)
class Tape:
    """On the CPU. `Tape` in csrc/links.hpp has the same fields."""

    code: Tensor
    numbers: Tensor
    forward_at: int
    backward_at: int
    outputs_at: int
    values: int  # places in memory
    scratch: int  # complex numbers that `eigen` works in
    reads_paths: bool
    adds_rate: bool
    source: str | None  # the same instructions as C++, if they are to be compiled

    def on(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """`code` and `numbers`, each sent to a device only once."""
        if device not in self._sent:
            self._sent[device] = self.code.to(device), self.numbers.to(device)
        return self._sent[device]

    @cached_property
    def _sent(self) -> dict[torch.device, tuple[Tensor, Tensor]]:
        return {}


def tape_of(graph: Graph, schedule: Schedule, compiled: bool, reads_paths: bool, adds_rate: bool) -> Tape:
    schedule = schedule if compiled else schedule.by_depth()
    place, address = schedule.places(), {}
    code: list[int] = []
    ends = []
    for stage in schedule.stages:
        for step in stage:
            address[step.results[0]] = len(code)
            code += _encoded(step, place)
        ends.append(len(code))
    code += _signed(schedule.outputs, place)
    numbers = np.concatenate([graph.numbers, *graph.tables, [0.0]])
    numbers[graph.addresses] += len(graph.numbers)
    eigens = [step for stage in schedule.stages for step in stage if step.operation == "eigen"]
    largest = max((math.isqrt(len(step.operands)) for step in eigens), default=0)
    return Tape(
        torch.from_numpy(np.array(code, np.int32)),
        torch.from_numpy(numbers),
        forward_at=ends[0],
        backward_at=ends[1],
        outputs_at=ends[2],
        values=max(place.values()) + 1,
        scratch=2 * largest**2 + largest,
        reads_paths=reads_paths,
        adds_rate=adds_rate,
        source=source(schedule, place, address) if compiled else None,
    )


def _encoded(step: Instruction, place: dict[int, int]) -> list[int]:
    operation, results = _operations()[step.operation], [place[result] for result in step.results]
    if step.operation == "sum":
        added: list[int] = []
        subtracted: list[int] = []
        for a, b in zip(step.operands[::2], step.operands[1::2], strict=True):
            (added if a > 0 else subtracted).extend((place[abs(a)], place[b]))
        return [operation, *results, len(added) // 2, len(subtracted) // 2, *added, *subtracted]
    operands = _signed(step.operands, place)
    if step.operation == "eigen":
        size = math.isqrt(len(operands))
        return [operation, size, len(results) > size, *operands, *results]
    last = results[1] if step.operation == "phasor" else step.detail
    return [operation, results[0], *[*operands, 0, 0][:2], operands[2] if len(operands) == 3 else last]


def _signed(values: list[int] | tuple[int, ...], place: dict[int, int]) -> list[int]:
    return [place[value] if value >= 0 else -place[-value] for value in values]


@cache
def _operations() -> dict[str, int]:
    """The number of each, from the enumeration in the kernel's source."""
    listed = sources()["operations.hpp"].decode().partition("enum class Operation {")[2].partition("}")[0]
    return {name: number for number, name in enumerate(re.findall(r"\w+", listed))}
