"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from ..model import motion
from .model_info import USUAL, ModelInfo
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

STATES = ("position", "velocity", "acceleration")
MOTION = tuple(f"{name}_{side}" for side in ("tx", "rx") for name in STATES)
TENSORS = (*MOTION, "covariance", "rate", "throughput", "fixed_throughput", "iterations", "history")
OF_USERS = ("precoder", "user_rate")  # in place of the covariance
OF_MOTION_COST = (
    "distance_moved",
    "net_throughput",
)  # they follow from the rest; files with a cost have them


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A plan for each of B links over N steps, in SI units, on the device of the problem.

    A link whose status is `invalid_input` has NaN throughput. Every other link has a feasible plan,
    though one whose status is `constraints_unmet` breaks a constraint of the caller's.
    With another objective than the rate, `rate` holds that, and `throughput` its sum times the step. What is
    sent may then have another shape, or be `None`.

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
            that has stopped keeps its last value. With a `motion_cost` it is `net_throughput`, which the
            plan maximises.
        settings: As used, with defaults filled in.
        warm_start: The kind of start that was used: `none`, `learned` or `given`.
        seconds: Wall time of the solve.
        version: Of the package that solved it.
        model: The names of the objective, the channel and the constraints, and the objective's unit.
        extra: `position_NAME`, `velocity_NAME` and `acceleration_NAME` of each extra panel, in its own unit
            and in double precision. They are attributes too. An end that rotates has `rotation_tx`,
            `rotation_velocity_tx` and `rotation_acceleration_tx`, or the same with `_rx`: yaw and pitch in
            rad, shaped as its positions.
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
    model: ModelInfo = field(default_factory=ModelInfo)
    extra: Mapping[str, Tensor] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Tensor:
        try:
            return vars(self)["extra"][name]
        except KeyError:
            raise AttributeError(f"A Solution has no attribute {name!r}", name=name, obj=self) from None

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, links: int | slice | Sequence[int] | Tensor) -> Self:
        """Some of the links, as a solution of their own."""
        index = link_index(links, len(self))
        some = as_fields({name: value[index] for name, value in tensors(self).items()})
        return replace(self, problem=self.problem[index], status=pick(self.status, index), **some)

    def __repr__(self) -> str:
        name = "" if self.model.is_rate else f"{self.model.objective} "
        mean, gain = self.model.total(float(self.throughput.nanmean())), self.model.gain_text(self.gain)
        return f"Solution({len(self)} links, {name}{mean}, gain {gain})"

    @property
    def gain(self) -> float:
        """Mean throughput over that of fixed antennas, less one. Invalid links are left out.

        For a signed objective it is the difference of the two means, in the unit of `throughput`.
        """
        return self.model.gain(self.throughput, self.fixed_throughput)

    @property
    def distance_moved(self) -> Tensor:
        """Metres that all antennas cover from sample to sample, (B,). Extra panels do not count."""
        return motion.distance(torch.cat([self.position_tx, self.position_rx.flatten(2, -2)], 2).double())

    @property
    def net_throughput(self) -> Tensor:
        """`throughput` less the problem's `motion_cost` times `distance_moved`, (B,)."""
        cost = self.problem.motion_cost
        return self.throughput if cost is None else self.throughput - cost * self.distance_moved


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `solution` holds a feasible plan for every valid link."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


def tensors(solution: Solution) -> dict[str, Tensor]:
    """Every tensor that the solution has, by its key. Each has the link axis first."""
    own = {name: value for name in (*TENSORS, *OF_USERS) if (value := getattr(solution, name)) is not None}
    return own | dict(solution.extra)


def as_fields(values: Mapping[str, Tensor]) -> dict[str, Any]:
    """The reverse of `tensors`: arguments of `Solution`."""
    own = {name: value for name, value in values.items() if name in (*TENSORS, *OF_USERS)}
    extra = {name: value for name, value in values.items() if name not in own}
    return dict.fromkeys(("covariance", *OF_USERS)) | own | {"extra": extra}


def shapes(problem: Problem, model: ModelInfo = USUAL) -> dict[str, tuple[int, ...]]:
    """The shapes of a solution's plan and scores, after the link axis. Only `user_rate` may be absent."""
    samples, n_tx = problem.steps + 1, problem.n_tx
    layouts = {"tx": tuple(problem.start_tx.shape[1:]), "rx": tuple(problem.start_rx.shape[1:])}
    found = {
        f"{state}_{name}": (samples - (state == "acceleration"), *layout)
        for name, layout in layouts.items()
        for state in STATES
    }
    for panel in model.panels:
        found |= {panel.key(state): (samples - (state == "acceleration"), *panel.shape) for state in STATES}
    if sent := model.sent_key(problem):
        axes = filter(None, (problem.subcarriers, problem.users))
        usual = (*axes, n_tx, problem.n_rx if sent == "precoder" else n_tx)
        found[sent] = (samples, *(model.sent_shape or usual))
    if problem.users and sent == "precoder":
        found["user_rate"] = (samples, problem.users)
    return found | {"rate": (samples,), "throughput": (), "fixed_throughput": ()}


def lengthened(history: Tensor, length: int) -> Tensor:
    """`Solution.history`, with its last column repeated up to this length."""
    return torch.cat([history, history[:, -1:].expand(-1, length - history.shape[1])], 1)
