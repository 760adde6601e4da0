"""Gimbals. They are a panel with no spacing, whose two coordinates are each antenna's yaw and pitch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from ..errors import InputError
from ..extra_panel import MOST_POINTS
from ..panel import Panel
from ..panel_coordinates import PanelCoordinates

_SCALE = 1.0  # rad; a turn that the search takes for a move of one wavelength


@dataclass(frozen=True, kw_only=True)
class Gimbals(PanelCoordinates):
    """One for each antenna at one end. Eavesdroppers stay still, so theirs are only zeros in a result."""

    side: str  # tx or rx
    antennas: tuple[int, ...]  # the axes of that end in a result: any users, and antennas

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "antennas", tuple(map(int, self.antennas)))

    @classmethod
    def of(cls, keys: Mapping[str, Any], side: str) -> Self:
        """From the keys of a problem that has `max_rotation` at this end."""
        most, speed, acceleration = (
            keys[f"max_rotation{of}_{side}"] for of in ("", "_speed", "_acceleration")
        )
        antennas = tuple(keys[f"start_{side}"].shape[1:-1])
        still = (keys["eavesdroppers"] or 0) * antennas[-1] if side == "rx" else 0
        if (count := math.prod(antennas) - still) > MOST_POINTS:
            raise InputError(
                f"max_rotation_{side} would turn {count:,} antennas, and the limit is {MOST_POINTS}. "
                "Use fewer users or antennas."
            )
        if keys[f"pattern_{side}"] is None:  # turning would change nothing
            speed = 0.0
        return cls(
            f"gimbals_{side}",
            start=[(0, 0)] * count,
            region=(2 * most, 2 * most),
            corner=(-most, -most),
            max_speed=(speed, speed),
            max_acceleration=(acceleration, acceleration),
            unit="rad",
            scale=_SCALE,
            side=side,
            antennas=antennas,
        )

    @property
    def label(self) -> str:
        return f"{self.side} rotation"

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.antennas, 2

    def key(self, state: str) -> str:
        return rotation_key(state, self.side)

    def panel(self, first: int, wavelength: float) -> Panel:
        return replace(super().panel(first, wavelength), turns=self.side)

    def at_rest(self, state: str, like: Tensor) -> Tensor:
        return like.new_zeros(self.shape)

    def to_solver(self, value: Tensor, wavelength: float, state: str = "position") -> Tensor:
        turning = value.flatten(-len(self.shape), -2)[..., : len(self.start), :]
        return super().to_solver(turning, wavelength, state)

    def from_solver(self, value: Tensor, wavelength: float, state: str = "position") -> Tensor:
        still = value.new_zeros(*value.shape[:-2], math.prod(self.antennas) - len(self.start), 2)
        return torch.cat([super().from_solver(value, wavelength, state), still], -2).unflatten(
            -2, self.antennas
        )


def rotation_key(state: str, side: str) -> str:
    """In a result, such as `rotation_tx` or `rotation_velocity_rx`."""
    return f"rotation_{side}" if state == "position" else f"rotation_{state}_{side}"


def gimbals_of(keys: Mapping[str, Any]) -> tuple[Gimbals, ...]:
    """Of a problem's ends that rotate."""
    return tuple(Gimbals.of(keys, side) for side in ("tx", "rx") if keys[f"max_rotation_{side}"] is not None)
