"""A problem and a plan as the solvers see them: in wavelengths, with all panels on one axis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from ..model import motion
from ..model.channels.batch import BatchChannel
from ..model.channels.far_field import FarField
from ..model.limits import Limits, constant
from ..model.objectives.batch import BatchObjective
from ..model.objectives.capacity import Capacity
from ..model.panel import SLACK, Panel
from ..model.panel_coordinates import PanelCoordinates
from .layout import PanelLimits
from .problem import Problem, panel_limits
from .solution import Solution, tensors
from .system_model import SystemModel

_MOST_POWER = 1e13  # received SNR past which rounding, even in double precision, looks like signal


class Plan(NamedTuple):
    """Motion of all M antennas, transmitters first. Both are (B, N + 1, M, 2), double."""

    position: Tensor  # wavelengths
    velocity: Tensor  # wavelengths/s

    @classmethod
    def of(cls, solution: Solution) -> Self:
        stored = tensors(solution), solution.problem.wavelength, solution.model.panels
        return cls(on_one_axis("position", *stored), on_one_axis("velocity", *stored))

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


def on_one_axis(
    state: str, motion: Mapping[str, Tensor], wavelength: float, panels: tuple[PanelCoordinates, ...] = ()
) -> Tensor:
    """A result's `position`, `velocity` or `acceleration` as in a `Plan`, (B, samples, M, 2)."""
    antennas = [motion[f"{state}_tx"], motion[f"{state}_rx"].flatten(2, -2)]
    parts = [value.double() / wavelength for value in antennas]
    parts += [panel.to_solver(motion[panel.key(state)].double(), wavelength, state) for panel in panels]
    return torch.cat(parts, 2)


def by_panel(
    state: str, value: Tensor, problem: Problem, panels: tuple[PanelCoordinates, ...] = ()
) -> dict[str, Tensor]:
    """The reverse of `on_one_axis`."""
    unit, rx_shape = problem.wavelength, problem.start_rx.shape[1:-1]
    tx, rx, *more = value.split([problem.n_tx, rx_shape.numel(), *(len(panel.start) for panel in panels)], 2)
    found = {f"{state}_tx": tx * unit, f"{state}_rx": rx.unflatten(2, rx_shape) * unit}
    for panel, own in zip(panels, more, strict=True):
        found[panel.key(state)] = panel.from_solver(own, unit, state)
    return found


