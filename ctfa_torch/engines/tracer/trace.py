"""Trace the channel and the objective of some links, for one slot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ...core.links import Links
from ...model.channels.batch import BatchChannel
from ...model.objectives.batch import BatchObjective
from ...model.objectives.capacity import Capacity
from ...model.objectives.sum_rate import SumRate
from ...model.per_link import PerLink
from .derivative import gradient
from .graph import ONE, ZERO, Graph
from .recorder import recording
from .schedule import Schedule, schedule
from .shadow import Shadow
from .source import is_worth_compiling
from .tape import Tape, tape_of


@dataclass(frozen=True)
class Trace:
    """Serves any links with the same model, since whatever differs by link is an input."""

    graph: Graph
    schedule: Schedule
    reads_paths: bool  # whether it needs the H of the problem's paths
    adds_rate: bool  # whether the kernel's own rate is added, for an H that the trace gives
    wait_is_repaid: bool = False  # whether it will be used enough to repay a long compilation

    @cached_property
    def interpreted(self) -> Tape:
        return tape_of(self.graph, self.schedule, False, self.reads_paths, self.adds_rate)

    @cached_property
    def fastest(self) -> Tape:
        if not is_worth_compiling(self.schedule, self.wait_is_repaid):
            return self.interpreted
        return tape_of(self.graph, self.schedule, True, self.reads_paths, self.adds_rate)


def trace(links: Links, position: Tensor, time: Tensor) -> Trace:
    """Follow the model on one link, at a layout (1, 1, M, 2) and a time (1,) with nothing special about them.

    Raises:
        Untraceable: If it does something that the kernel cannot.
    """
    graph = Graph()
    shadow = Shadow(graph)

    def as_inputs(example: Tensor, differentiable: bool = False) -> tuple[Tensor, list[int]]:
        tensor, first = example.detach().cpu().resolve_conj().clone(), len(graph.inputs)
        shadow.mark_inputs(tensor, differentiable)
        return tensor, graph.inputs[first:]

    def parts(tensor: Tensor) -> list[int]:
        return [part for scalar in shadow.read(tensor).flat for part in (scalar.re, scalar.im)]

    # In the order that `Traced` in csrc/traced.hpp fills them.
    antennas = sum(panel.count for panel in links.panels if not panel.extra)
    paths_matrix = links.channel.paths.matrix(*links.sides(position[:, :, :antennas]), time)
    time, _ = as_inputs(time)
    position, of_position = as_inputs(position, differentiable=True)
    paths_matrix, of_paths = as_inputs(paths_matrix, differentiable=True)
    seeds = [graph.input() for _ in of_paths]
    first_of_link = len(graph.inputs)
    model = _Model.of(links, lambda: paths_matrix).map(lambda tensor: as_inputs(tensor)[0])

    with recording(shadow):
        slots = *links.sides(position), time
        matrix, objective = model.channel.matrix(*slots), model.objective.at(*slots)
        rate, rest = objective.terms()
        adds_rate = type(rate) in (Capacity, SumRate) and matrix.shape == paths_matrix.shape
        traced = rest if adds_rate else objective.value
        found = None if traced is None else traced(matrix)
    with torch.enable_grad():
        value = ZERO if found is None else parts(found)[0]
        other = parts(matrix) if adds_rate else []

    slopes = gradient(graph, [(value, ONE), *zip(other, seeds, strict=False)], of_position + of_paths)
    planned = schedule(graph, [value, *other], slopes, graph.inputs[first_of_link:])
    read = {abs(x) for stage in planned.stages for step in stage for x in step.operands}
    outputs = planned.outputs
    planned = planned._replace(outputs=[outputs[0], *outputs[1 + len(other) :], *outputs[1 : 1 + len(other)]])
    return Trace(graph, planned, not read.union(map(abs, outputs)).isdisjoint(of_paths), adds_rate)


def link_inputs(links: Links) -> Tensor:
    """The numbers of each link that a trace of its model takes, (B, any), in double precision."""
    columns = [links.start.new_zeros(len(links), 0)]

    def note(tensor: Tensor) -> Tensor:
        real = torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
        columns.append(real.detach().reshape(len(links), -1).double())
        return tensor

    _Model.of(links, torch.empty).map(note)
    return torch.cat(columns, 1)


@dataclass(frozen=True)
class _GivenPaths(BatchChannel):
    """Stands for the paths, which the kernel computes by hand."""

    given: Callable[..., Any]

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        return self.given()


@dataclass(frozen=True)
class _Model(PerLink):
    channel: BatchChannel
    objective: BatchObjective

    @classmethod
    def of(cls, links: Links, paths_matrix: Callable[..., Any]) -> "_Model":
        return cls(links.channel.with_paths(_GivenPaths(paths_matrix)), links.objective)
