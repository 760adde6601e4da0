"""Between an extra panel's own unit, the solvers' coordinates and the keys of a result."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from .extra_panel import ExtraPanel
from .panel import Panel


@dataclass(frozen=True)
class PanelCoordinates(ExtraPanel):
    """An extra panel as the package uses it. These methods are no part of the public class."""

    @classmethod
    def of_panel(cls, panel: ExtraPanel) -> Self:
        return cls(**{field.name: getattr(panel, field.name) for field in fields(ExtraPanel)})

    def panel(self, first: int, wavelength: float) -> Panel:
        """As the solvers take it, after `first` other points."""
        scale = self.scale or wavelength
        lengths = self.region, self.min_distance, self.max_speed, self.max_acceleration
        scaled: Any = (tuple(x / scale for x in v) if isinstance(v, tuple) else v / scale for v in lengths)
        return replace(Panel.of(first, len(self.start), *scaled), extra=True)

    @property
    def label(self) -> str:
        """In the checks of `verify`."""
        return f"panel {self.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its motion at one sample of a result."""
        return len(self.start), 2

    def key(self, state: str) -> str:
        """The name of its `position`, `velocity` or `acceleration` in a result."""
        return f"{state}_{self.name}"

    def at_rest(self, state: str, like: Tensor) -> Tensor:
        """That state at the start, in this panel's `shape` and unit."""
        return like.new_tensor(self.start) if state == "position" else like.new_zeros(self.shape)

    def to_solver(self, value: Tensor, wavelength: float, state: str = "position") -> Tensor:
        """A state, (..., *shape) in this panel's unit, as the solvers hold it: (..., points, 2)."""
        if state == "position":
            value = value - value.new_tensor(self.corner)
        return value / (self.scale or wavelength)

    def from_solver(self, value: Tensor, wavelength: float, state: str = "position") -> Tensor:
        """The reverse of `to_solver`."""
        value = value * (self.scale or wavelength)
        if state != "position":
            return value
        x, y = value.unbind(-1)
        return torch.stack([x + self.corner[0], y + self.corner[1]], -1)
