"""A function of one slot, as a graph of operations on real numbers.

A value is the number of a node, or the negative of that for the negative value. Equal nodes are shared, so
the two halves of a Hermitian matrix are computed once. Truth values are 0 and 1.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

ZERO, ONE = 0, 1
MOST_OPERANDS = 4_000_000  # of all nodes together; more would take minutes to trace

Term = tuple[int, int]  # the product of two values

WITH_SEVERAL_RESULTS = frozenset({"phasor", "eigen"})  # their `result` nodes follow them
_STEPWISE = frozenset({"less", "equal", "round", "lookup", "detach"})  # no gradient passes through these

VARYING_SIZE = "the size of a result depends on the values; use torch.where in place of a mask"


class Untraceable(Exception):
    """The function does something that the kernel cannot. The message says what."""


class Node(NamedTuple):
    """`operation` is one of csrc/operations.hpp, or `input`, `result` or `detach`.

    The operands of `sum` are the factors of its terms, two by two.
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: int = 0  # which input, number or result it is


class Graph:
    def __init__(self) -> None:
        self.nodes = [Node("input", (), ZERO), Node("input", (), ONE)]
        self.differentiable = [False, False]  # whether each node depends smoothly on the positions
        self.inputs = [ZERO, ONE]
        # The kernel reads all constants at run time, so that changing one compiles nothing.
        self.numbers: list[float] = []
        self.tables: list[np.ndarray] = []
        self.addresses: list[int] = []  # the numbers that count from the start of the tables
        self._known: dict[Node, int] = {}
        self._literals = {0.0: ZERO, 1.0: ONE, -1.0: -ONE}
        self._operands = 0

    def input(self, differentiable: bool = False) -> int:
        self.inputs.append(self._append(Node("input", (), len(self.inputs)), differentiable))
        return self.inputs[-1]

    def number(self, value: float) -> int:
        """One of the user's constants. It is never compared with another, since its value may change."""
        self.numbers.append(value)
        return self._append(Node("number", (), len(self.numbers) - 1), False)

    def literal(self, value: float) -> int:
        """A constant of one of our own formulas."""
        if value not in self._literals:
            self._literals[value] = self.number(value)
        return self._literals[value]

    def table(self, values: np.ndarray) -> int:
        """Keep constants for `lookup`, and return the address of the first."""
        self.tables.append(values.ravel())
        return sum(map(len, self.tables[:-1]))

    def lookup(self, address: int, index: int) -> int:
        """The constant that lies `index` places after an address. The index must be within its table."""
        self.addresses.append(len(self.numbers))
        self.numbers.append(address)
        return self.apply("lookup", index, detail=self.addresses[-1])

    def sum(self, terms: Iterable[Term]) -> int:
        counts: dict[Term, int] = {}
        for a, b in terms:
            if a and b:
                sign = 1 if (a > 0) == (b > 0) else -1
                a, b = abs(a), abs(b)
                factors = (a, b) if a >= b else (b, a)
                counts[factors] = counts.get(factors, 0) + sign
        operands: list[int] = []
        for (a, b), count in sorted(counts.items()):
            operands += (a if count > 0 else -a, b) * abs(count)
        if not operands:
            return ZERO
        if len(operands) == 2 and operands[1] == ONE:
            return operands[0]
        if operands[0] > 0:
            return self.apply("sum", *operands)
        operands[::2] = [-a for a in operands[::2]]
        return -self.apply("sum", *operands)

    def product(self, a: int, b: int) -> int:
        return self.sum([(a, b)])

    def select(self, condition: int, chosen: int, otherwise: int) -> int:
        if condition == ZERO:
            return otherwise
        if condition == ONE or chosen == otherwise:
            return chosen
        return self.apply("select", condition, chosen, otherwise)

    def detach(self, value: int) -> int:
        if not self.differentiable[abs(value)]:
            return value
        return self.apply("detach", value) if value > 0 else -self.apply("detach", -value)

    def apply(self, operation: str, *operands: int, detail: int = 0) -> int:
        node = Node(operation, operands, detail)
        if (found := self._known.get(node)) is None:
            smooth = operation not in _STEPWISE and any(self.differentiable[abs(x)] for x in operands)
            found = self._known[node] = self._append(node, smooth)
        return found

    def results(self, operation: str, count: int, *operands: int) -> list[int]:
        """Of an operation that has several. They directly follow its own node."""
        node = self.apply(operation, *operands, detail=count)
        return [self.apply("result", node, detail=place) for place in range(count)]

    def _append(self, node: Node, differentiable: bool) -> int:
        self._operands += 1 + len(node.operands)
        if self._operands > MOST_OPERANDS:
            raise Untraceable(f"one slot takes over {MOST_OPERANDS // 2:,} operations")
        self.nodes.append(node)
        self.differentiable.append(differentiable)
        return len(self.nodes) - 1
