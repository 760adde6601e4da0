"""A panel of antennas and its limits, (26). Lengths are in wavelengths and times in s."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from .bound import Bound

TOLERANCE = 1e-5  # what `verify` allows: wavelengths for lengths, relative otherwise
SLACK = 3e-6  # what solvers allow, which leaves room for rounding to single precision
SINGLE_UP_TO = 16  # wavelengths of region past which single precision cannot keep that room


class PanelAxis(NamedTuple):
    """One axis of a panel."""

    length: float
    max_speed: float
    max_acceleration: float

    def reach(self, time: Any) -> Any:
        """How far an antenna can get from rest by a time, or by each of a tensor of times."""
        full = self.max_speed / (self.max_acceleration or math.inf)
        ramp = time.clamp_max(full) if isinstance(time, Tensor) else min(time, full)
        return self.max_acceleration * ramp * (time - ramp / 2)


@dataclass(frozen=True)
class Panel:
    first: int  # the place of its first antenna among those of all panels
    count: int
    region: tuple[float, float]  # width and height
    min_distance: float
    speed: Bound
    acceleration: Bound
    movable: bool = True  # whether the planner may move its antennas
    extra: bool = False  # whether it is a channel's own, and neither the transmitter's nor a receiver's
    turns: str = ""  # tx or rx, if its points are the gimbals of that end's antennas
    coupled: bool = False  # whether its antennas couple, so that close ones may gain together

    @classmethod
    def of(
        cls, first: int, count: int, region: tuple[float, float], min_distance: float, *motor: Any
    ) -> Self:
        """`motor` is the speed and the acceleration, as for `Bound.of`. Any limit of 0 locks its axis."""
        x, y = (
            min(limits) > 0 for limits in zip(region, *(Bound.of(limit)[:2] for limit in motor), strict=True)
        )
        speed, acceleration = (Bound.of(limit, (x, y)) for limit in motor)
        return cls(first, count, region, min_distance, speed, acceleration, x or y)

    @property
    def antennas(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def axes(self) -> tuple[PanelAxis, ...]:
        return tuple(map(PanelAxis, self.region, self.speed[:2], self.acceleration[:2]))

    @property
    def free(self) -> tuple[bool, bool]:
        """Whether the planner may move along x, and along y."""
        return self.movable and self.speed.x > 0, self.movable and self.speed.y > 0

    @property
    def rail(self) -> int | None:
        """The one axis along which antennas move, if there is only one."""
        return self.free.index(True) if sum(self.free) == 1 else None

    @property
    def line(self) -> int | None:
        """The axis along which antennas that meet cannot pass: a rail's, or that of a narrow region."""
        if self.extra and not self.min_distance and not min(self.region):
            return None  # angles or phases, which each have a motor of their own and take any order
        if all(self.free) and min(self.region) < self.min_distance:
            return self.region.index(max(self.region))
        return self.rail

    # These four set scales, so they are positive even where nothing can move.
    @property
    def side(self) -> float:
        return max(self.region) or 1.0

    @property
    def max_speed(self) -> float:
        return self.speed.largest or 1.0

    @property
    def max_acceleration(self) -> float:
        return self.acceleration.largest or 1.0

    @property
    def ramp(self) -> float:
        """The time from rest to full speed, on the axis that takes longest."""
        return max((v / a for _, v, a in self.axes if a), default=1.0)

    @property
    def packed(self) -> bool:
        """Whether a row fills a rail, or a square array its region, so that no antenna can move."""
        columns = math.isqrt(self.count) if min(self.region) else self.count
        full = columns**2 == self.count or not min(self.region)
        return full and max(self.region) <= (columns - 1) * self.min_distance + 1e-4

    def reach(self, times: Tensor) -> Tensor:
        """How far an antenna can get from rest by each time, along the quicker axis."""
        return PanelAxis(self.side, self.max_speed, self.max_acceleration).reach(times)

    def brake(self, velocity: Tensor, times: Tensor) -> Tensor:
        """Velocities (B, len(times), antennas, 2) that stop antennas, (B, antennas, 2), on a line."""
        stopping = self.acceleration.share(velocity).clamp_min(1e-30)[:, None, :, None]
        return velocity[:, None] * (1 - times[:, None, None] / stopping).clamp_min(0)

    def excess(
        self, position: Tensor, velocity: Tensor, acceleration: Tensor, step: float, substeps: int = 1
    ) -> dict[str, Tensor]:
        """How far each link's motion, (B, samples, antennas, 2), is past each limit, (B,); negative inside.

        The units are those of `TOLERANCE`. Region and spacing are checked at `substeps` instants of each
        step. Speed is convex along a step, so the samples bound it.
        """
        found = self._placement(position)
        for since in (step * k / substeps for k in range(1, substeps)):
            between = position[:, :-1] + (velocity[:, :-1] + acceleration * since / 2) * since
            found = {name: found[name].maximum(value) for name, value in self._placement(between).items()}
        found["speed"] = self.speed.excess(velocity).amax((1, 2))
        found["acceleration"] = self.acceleration.excess(acceleration).amax((1, 2))
        return found

    def _placement(self, position: Tensor) -> dict[str, Tensor]:
        axes = zip(position.unbind(-1), self.region, strict=True)
        region = torch.maximum(*((along - side / 2).abs().amax((1, 2)) - side / 2 for along, side in axes))
        if self.count == 1:
            return {"region": region, "spacing": torch.full_like(region, -math.inf)}
        nearest = pair_differences(position).norm(dim=-1).amin((1, 2))
        return {"region": region, "spacing": self.min_distance - nearest}


def pair_differences(position: Tensor) -> Tensor:
    """The vector between each two antennas, (..., pairs, 2), from (..., antennas, 2)."""
    antennas = position.shape[-2]
    return torch.cat([position[..., i : i + 1, :] - position[..., :i, :] for i in range(antennas)], -2)
