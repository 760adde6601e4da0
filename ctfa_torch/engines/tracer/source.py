"""A schedule as straight-line C++, for a CPU's vectors and for NVRTC alike."""

import math
from collections.abc import Iterator

from .graph import ONE, ZERO
from .schedule import BACKWARD, FORWARD, Instruction, Schedule

MOST_COST = 6000  # of a schedule that is compiled; more would take over 2 s
MOST_COST_IF_REPAID = 20_000  # for a long run, or a built-in model, which is compiled only once
_PIECE_COST = 300  # of each function, since a compiler's time grows faster than a function's length


def is_worth_compiling(schedule: Schedule, wait_is_repaid: bool) -> bool:
    most = MOST_COST_IF_REPAID if wait_is_repaid else MOST_COST
    return sum(step.cost for stage in (FORWARD, BACKWARD) for step in schedule.stages[stage]) <= most


def source(schedule: Schedule, place: dict[int, int], address: dict[int, int]) -> str:
    """`model_forward` and `model_backward`. `address` is of each instruction's code, by its result."""
    pieces = {stage: list(_pieces(schedule.stages[stage])) for stage in (FORWARD, BACKWARD)}
    # A value goes to memory only if something outside its own piece reads it.
    stored = set(map(abs, schedule.outputs))
    for piece in (piece for own in pieces.values() for piece in own):
        made = {result for step in piece for result in step.results}
        stored.update({abs(x) for step in piece for x in step.operands} - made)

    lines = ['#include "operations.hpp"']
    for stage, name in (FORWARD, "forward"), (BACKWARD, "backward"):
        calls = []
        for number, piece in enumerate(pieces[stage]):
            if piece[0].operation == "eigen":
                calls.append(_eigen_call(piece[0], address))
                continue
            lines.append(f"OUTLINE static void {name}_{number}(Array<Vec> w, const double* numbers) {{")
            lines += [*_statements(piece, place, stored), "}"]
            calls.append(f"{name}_{number}(space.value, space.numbers);")
        lines += [f"STAGE model_{name}(const Workspace& space) {{", *calls, "}"]
    return "\n".join(lines) + "\n"


def _pieces(steps: list[Instruction]) -> Iterator[list[Instruction]]:
    """An `eigen` stands alone, since it works on memory."""
    piece: list[Instruction] = []
    cost = 0
    for step in steps:
        if piece and (cost > _PIECE_COST or "eigen" in (step.operation, piece[0].operation)):
            yield piece
            piece, cost = [], 0
        piece.append(step)
        cost += step.cost
    if piece:
        yield piece


def _eigen_call(step: Instruction, address: dict[int, int]) -> str:
    size = math.isqrt(len(step.operands))
    vectors = "true" if len(step.results) > size else "false"
    return f"op::eigen<{size}, {vectors}>(space, space.code + {address[step.results[0]] + 3}, {size});"


def _statements(piece: list[Instruction], place: dict[int, int], stored: set[int]) -> Iterator[str]:
    names = {ZERO: "Vec{}", ONE: "splat(1)"}

    def name(value: int) -> str:
        return "-" * (value < 0) + names.get(abs(value), f"w[{place[abs(value)]}]")

    for number, step in enumerate(piece):
        operands = list(map(name, step.operands))
        if step.operation == "phasor":
            yield f"const Pair v{number} = op::phasor({operands[0]});"
            names.update(zip(step.results, (f"v{number}.x", f"v{number}.y"), strict=True))
        else:
            yield f"const Vec v{number} = {_expression(step, operands)};"
            names[step.results[0]] = f"v{number}"
        yield from (f"w[{place[result]}] = {names[result]};" for result in step.results if result in stored)


def _expression(step: Instruction, operands: list[str]) -> str:
    if step.operation == "sum":
        factors = zip(operands[::2], operands[1::2], step.operands[1::2], strict=True)
        # Plain terms come first, so that each product after them is one fused multiply-add.
        terms = sorted(
            (a if value == ONE else f"{a} * {b}" for a, b, value in factors), key=lambda term: "*" in term
        )
        return " + ".join(terms).replace("+ -", "- ")
    if step.operation == "lookup":
        return f"op::lookup(numbers, {step.detail}, {operands[0]})"
    return f"op::{step.operation}({', '.join(operands)})"
