"""The convex step of `bcd-mm`, and the check that every answer must pass.

The link axis is last, here and in both back ends, so that each operation runs over contiguous links.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ....model.bound import Bound
from ....model.limits import Limits
from ....model.motion import integrate
from ....model.panel import Panel

EACH_LINK = (0, 1)  # the axes of (..., samples, B) to reduce for one number a link

# Unit discs that make up the motor's limits. Each bounds the velocity (0) or the acceleration (1), as a share
# of its largest limit, after x and y are scaled.
Discs = tuple[tuple[int, tuple[float, float]], ...]


class Motion(NamedTuple):
    """One antenna of each link. Both are (2, N + 1, B), double."""

    position: Tensor  # wavelengths
    velocity: Tensor  # wavelengths/s

    def where(self, mask: Tensor, other: "Motion") -> "Motion":
        """This motion for the links where `mask` (B,) holds, and `other` for the rest."""
        return Motion(*(torch.where(mask, a, b) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Qcqp:
    """Minimise Σₙ weightₙ‖qₙ − targetₙ‖²/2 over one antenna's motion, within the limits.

    The start position and velocity stay those of `current`. Spacing is the half-planes
    normalₙ·(qₙ − currentₙ) ≤ roomₙ, one for each of the K other antennas of the panel.
    """

    current: Motion  # feasible
    weight: Tensor  # at least 0, (N + 1, B); a link whose weights are all 0 keeps its motion
    target: Tensor  # wavelengths, (2, N + 1, B)
    normal: Tensor  # unit vectors towards the other antennas, (K, 2, N + 1, B)
    room: Tensor  # wavelengths, (K, N + 1, B)
    panel: Panel
    limits: Limits

    @classmethod
    def among(
        cls, others: Tensor, current: Motion, weight: Tensor, target: Tensor, panel: Panel, limits: Limits
    ) -> Self:
        """With the spacing (57) from other antennas at positions (K, 2, N + 1, B)."""
        towards = (others if panel.min_distance > 0 else others[:0]) - current.position
        distance = dot(towards, towards).clamp_min(1e-60).sqrt()
        normal, room = towards / distance[:, None], distance - panel.min_distance
        if panel.rail is not None:  # nothing then pulls or pushes along the locked axis
            normal, target = on_free_axes(normal, panel), on_free_axes(target, panel, current.position)
            room = room + (dot(normal, normal) < 1e-18)  # abreast, and so never nearer
        return cls(current, weight, target, normal, room, panel, limits)

    def select(self, index: Tensor) -> Self:
        position, velocity, weight, target, normal, room = (
            take(value, index) for value in (*self.current, self.weight, self.target, self.normal, self.room)
        )
        return type(self)(Motion(position, velocity), weight, target, normal, room, self.panel, self.limits)

    def follow(self, velocity: Tensor) -> Motion:
        """The motion with velocities (2, N + 1, B) from the start positions."""
        return Motion(integrate(self.current.position[:, 0], velocity, self.limits.step), velocity)

    def pull(self) -> Tensor:
        """The weighted mean square distance to the target after the start, (B,); NaN without weights."""
        away, weight = (self.target - self.current.position)[:, 1:], self.weight[1:]
        return (weight * dot(away, away)).sum(0) / weight.sum(0)

    def worth_solving(self) -> Tensor:
        """Which links, (B,), are finite and have a pull that is more than rounding."""
        pull = self.pull()
        return (pull > 1e-24) & (pull + self.room.sum(EACH_LINK)).isfinite()

    def rise(self, motion: Motion) -> Tensor:
        """The objective of `motion` less that of the current motion, (B,)."""
        shift = motion.position - self.current.position
        return (self.weight * dot(shift, (self.current.position - self.target).add(shift, alpha=0.5))).sum(0)

    def walls(self, position: Tensor) -> Tensor:
        """The room, (4, samples, B), from positions (2, samples, B) to the far edges and to the near ones.

        A locked axis has room 1, since no move uses any.
        """
        (x, y), (width, height) = position, self.panel.region
        room = torch.stack([width - x, height - y, x, y])
        if self.panel.rail is not None:
            room[1 - self.panel.rail :: 2] = 1
        return room

    def region_excess(self, motion: Motion) -> Tensor:
        return -self.walls(motion.position).amin(EACH_LINK)

    def acceleration_excess(self, motion: Motion) -> Tensor:
        return _share(motion.velocity.diff(dim=1), self.panel.acceleration).amax(0) / self.limits.step - 1

    def excess(self, motion: Motion) -> Tensor:
        """How far `motion` is past its most broken constraint, (B,), in the units of `SLACK`."""
        position, velocity = motion
        speed = _share(velocity, self.panel.speed)
        found = [self.region_excess(motion), self.acceleration_excess(motion), speed.amax(0) - 1]
        if len(self.room):
            found.append((dot(self.normal, position - self.current.position) - self.room).amax(EACH_LINK))
        if self.limits.end_at_rest:
            found.append(speed[-1])
        return torch.stack(found).amax(0)


def discs_of(panel: Panel, acceleration: bool) -> Discs:
    """One disc for a limit on a length, or along the only free axis, and else a flat one for each axis."""
    found: Discs = ()
    for kind, bound in enumerate((panel.speed, panel.acceleration)[: 1 + acceleration]):
        if bound.round or panel.rail is not None:
            found += ((kind, (1.0, 1.0)),)
        else:
            found += (kind, (bound.largest / bound.x, 0.0)), (kind, (0.0, bound.largest / bound.y))
    return found


def on_free_axes(value: Tensor, panel: Panel, held: Tensor | None = None) -> Tensor:
    """Plane vectors (..., 2, S, B), with those of `held`, or 0, along a locked axis."""
    if panel.rail is None:
        return value
    free = torch.arange(2, device=value.device)[:, None, None] == panel.rail
    return torch.where(free, value, 0 if held is None else held)


def _share(vector: Tensor, bound: Bound) -> Tensor:
    """`Bound.share` of vectors (2, S, B)."""
    return dot(vector, vector).sqrt() / bound.x if bound.round else bound.share(vector.movedim(0, -1))


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Scalar products (..., S, B) of plane vectors (..., 2, S, B)."""
    (ax, ay), (bx, by) = a.unbind(-3), b.unbind(-3)
    return (ax * bx).addcmul_(ay, by)


def take(value: Tensor, index: Tensor) -> Tensor:
    """Some links of `value`, (..., B). On the last axis `gather` is faster than indexing."""
    return value.gather(-1, index.expand(*value.shape[:-1], -1))


def relax_overlap(room: Tensor) -> Tensor:
    """A start may overlap a wall or a neighbour by rounding and be unable to back off, so it need not."""
    return room.clamp_min(0)
