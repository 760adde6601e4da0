"""What all links of a batch share: their panels and their samples in time."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import torch
from torch import Tensor

from .motion import acceleration
from .panel import Panel, PanelAxis

Radii = tuple[tuple[float, ...], ...]  # wavelengths along x and y, for each panel


@dataclass(frozen=True)
class Limits:
    """The M antennas of all P panels lie on one axis, transmitters first. Tensors here are on the CPU."""

    panels: tuple[Panel, ...]
    step: float  # s
    steps: int
    end_at_rest: bool = False
    static: bool = True  # whether the channel stays the same, so that antennas have somewhere to arrive
    flying_start: bool = False  # whether antennas start in motion, and may have to turn or brake at once
    cramped: bool = False  # whether they start in a row that spans its region
    charged: bool = False  # whether motion has a cost
    long_moves: bool = False  # whether antennas are expected to travel as far as they can

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, field.name) for field in fields(self)))

    @property
    def duration(self) -> float:
        return self.step * self.steps

    @cached_property
    def movable(self) -> tuple[bool, ...]:
        return tuple(panel.movable for panel in self.panels)

    @cached_property
    def times(self) -> Tensor:
        """Of the samples, in s, (N + 1,)."""
        return self.step * torch.arange(self.steps + 1, dtype=torch.float64)

    @cached_property
    def loosest(self) -> Panel:
        """A panel that is as full, as large and as quick as any. It sets the scales of a search."""
        panels = [panel for panel in self.panels if panel.speed.largest] or self.panels
        side, *motor = (max(getattr(p, n) for p in panels) for n in ("side", "max_speed", "max_acceleration"))
        count = max(panel.count for panel in self.panels)
        return Panel.of(0, count, (side, side), max(panel.min_distance for panel in panels), *motor)

    def reach_by(self, share: float) -> float:
        """Wavelengths that the quickest antenna can cover from rest in a share of the duration."""
        return self.loosest.axes[0].reach(share * self.duration)

    def per_axis(self, length: Callable[[PanelAxis], float]) -> Radii:
        """A length for each axis of each panel. It is 0 where the planner may not move."""
        return tuple(
            tuple(length(a) if f else 0.0 for a, f in zip(p.axes, p.free, strict=True)) for p in self.panels
        )

    def with_panels(self, change: Callable[[Panel], dict[str, Any]]) -> Self:
        if all(change(panel).items() <= vars(panel).items() for panel in self.panels):
            return self
        return replace(self, panels=tuple(replace(panel, **change(panel)) for panel in self.panels))

    def with_packed_held(self) -> Self:
        """A packed panel cannot move, and any other that can must know it."""
        held = self.with_panels(lambda panel: {"movable": panel.movable and not panel.packed})
        return held if any(held.movable) else self

    def of_panel(self, panel: Panel) -> Self:
        """The limits of one panel's antennas on their own."""
        return replace(self, panels=(replace(panel, first=0),))

    def per_antenna(self, value: Tensor) -> Tensor:
        """Each antenna's panel's value, (..., M), from (..., P)."""
        return value.index_select(-1, constant(_owners(self), value))

    def each(self, name: str, like: Tensor) -> Tensor:
        """A field of each antenna's panel, (M, 1) or (M, 2), with the device and precision of `like`."""
        return constant(_each(self, name), like)

    def pairs(self, like: Tensor) -> Tensor:
        """+1 and −1 at each two antennas of a panel, (pairs, M)."""
        return constant(_pairs(self), like)

    def project(self, position: Tensor) -> Tensor:
        """The nearest positions, (..., M, 2), in the regions."""
        return position.clamp_min(0).minimum(self.each("region", position))

    def where_movable(self, moving: Tensor, held: Tensor) -> Tensor:
        """`moving`, (..., M, 2), for the panels that may move, and `held` for the others."""
        return torch.cat([(moving if p.movable else held)[..., p.antennas, :] for p in self.panels], -2)

    def worst_excess(self, position: Tensor, velocity: Tensor, substeps: int = 1) -> Tensor:
        """How far each link's motion, (B, N + 1, M, 2), is past its most broken limit, (B,)."""
        found: list[Tensor] = []
        for panel in self.panels:
            q, v = position[:, :, panel.antennas], velocity[:, :, panel.antennas]
            found += panel.excess(q, v, acceleration(v, self.step), self.step, substeps).values()
            if self.end_at_rest:
                found.append(v[:, -1].norm(dim=-1).amax(1) / panel.max_speed)
        return torch.stack(found).amax(0)


def constant(value: Tensor, like: Tensor) -> Tensor:
    """A cached CPU tensor beside `like`, sent only once: every upload makes a GPU wait."""
    return _sent(value, like.device, like.dtype if value.is_floating_point() else value.dtype)


@lru_cache(maxsize=1024)
def _sent(value: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
    return value.to(device, dtype)


@lru_cache(maxsize=256)
def _each(limits: Limits, name: str) -> Tensor:
    rows = [getattr(panel, name) for panel in limits.panels for _ in range(panel.count)]
    return torch.tensor(rows, dtype=torch.float64).view(len(rows), -1)


@lru_cache(maxsize=256)
def _owners(limits: Limits) -> Tensor:
    return torch.tensor([number for number, panel in enumerate(limits.panels) for _ in range(panel.count)])


@lru_cache(maxsize=64)
def _pairs(limits: Limits) -> Tensor:
    panels = limits.panels
    unit = torch.eye(panels[-1].antennas.stop, dtype=torch.float64)
    return torch.cat([unit[i] - unit[p.first : i] for p in panels for i in range(p.first, p.antennas.stop)])
