"""What a solve returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from .problem import Problem, link_index, pick
from .settings import Settings
from .version import __version__

# Solvers carry a status as its index here.
STATUSES = (
    "converged",
    "max_iterations",
    "invalid_input",
    "failed",
    "interrupted",
    "steps_infeasible",
    "constraints_unmet",
)
CONVERGED, MAX_ITERATIONS, INVALID_INPUT, FAILED, INTERRUPTED, STEPS_INFEASIBLE, CONSTRAINTS_UNMET = range(
    len(STATUSES)
)

MOTION = tuple(f"{name}_{side}" for side in ("tx", "rx") for name in ("position", "velocity", "acceleration"))
TENSORS = (*MOTION, "covariance", "rate", "throughput", "fixed_throughput", "iterations", "history")
OF_USERS = ("precoder", "user_rate")  # in place of the covariance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A plan for each of B links over N steps, in SI units, on the device of the problem.

    A link whose status is `invalid_input` has NaN throughput. Every other link has a feasible plan.

    Attributes:
        position_tx, position_rx: m, (B, N + 1, antennas, 2).
        velocity_tx, velocity_rx: m/s, (B, N + 1, antennas, 2).
        acceleration_tx, acceleration_rx: m/s², constant over each step, (B, N, antennas, 2).
        covariance: Q, of trace at most 1, (B, N + 1, N_t, N_t) complex. `None` with several users.
        precoder: With K users, (B, N + 1, K, N_t, N_r) complex, of total power at most 1. The receivers'
            motion then has a user axis after the sample axis. With subcarriers, `covariance` and
            `precoder` have their axis after the sample axis, and the mean power is at most 1.
        rate: bit/s/Hz, (B, N + 1). With users it is the weighted sum of `user_rate`, (B, N + 1, K).
        throughput: (28), bit/Hz, (B,).
        fixed_throughput: Of antennas held at their start positions, bit/Hz, (B,).
        status: One of `STATUSES` for each link.
        iterations: Outer iterations, (B,).
        history: Throughput of the start and after each iteration, (B, most iterations + 1). A link
            that has stopped keeps its last value.
        settings: As used, with defaults filled in.
        warm_start: The kind of start that was used: `none`, `learned` or `given`.
        seconds: Wall time of the solve.
        version: Of the package that solved it.
    """

    problem: Problem
    settings: Settings
    position_tx: Tensor
    velocity_tx: Tensor
    acceleration_tx: Tensor
    position_rx: Tensor
    velocity_rx: Tensor
    acceleration_rx: Tensor
    covariance: Tensor | None
    rate: Tensor
    throughput: Tensor
    fixed_throughput: Tensor
    status: tuple[str, ...]
    iterations: Tensor
    history: Tensor
    warm_start: str = "none"
    seconds: float = 0.0
    version: str = __version__
    precoder: Tensor | None = None
    user_rate: Tensor | None = None

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, links: int | slice | Sequence[int] | Tensor) -> Self:
        """Some of the links, as a solution of their own."""
        index = link_index(links, len(self))
        some: dict[str, Any] = {name: value[index] for name, value in tensors(self).items()}
        return replace(self, problem=self.problem[index], status=pick(self.status, index), **some)

    def __repr__(self) -> str:
        return f"Solution({len(self)} links, {self.throughput.nanmean():.3f} bit/Hz, gain {self.gain:+.1%})"

    @property
    def gain(self) -> float:
        """Mean throughput over that of fixed antennas, less one. Invalid links are left out."""
        return gain_over(self.throughput, self.fixed_throughput)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `solution` holds a feasible plan for every valid link."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


def tensors(solution: Solution) -> dict[str, Tensor]:
    """Every tensor that the solution has, by its key. Each has the link axis first."""
    return {name: value for name in (*TENSORS, *OF_USERS) if (value := getattr(solution, name)) is not None}


def shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shapes of a solution's plan and scores, after the link axis."""
    samples, n_tx = problem.steps + 1, problem.n_tx
    layouts = {"tx": problem.start_tx.shape[1:], "rx": problem.start_rx.shape[1:]}
    found = {name: (samples - name.startswith("acceleration"), *layouts[name[-2:]]) for name in MOTION}
    slots = (samples, problem.subcarriers) if problem.subcarriers else (samples,)
    if problem.users:
        found |= {
            "precoder": (*slots, problem.users, n_tx, problem.n_rx),
            "user_rate": (samples, problem.users),
        }
    else:
        found["covariance"] = (*slots, n_tx, n_tx)
    return found | {"rate": (samples,), "throughput": (), "fixed_throughput": ()}


def gain_over(throughput: Any, fixed: Any) -> float:
    """Mean throughput over that of fixed antennas, less one. Invalid links, which are NaN, are left out."""
    total, base = (float(values[values == values].sum()) for values in (throughput, fixed))
    return (total / base - 1) * (1 if base > 0 else -1) if base else 0.0  # an objective may be negative


def lengthened(history: Tensor, length: int) -> Tensor:
    """`Solution.history`, with its last column repeated up to this length."""
    return torch.cat([history, history[:, -1:].expand(-1, length - history.shape[1])], 1)
