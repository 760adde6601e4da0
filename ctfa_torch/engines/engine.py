"""What solvers ask of the hardware.

An ADMM iteration is linearised, with momentum. The objective pulls on every control point of every
antenna at once. Each limit pushes back through a multiplier, which grows by what the limit is overshot.
One banded solve, with a matrix that all links share, turns the forces into a move.

A cost of motion has a multiplier on each leg too. It acts as dry friction does: it grows to whatever holds
the leg at length zero, but no further than the cost. That is the proximal step of the leg's length.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from ..core.links import Links
from ..model.limits import Limits, constant
from .columns import Columns
from .evolution import Mutations, evolve

RATE_MARGIN = 1e-3  # share of the speed and acceleration limits that ADMM keeps clear of
ROUNDING = 2.5e-6  # wavelengths by which a start may break a limit
RESTORATION_ROUNDS = 160


@dataclass(frozen=True, eq=False)
class Grid:
    """K + 1 control points, of which the start fixes the first, with the parameters of ADMM. On the CPU."""

    times: Tensor  # s; when the antenna is nearest each point, (K + 1,)
    instants: Tensor  # s; when the objective is sampled, (K,)
    knots: Tensor | None  # s, from 0 to the duration; None for a polyline, which ignores acceleration
    columns: Columns
    inverse: Tensor  # of each panel's step matrix, (P, K + 1, K + 1); zero for the fixed first point
    contact: float  # stiffness of the region and spacing limits
    crowding: float  # share of the objective that a score loses for each wavelength of overlap
    momentum: float

    def __len__(self) -> int:
        return self.times.shape[0]

    @property
    def smooth(self) -> bool:
        """Whether acceleration, and spacing between the points, count."""
        return self.knots is not None

    @property
    def table(self) -> Tensor:
        """The columns as the kernel reads them."""
        return self.columns.as_rows()


@dataclass(frozen=True)
class Engine(ABC):
    """Works on S candidates for each of B links, in their precision and without autograd.

    Layouts are (B, S, M, 2), in wavelengths, and their `times` are as in `Links.instants`. Points are
    (B, S, K + 1, M, 2), in wavelengths from the start positions.
    """

    links: Links
    single_suffices: bool = field(default=True, kw_only=True)  # whether a search may run in single precision

    threads: ClassVar[bool] = False  # whether it releases the interpreter lock, and uses one core

    def on(self, **changes: Any) -> Self:
        """This engine, on its links with some fields changed."""
        return replace(self, links=replace(self.links, **changes))

    def within(self, limits: Limits) -> Self:
        return self if limits is self.links.limits else self.on(limits=limits)

    def select(self, index: Tensor | slice) -> Self:
        return replace(self, links=self.links.select(index))

    @abstractmethod
    def values(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        """The objective at some layouts, (B, S)."""

    @abstractmethod
    def gradients(self, position: Tensor, times: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """`values`, and their gradients per wavelength, (B, S, M, 2)."""

    @abstractmethod
    def transmit(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """`values`, and what `BatchObjective.transmit` sends to reach them."""

    def confirm(self, position: Tensor, values: Tensor) -> None:  # noqa: B027
        """Raise `KernelError` if it runs a copy of the model that does not give these, the model's own."""

    def throughput(self, position: Tensor) -> Tensor:
        """(28), (B,), of positions (B, N + 1, M, 2)."""
        return self.values(position).sum(1).mul_(self.links.limits.step)

    def net_throughput(self, position: Tensor) -> Tensor:
        """What a plan maximises: `throughput` less the cost of its motion."""
        throughput = self.throughput(position)
        return throughput if self.links.motion_cost is None else throughput - self.links.cost_of(position)

    def free_to_move(self) -> Self:
        """This engine, with no cost of motion."""
        return self if self.links.motion_cost is None else replace(self, links=self.links.free_to_move())

    @cached_property
    def fixed_throughput(self) -> Tensor:
        """(28), (B,), of antennas held at their start positions."""
        start, samples = self.links.start.unsqueeze(1), self.links.limits.steps + 1
        if self.links.static:
            return self.throughput(start) * samples
        return self.throughput(start.expand(-1, samples, -1, -1))

    @abstractmethod
    def track(self, grid: Grid, reference: Tensor) -> Tensor:
        """The points of antennas that follow reference points, or one goal (B, S, 1, M, 2), at full speed."""

    @abstractmethod
    def score(self, grid: Grid, reference: Tensor) -> Tensor:
        """The grid's estimate of the net throughput of `track`, (B, S), less a penalty on crowding."""

    @abstractmethod
    def ascend(
        self, grid: Grid, points: Tensor, step_size: Tensor, iterations: int, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The points after some ADMM iterations, and their score. They may break the limits slightly.

        `step_size` (B, P) turns each panel's gradient into a length. `state`, from `new_state`, is updated
        in place so that a later call carries on. Without it, the points are references to track first.
        """

    def evolve(
        self,
        grid: Grid,
        population: Tensor,
        step_size: Tensor,
        iterations: int,
        mutations: Mutations,
        judge: Grid | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Each island's best candidate, (B, islands, points, M, 2), and its score, (B, islands).

        `population`, (B, S, points, M, 2), is dealt to the islands in turn. A candidate has one goal or all
        the grid's points, and ascends before it is scored: on the grid, or by tracking it on `judge`.
        """

        def improve(candidates: Tensor) -> tuple[Tensor, Tensor]:
            points, score = self.ascend(grid, candidates, step_size, iterations)
            points = points[:, :, -1:] if candidates.shape[2] == 1 else points
            return points, score if judge is None else self.score(judge, points)

        return evolve(self.links, population, improve, mutations)

    def sample(self, matrices: Tensor, points: Tensor) -> Tensor:
        """Apply `sampling`'s matrices, (R, N + 1, K + 3), to the points: (R, B, S, N + 1, M, 2), double."""
        start = torch.stack([self.links.start, self.links.start_velocity], 1)[:, None]
        known = torch.cat([start.expand(-1, points.shape[1], -1, -1, -1), points.double()], 2)
        return torch.einsum("rnk,bskmd->rbsnmd", constant(matrices, known), known).contiguous()

    def new_state(self, points: Tensor) -> Tensor:
        """Zero momentum and multipliers, (B, S, K + 1, numbers), as in `Admm.__init__`."""
        vectors = (4 if self.links.motion_cost is None else 5) * points.shape[3]
        return points.new_zeros(*points.shape[:3], 2 * vectors + len(self.links.limits.pairs(points)) + 1)

    @abstractmethod
    def restore(self, grid: Grid, points: Tensor) -> tuple[Tensor, Tensor]:
        """Feasibility restoration: nearby points in the limits, and which panels got there, (B, S, P).

        Each round is four ADMM iterations with no pull, aimed further inside the limits than the last.
        Where motion has a cost, a leg of length zero stays so.
        """
