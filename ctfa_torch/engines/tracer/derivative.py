"""Reverse-mode differentiation of a graph."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from .graph import ONE, WITH_SEVERAL_RESULTS, ZERO, Graph, Node, Term
from .matrices import adjoint, eigen_operands, eigen_results, matrix_product
from .scalar import Scalar, where


def gradient(graph: Graph, seeds: Iterable[Term], inputs: Iterable[int]) -> list[int]:
    """The gradient in some inputs of Σ output·weight, for `seeds` of (output, constant weight)."""
    terms: defaultdict[int, list[Term]] = defaultdict(list)

    def add(value: int, a: int, b: int) -> None:
        if graph.differentiable[abs(value)]:
            terms[abs(value)].append((a if value > 0 else -a, b))

    for output, weight in seeds:
        add(output, weight, ONE)
    for number in range(len(graph.nodes) - 1, ONE, -1):
        if number not in terms:
            continue
        node = graph.nodes[number]
        if node.operation == "result":
            terms.setdefault(node.operands[0], [])  # its operation takes all the results' at once
        elif node.operation == "sum":
            weight = graph.sum(terms.pop(number))
            for a, b in zip(node.operands[::2], node.operands[1::2], strict=True):
                add(a, weight, b)
                add(b, weight, a)
        elif node.operation != "input":
            several = node.operation in WITH_SEVERAL_RESULTS
            own = range(number + 1, number + 1 + node.detail) if several else [number]
            results = [Scalar(graph, each) for each in own]
            weights = [Scalar(graph, graph.sum(terms.pop(each, []))) for each in own]
            for operand, share in zip(node.operands, _shares(node, results, weights), strict=False):
                add(operand, share.re, ONE)
    return [graph.sum(terms.get(each, [])) for each in inputs]


def _shares(node: Node, results: list[Scalar], weights: list[Scalar]) -> Iterable[Scalar]:
    """The gradient in each operand of a node, from that in its results."""
    value, weight = results[0], weights[0]
    x, *more = (Scalar(value.graph, operand) for operand in node.operands)
    match node.operation, more:
        case "divide", [divisor]:
            share = weight / divisor
            return share, -share * value
        case "root", _:
            return [where(value > 0, 0.5 * weight / value, 0)]  # 0 at 0, as for a norm in torch
        case "exp", _:
            return [weight * value]
        case "log", _:  # its second operand only holds digits that the first has lost
            return [weight / x]
        case "power", [exponent]:
            by_exponent = where(x > 0, weight * value * x.apply("log", x - 1), 0)
            return weight * where(
                exponent.equals(0), 0, exponent * x.apply("power", exponent - 1)
            ), by_exponent
        case "angle", [across]:
            square = x * x + across * across
            share = where(square > 0, weight / square, 0)
            return share * across, -share * x
        case "least" | "most", [y]:
            first = x < y if node.operation == "least" else x > y
            return where(first, weight, 0), where(first, 0, weight)
        case "select", _:
            return x.like(0), where(x, weight, 0), where(x, 0, weight)
        case "phasor", _:
            return [weights[1] * results[0] - weights[0] * results[1]]
        case "eigen", _:
            return _of_eigen(results, weights)
    raise AssertionError(node.operation)


def _of_eigen(results: list[Scalar], weights: list[Scalar]) -> Iterator[Scalar]:
    """V·(diag(of the values) + (Vᴴ·of the vectors)/(λⱼ − λᵢ))·Vᴴ, as the operands hold it."""
    (values, vectors), (of_values, of_vectors) = eigen_results(results), eigen_results(weights)
    turned = matrix_product(adjoint(vectors), of_vectors)
    middle = np.empty_like(vectors)
    for i in range(len(values)):
        middle[i, i] = of_values[i]
        for j in range(i):
            gap, skew = values[j] - values[i], turned[i, j] - turned[j, i].conjugate()
            # Equal eigenvalues have no vectors of their own, so they pass nothing on.
            share = where(gap.equals(0), 0, 0.5 / gap) if (skew.re, skew.im) != (ZERO, ZERO) else 0
            middle[i, j] = skew * share
            middle[j, i] = middle[i, j].conjugate()
    whole = matrix_product(matrix_product(vectors, middle), adjoint(vectors))
    whole[np.tril_indices(len(values), -1)] *= 2  # each entry above the diagonal moves with one below
    return eigen_operands(whole)
