"""Complex arithmetic that adds to a graph. NumPy arrays of these scalars stand for tensors."""

from collections.abc import Iterable

from .graph import ONE, ZERO, Graph, Term


class Scalar:
    """Two values of a graph. A real scalar has the imaginary part `ZERO`, which costs nothing."""

    __slots__ = "graph", "im", "re"

    def __init__(self, graph: Graph, re: int, im: int = ZERO) -> None:
        self.graph, self.re, self.im = graph, re, im

    def like(self, value: "Operand") -> "Scalar":
        if isinstance(value, Scalar):
            return value
        return Scalar(self.graph, self.graph.literal(value.real), self.graph.literal(value.imag))

    def apply(self, operation: str, *others: "Operand") -> "Scalar":
        """An operation of the graph, on the real parts."""
        return Scalar(self.graph, self.graph.apply(operation, self.re, *(self.like(x).re for x in others)))

    @property
    def real(self) -> "Scalar":
        return Scalar(self.graph, self.re)

    @property
    def imag(self) -> "Scalar":
        return Scalar(self.graph, self.im)

    def with_imag(self, imag: "Scalar") -> "Scalar":
        return Scalar(self.graph, self.re, imag.re)

    def conjugate(self) -> "Scalar":
        return Scalar(self.graph, self.re, -self.im)

    def detach(self) -> "Scalar":
        return Scalar(self.graph, self.graph.detach(self.re), self.graph.detach(self.im))

    def __neg__(self) -> "Scalar":
        return Scalar(self.graph, -self.re, -self.im)

    def __add__(self, other: "Operand") -> "Scalar":
        return total([self, self.like(other)])

    def __sub__(self, other: "Operand") -> "Scalar":
        return total([self, -self.like(other)])

    def __rsub__(self, other: complex) -> "Scalar":
        return total([-self, self.like(other)])

    def __mul__(self, other: "Operand") -> "Scalar":
        other, node = self.like(other), self.graph.nodes[abs(self.re)]
        if node.operation == "root" and (self.re, self.im, other.im) == (other.re, ZERO, ZERO):
            return Scalar(self.graph, node.operands[0])  # as in x.abs() ** 2
        return dot([self], [other])

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "Operand") -> "Scalar":
        other = self.like(other)
        if other.im:
            return self * other.conjugate() * (1 / other.squared_length())
        if self.im:
            return self * (1 / other)
        # A true division, so that an index such as times / step rounds as it does in torch.
        return self if other.re == ONE else self.apply("divide", other)

    def __rtruediv__(self, other: complex) -> "Scalar":
        return self.like(other) / self

    def __abs__(self) -> "Scalar":
        if self.im:
            return self.squared_length().apply("root")
        return (
            self
            if self.graph.nodes[abs(self.re)].operation == "root" and self.re > 0
            else self.apply("most", -self)
        )

    def squared_length(self) -> "Scalar":
        return dot([self], [self.conjugate()]) if self.im else self * self

    def __lt__(self, other: "Operand") -> "Scalar":
        return self.apply("less", other)

    def __gt__(self, other: "Operand") -> "Scalar":
        return self.like(other).apply("less", self)

    def equals(self, other: "Operand") -> "Scalar":
        other = self.like(other)
        same = self.apply("equal", other)
        return same * self.imag.apply("equal", other.imag) if self.im or other.im else same


Operand = Scalar | complex


def total(values: Iterable[Scalar]) -> Scalar:
    """The sum of at least one scalar."""
    values = list(values)
    graph = values[0].graph
    return Scalar(graph, graph.sum([(x.re, ONE) for x in values]), graph.sum([(x.im, ONE) for x in values]))


def dot(left: Iterable[Scalar], right: Iterable[Scalar], plus: Scalar | None = None) -> Scalar:
    """Σ left·right, with no conjugate, and any first term. Each part is one node."""
    re: list[Term] = []
    im: list[Term] = []
    if plus is not None:
        graph, re, im = plus.graph, [(plus.re, ONE)], [(plus.im, ONE)]
    for a, b in zip(left, right, strict=True):
        graph = a.graph
        re += (a.re, b.re), (-a.im, b.im)
        im += (a.re, b.im), (a.im, b.re)
    return Scalar(graph, graph.sum(re), graph.sum(im))


def where(condition: Scalar, chosen: Operand, otherwise: Operand) -> Scalar:
    graph, a, b = condition.graph, condition.like(chosen), condition.like(otherwise)
    return Scalar(graph, graph.select(condition.re, a.re, b.re), graph.select(condition.re, a.im, b.im))
