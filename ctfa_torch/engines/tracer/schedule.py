"""From a graph to instructions: only those that count, in an order, with a place in memory for each value."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .graph import ONE, WITH_SEVERAL_RESULTS, Graph

# The kernel runs the first stage for each new link, the second for a value, and the third for its gradient.
PREPARE, FORWARD, BACKWARD = range(3)


class Instruction(NamedTuple):
    """Results are nodes of the graph, and operands are its values."""

    operation: str
    results: tuple[int, ...]
    operands: tuple[int, ...]
    detail: int

    @property
    def cost(self) -> int:
        """Roughly, in multiply-adds. The loops of `eigen` are left out."""
        return max(1, len(self.operands) // 2) + _EXTRA_COST.get(self.operation, 0)


_EXTRA_COST = {"phasor": 20} | dict.fromkeys(("exp", "log", "power", "angle", "lookup"), 8)


class Schedule(NamedTuple):
    stages: list[list[Instruction]]
    outputs: list[int]  # values
    inputs: list[int]  # nodes; each has the place of its number in this list

    def by_depth(self) -> "Schedule":
        """Like instructions that do not wait for each other stand together, which suits an interpreter.

        One operation on all subcarriers or users so becomes one run of its loop.
        """
        depth: dict[int, int] = {}
        for step in (step for stage in self.stages for step in stage):
            own = 1 + max((depth.get(abs(x), 0) for x in step.operands), default=0)
            depth.update(dict.fromkeys(step.results, own))

        def kind(step: Instruction) -> tuple[int, str, int, int]:
            signs = sum(x < 0 for x in step.operands)
            return depth[step.results[0]], step.operation, len(step.operands), signs

        return self._replace(stages=[sorted(stage, key=kind) for stage in self.stages])

    def places(self) -> dict[int, int]:
        """Of each node in memory. A place is used again once its value is dead, so that all fits a cache."""
        steps = [step for stage in self.stages for step in stage]
        last_use = {abs(x): number for number, step in enumerate(steps) for x in step.operands}
        kept = {*self.inputs, *map(abs, self.outputs)}
        kept.update(
            x
            for step in self.stages[PREPARE]
            for x in step.results
            if last_use.get(x, 0) >= len(self.stages[PREPARE])
        )
        place, count = {node: number for number, node in enumerate(self.inputs)}, len(self.inputs)
        free: list[int] = []
        for number, step in enumerate(steps):
            dead = dict.fromkeys(
                x for x in map(abs, step.operands) if last_use[x] == number and x not in kept
            )
            free += (place[x] for x in dead)
            for result in step.results:
                if not free:
                    free, count = [count], count + 1
                place[result] = free.pop()
            free += (place[x] for x in step.results if x not in last_use and x not in kept)
        return place


def schedule(
    graph: Graph, forward: Sequence[int], backward: Sequence[int], per_link: Iterable[int]
) -> Schedule:
    """For the outputs of those two stages. `per_link` are the inputs that a link's slots share."""
    nodes = graph.nodes

    def plain(value: int) -> int:
        node = nodes[abs(value)]
        return value if node.operation != "detach" else node.operands[0] * (1 if value > 0 else -1)

    forward, backward = list(map(plain, forward)), list(map(plain, backward))
    operands: dict[int, tuple[int, ...]] = {}
    stage: dict[int, int] = {}
    for outputs, own in (forward, FORWARD), (backward, BACKWARD):
        waiting = list(map(abs, outputs))
        while waiting:
            if (number := waiting.pop()) not in stage:
                stage[number], operands[number] = own, tuple(map(plain, nodes[number].operands))
                waiting += map(abs, operands[number])
    steady, needed = {0, ONE, *per_link}, sorted(stage)
    for number in needed:
        if nodes[number].operation != "input" and steady.issuperset(map(abs, operands[number])):
            steady.add(number)
            stage[number] = PREPARE

    uses = Counter(abs(x) for number in needed for x in operands[number])
    uses.update(map(abs, [*forward, *backward]))
    for number in needed:
        if nodes[number].operation == "sum":
            operands[number] = tuple(_merged(graph, number, operands, stage, uses))

    stages: list[list[Instruction]] = [[], [], []]
    for number in needed:
        operation, _, detail = nodes[number]
        if number not in operands or operation in ("input", "result"):
            continue
        results = _results(operation, number, detail, stage)
        stages[stage[number]].append(Instruction(operation, results, operands[number], detail))
    return Schedule(stages, [*forward, *backward], graph.inputs)


def _merged(
    graph: Graph, number: int, operands: dict[int, tuple[int, ...]], stage: dict[int, int], uses: Counter[int]
) -> Iterator[int]:
    """A sum's factors, where a term that is itself a sum, and is used only here, brings its own terms."""
    own = operands[number]
    for a, b in zip(own[::2], own[1::2], strict=True):
        inner = abs(a)
        if (
            b == ONE
            and uses[inner] == 1
            and graph.nodes[inner].operation == "sum"
            and stage[inner] == stage[number]
        ):
            factors = operands.pop(inner)
            for c, d in zip(factors[::2], factors[1::2], strict=True):
                yield from (c if a > 0 else -c, d)
        else:
            yield from (a, b) if b > 0 else (-a, -b)


def _results(operation: str, number: int, count: int, needed: dict[int, int]) -> tuple[int, ...]:
    if operation not in WITH_SEVERAL_RESULTS:
        return (number,)
    results = tuple(range(number + 1, number + 1 + count))
    if operation == "phasor":
        return results
    size = int((count / 2) ** 0.5)  # of n values and 2n² parts of vectors
    return results if any(x in needed for x in results[size:]) else results[:size]
