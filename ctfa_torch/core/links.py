"""A problem and a plan as the solvers see them: in wavelengths, with both panels on one axis."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from ..model import motion
from ..model.channels.far_field import FarField, wave_vectors
from ..model.channels.interface import Channel
from ..model.channels.multipath import Multipath
from ..model.limits import Limits, constant
from ..model.objectives.capacity import Capacity
from ..model.objectives.interface import Objective
from ..model.objectives.sum_rate import SumRate
from ..model.panel import SLACK, Panel
from . import checks
from .layout import PanelLimits
from .problem import Problem, panel_limits
from .solution import Solution

_MOST_POWER = 1e13  # received SNR past which rounding, even in double precision, looks like signal


class Plan(NamedTuple):
    """Motion of all M antennas, transmitters first. Both are (B, N + 1, M, 2), double."""

    position: Tensor  # wavelengths
    velocity: Tensor  # wavelengths/s

    @classmethod
    def of(cls, solution: Solution) -> Self:
        sides = (solution.position_tx, solution.position_rx), (solution.velocity_tx, solution.velocity_rx)
        return cls(
            *(
                torch.cat([tx, rx.flatten(2, -2)], 2).double() / solution.problem.wavelength
                for tx, rx in sides
            )
        )

    def select(self, index: Tensor | slice) -> "Plan":
        return Plan(self.position[index], self.velocity[index])

    def where(self, mask: Tensor, other: "Plan") -> "Plan":
        """This plan for the links where `mask` (B,) holds, and `other` for the rest."""
        pairs = zip(self, other, strict=True)
        if not mask.is_cpu:  # asking which links they are would make us wait for the device
            return Plan(*(torch.where(mask[:, None, None, None], a, b) for a, b in pairs))
        if mask.all():
            return self
        rows = (~mask).nonzero().view(-1)
        return Plan(*(a.index_copy(0, rows, b[rows]) for a, b in pairs))


@dataclass(frozen=True)
class Links:
    """B links in double precision."""

    channel: Channel
    objective: Objective
    start: Tensor  # wavelengths, (B, M, 2)
    start_velocity: Tensor  # wavelengths/s, (B, M, 2)
    limits: Limits
    in_motion: bool = False  # whether any start velocity is not zero

    @classmethod
    def of(cls, problem: Problem, end_at_rest: bool = False) -> Self:
        def joined(tx: Tensor, rx: Tensor) -> Tensor:
            return torch.cat([tx, rx.flatten(1, -2)], 1) / problem.wavelength

        band, weights = problem.subcarriers is not None, problem.user_weights
        objective: Objective = Capacity(band)
        if problem.users:
            ones = problem.snr_db.new_ones(len(problem), problem.users)
            objective = SumRate(ones if weights is None else weights, band)
        start, velocity = (
            joined(problem.start_tx, problem.start_rx),
            joined(problem.start_velocity_tx, problem.start_velocity_rx),
        )
        channel, limits = channel_of(problem, noise=True), limits_of(problem, end_at_rest)
        return cls(channel, objective, start, velocity, limits, bool(velocity.any()))

    def __len__(self) -> int:
        return self.start.shape[0]

    @property
    def panels(self) -> tuple[Panel, ...]:
        return self.limits.panels

    @property
    def paths(self) -> FarField:
        """The channel, for code that serves only the paper's model."""
        if not (isinstance(self.channel, FarField) and isinstance(self.objective, Capacity)):
            raise TypeError("This needs the far field and the capacity. Use fast on the torch engine.")
        return self.channel

    def select(self, index: Tensor | slice) -> Self:
        models = self.channel.select(index), self.objective.select(index)
        return type(self)(*models, self.start[index], self.start_velocity[index], self.limits, self.in_motion)

    def sides(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The transmitters and the receivers of (..., M, 2)."""
        return position[..., : self.panels[0].count, :], position[..., self.panels[0].count :, :]

    def instants(self, position: Tensor, times: Tensor | None) -> Tensor:
        """The time of each of S layouts, (S,). `times` repeats, and is by default that of the samples."""
        times = constant(self.limits.times if times is None else times, position)
        if self.channel.static:
            return times
        return times.repeat(-(-position.shape[1] // len(times)))[: position.shape[1]]

    def matrix(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        """H/σ, (B, S, ..., N_r, N_t), at layouts (B, S, M, 2), in their precision. Differentiable."""
        return self.channel.matrix(*self.sides(position), self.instants(position, times))

    def follow(self, velocity: Tensor) -> Plan:
        """The plan with these velocities, (B, N + 1, M, 2), from the start positions."""
        return Plan(motion.integrate(self.start, velocity, self.limits.step), velocity)

    def rest(self) -> Plan:
        """The plan that stays still, after braking if the antennas start in motion."""
        if not self.in_motion:
            position = self.start[:, None].repeat(1, self.limits.steps + 1, 1, 1)
            return Plan(position, torch.zeros_like(position))
        times = constant(self.limits.times, self.start)
        return self.follow(
            torch.cat([p.brake(self.start_velocity[:, p.antennas], times) for p in self.panels], 2)
        )

    def solvable(self) -> Tensor:
        """Which links, (B,), are finite, have an SNR under 130 dB, and can brake within the limits."""
        tensors = self.channel.tensors | self.objective.tensors | vars(self)
        response = tensors.pop("response", None)
        numbers = [value.reshape(len(self), -1) for value in tensors.values() if isinstance(value, Tensor)]
        good = torch.cat(numbers, 1).sum(1).isfinite()
        if response is not None:
            good &= torch.view_as_real(response).flatten(1).square().sum(1) <= _MOST_POWER
        if self.in_motion:
            good &= self.limits.worst_excess(*self.rest(), substeps=16) <= SLACK
        return good


def limits_of(problem: Problem, end_at_rest: bool = False) -> Limits:
    sizes = problem.n_tx, problem.n_rx, problem.users or 1, problem.wavelength
    sides = panel_limits(problem, "tx"), panel_limits(problem, "rx")
    return _limits(*sides, *sizes, problem.step, problem.steps, end_at_rest, problem.doppler is None)


@lru_cache(maxsize=256)  # one object then keys every cache of grids, and needs no comparing
def _limits(
    tx: PanelLimits, rx: PanelLimits, n_tx: int, n_rx: int, users: int, unit: float, *time: Any
) -> Limits:
    receivers = (rx.panel(n_rx, n_tx + user * n_rx, unit) for user in range(users))
    return Limits((tx.panel(n_tx, 0, unit), *receivers), *time)


def far_field(problem: Problem) -> FarField:
    """The problem's paths as plane waves, without the SNR."""
    waves = wave_vectors(problem.theta_t, problem.phi_t), wave_vectors(problem.theta_r, problem.phi_r)
    return FarField(*waves, problem.path_response)


def channel_of(problem: Problem, noise: bool) -> FarField | Multipath:
    """The simplest model that holds the problem's channel: H/σ with `noise`, and else H."""
    plane, near = far_field(problem), (problem.distance_t, problem.distance_r)
    response, unit = problem.path_response, problem.wavelength
    if noise or problem.path_length is not None:  # a gradient in the zeros would be lost otherwise
        response = response if (gains := checks.diagonal(response, problem.theta_t.ndim)) is None else gains
    if noise:
        response = response * (10 ** (problem.snr_db / 20)).reshape(-1, *[1] * (response.ndim - 1))
    more: dict[str, Any] = {} if problem.doppler is None else {"doppler": problem.doppler}
    if any(distance is not None for distance in near):
        for name, distance, angle in zip(("tx", "rx"), near, (problem.theta_t, problem.theta_r), strict=True):
            more[f"curvature_{name}"] = torch.zeros_like(angle) if distance is None else unit / distance
    if problem.path_length is not None and problem.panel_alignment is not None:
        more["curvature"] = unit / problem.path_length
        more["alignment"] = problem.panel_alignment.masked_fill(more["curvature"][..., None, None] == 0, 0)
    if problem.subcarriers:
        delay = torch.zeros_like(problem.theta_t) if problem.delay is None else problem.delay
        more["delay"] = delay * ((problem.bandwidth or 0) / problem.subcarriers)
    if is_papers_model(problem):
        return replace(plane, response=response)
    values = plane.tensors | more | {"response": response}
    values = values if problem.users else {name: value[:, None] for name, value in values.items()}
    return Multipath(**values, subcarriers=problem.subcarriers, users=problem.users)  # type: ignore[arg-type]


def is_papers_model(problem: Problem) -> bool:
    """Whether there is one user, in a far field that does not change with time or frequency."""
    keys = "users", "subcarriers", "doppler", "distance_t", "distance_r", "path_length"
    return all(getattr(problem, name) is None for name in keys)