@dataclass(frozen=True)
class Links:
    """B links in double precision."""

    channel: BatchChannel
    objective: BatchObjective
    start: Tensor  # wavelengths, (B, M, 2)
    start_velocity: Tensor  # wavelengths/s, (B, M, 2)
    limits: Limits
    in_motion: bool = False  # whether any start velocity is not zero
    braking: Tensor | None = None  # the velocities of `rest`, where `with_swerves` has set them
    time: float | None = None  # s; if given, every slot is at this time
    motion_cost: Tensor | None = None  # throughput for each wavelength that an antenna covers, (B,)

    @classmethod
    def of(
        cls,
        problem: Problem,
        end_at_rest: bool = False,
        model: SystemModel | None = None,
        first: int | Tensor = 0,
    ) -> Self:
        """The model's functions know these links by numbers from `first` on, or by those in it, (B,)."""
        model, unit = model or SystemModel.of(problem), problem.wavelength
        device = problem.snr_db.device
        numbers = (
            first.to(device)
            if isinstance(first, Tensor)
            else torch.arange(first, first + len(problem), device=device)
        )
        channel, objective = model.batch_channel(problem, numbers), model.batch_objective(problem, numbers)
        start = [problem.start_tx / unit, problem.start_rx.flatten(1, -2) / unit]
        velocity = [problem.start_velocity_tx / unit, problem.start_velocity_rx.flatten(1, -2) / unit]
        for panel in model.panels:
            place = panel.to_solver(panel.at_rest("position", start[0]), unit)
            start.append(place.expand(len(problem), -1, -1))
            velocity.append(torch.zeros_like(start[-1]))
        limits = limits_of(problem, end_at_rest, model.panels, channel.static and objective.static)
        moving = torch.cat(velocity, 1)
        links = cls(channel, objective, torch.cat(start, 1), moving, limits, bool(moving.any()))
        if problem.motion_cost is None:
            return links
        return replace(links, motion_cost=problem.motion_cost * unit, limits=replace(limits, charged=True))

    def __len__(self) -> int:
        return self.start.shape[0]

    @property
    def panels(self) -> tuple[Panel, ...]:
        return self.limits.panels

    @property
    def static(self) -> bool:
        """Whether a layout is worth the same at every time."""
        return self.time is not None or (self.channel.static and self.objective.static)

    @property
    def paths(self) -> FarField:
        """The channel, for code that serves only the paper's model."""
        if not (isinstance(self.channel, FarField) and isinstance(self.objective, Capacity)):
            raise TypeError("This needs the far field and the capacity. Use fast on the torch engine.")
        return self.channel

    def select(self, index: Tensor | slice) -> Self:
        models = self.channel.select(index), self.objective.select(index)
        start, braking = self.start[index], None if self.braking is None else self.braking[index]
        velocity = self.start_velocity[index]
        cost = None if self.motion_cost is None else self.motion_cost[index]
        return type(self)(*models, start, velocity, self.limits, self.in_motion, braking, self.time, cost)

    def sides(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The transmitters of (..., M, 2), and all the rest."""
        return position[..., : self.panels[0].count, :], position[..., self.panels[0].count :, :]

    def instants(self, position: Tensor, times: Tensor | None) -> Tensor:
        """The time of each of S layouts, (S,). `times` repeats, and is by default that of the samples."""
        if self.time is not None:
            return position.new_full(position.shape[1:2], self.time)
        times = constant(self.limits.times if times is None else times, position)
        if self.static:
            return times
        return times.repeat(-(-position.shape[1] // len(times)))[: position.shape[1]]

    def matrix(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        """H/σ, (B, S, ..., N_r, N_t), at layouts (B, S, M, 2), in their precision. Differentiable."""
        return self.channel.matrix(*self.sides(position), self.instants(position, times))

    def slots(self, position: Tensor, times: Tensor | None = None) -> tuple[BatchObjective, Tensor]:
        """The objective at some layouts, and the `matrix` to give it."""
        arguments = *self.sides(position), self.instants(position, times)
        return self.objective.at(*arguments), self.channel.matrix(*arguments)

    def values(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        """Of the objective at some layouts, (B, S). Differentiable."""
        objective, matrix = self.slots(position, times)
        return objective.value(matrix)

    def free_to_move(self) -> Self:
        return replace(self, motion_cost=None, limits=replace(self.limits, charged=False))

    def cost_of(self, position: Tensor) -> Tensor | float:
        """The cost, (B, ...), of moving through positions (B, ..., N + 1, M, 2). Extra panels are free."""
        if self.motion_cost is None:
            return 0.0
        antennas = sum(panel.count for panel in self.panels if not panel.extra)
        distance = motion.distance(position[..., :antennas, :])
        return self.motion_cost.view(-1, *[1] * (distance.ndim - 1)) * distance

    def follow(self, velocity: Tensor) -> Plan:
        """The plan with these velocities, (B, N + 1, M, 2), from the start positions."""
        return Plan(motion.integrate(self.start, velocity, self.limits.step), velocity)

    def rest(self) -> Plan:
        """The plan that stays still, after braking if the antennas start in motion."""
        if not self.in_motion:
            position = self.start[:, None].repeat(1, self.limits.steps + 1, 1, 1)
            return Plan(position, torch.zeros_like(position))
        if self.braking is not None:
            return self.follow(self.braking.clone())
        times = constant(self.limits.times, self.start)
        return self.follow(
            torch.cat([p.brake(self.start_velocity[:, p.antennas], times) for p in self.panels], 2)
        )

    def with_swerves(self) -> Self:
        """These links, with a `rest` that swerves where straight braking would break a limit."""
        if not self.in_motion:
            return self
        position, velocity = self.rest()
        for panel in self.panels:
            own, alone = panel.antennas, self.limits.of_panel(panel)
            excess = alone.worst_excess(position[:, :, own], velocity[:, :, own], substeps=16)
            for link in (excess > SLACK).nonzero()[:, 0].tolist():
                from .braking import swerve  # SciPy is slow to load, and seldom needed

                start, straight = self.start[link, own].detach().cpu(), velocity[link, :, own].detach().cpu()
                if (found := swerve(alone, start, straight)) is not None:
                    velocity[link, :, own] = found.to(velocity.device)
        return replace(self, braking=velocity)

    def solvable(self) -> Tensor:
        """Which links, (B,), are finite, have an SNR under 130 dB, and keep the limits in `rest`."""
        tensors = self.channel.paths.tensors | self.objective.tensors | vars(self)
        response = tensors.pop("response", None)
        numbers = [value.reshape(len(self), -1) for value in tensors.values() if isinstance(value, Tensor)]
        good = torch.cat(numbers, 1).sum(1).isfinite()
        if response is not None:
            good &= torch.view_as_real(response).flatten(1).square().sum(1) <= _MOST_POWER
        if self.in_motion:
            good &= self.limits.worst_excess(*self.rest(), substeps=16) <= SLACK
        return good


def limits_of(
    problem: Problem,
    end_at_rest: bool = False,
    extra: tuple[PanelCoordinates, ...] = (),
    static: bool | None = None,
) -> Limits:
    """By default they are `static` unless the paths have Doppler shifts."""
    sizes = problem.n_tx, problem.n_rx, problem.wavelength
    rx, still = panel_limits(problem, "rx"), problem.eavesdroppers or 0
    receivers = (rx,) * ((problem.users or 1) - still) + (rx._replace(max_speed=0.0),) * still
    sides = panel_limits(problem, "tx"), receivers
    static = problem.doppler is None if static is None else static
    coupled = problem.coupling_tx is not None, problem.coupling_rx is not None
    return _limits(*sides, extra, coupled, *sizes, problem.step, problem.steps, end_at_rest, static)


@lru_cache(maxsize=256)  # one object then keys every cache of grids, and needs no comparing
def _limits(
    tx: PanelLimits,
    receivers: tuple[PanelLimits, ...],
    extra: tuple[PanelCoordinates, ...],
    coupled: tuple[bool, bool],
    n_tx: int,
    n_rx: int,
    unit: float,
    *time: Any,
) -> Limits:
    panels = [replace(tx.panel(n_tx, 0, unit), coupled=coupled[0])]
    for rx in receivers:
        panels.append(replace(rx.panel(n_rx, panels[-1].antennas.stop, unit), coupled=coupled[1]))
    for each in extra:
        panels.append(each.panel(panels[-1].antennas.stop, unit))
    return Limits(tuple(panels), *time)


def far_field(problem: Problem) -> FarField:
    """The problem's paths as plane waves, without the SNR."""
    return FarField.of(vars(problem))
