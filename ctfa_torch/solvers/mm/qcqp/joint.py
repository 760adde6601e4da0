"""The convex step of `mm`: a shift of the control points of all antennas at once.

Every limit bounds plane vectors that are linear in the shift, such as a velocity at a knot or the vector
between two antennas. The link axis is first.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ....model.limits import constant


@dataclass(frozen=True, eq=False)
class Vectors:
    """R × A plane vectors, as blends of K control points of M antennas. All links share them; on the CPU."""

    of_points: Tensor  # (R, K); a row blends at most three neighbouring points
    of_antennas: Tensor  # (A, M)

    def __call__(self, shift: Tensor) -> Tensor:
        """Their change, (B, R, A, 2), under a shift (B, K, M, 2)."""
        points, antennas = constant(self.of_points, shift), constant(self.of_antennas, shift)
        return torch.einsum("rk,bkad->brad", points, torch.einsum("am,bkmd->bkad", antennas, shift))

    def pull_back(self, force: Tensor) -> Tensor:
        """Forces on them, (B, R, A, 2), as forces on the points, (B, K, M, 2)."""
        points, antennas = constant(self.of_points, force), constant(self.of_antennas, force)
        return torch.einsum("rk,brmd->bkmd", points, torch.einsum("am,brad->brmd", antennas, force))


class Planes(NamedTuple):
    """F half-planes on each vector: normal·change ≤ room."""

    vectors: Vectors
    normal: Tensor  # (B, F, R, A, 2)
    room: Tensor  # (B, F, R, A)

    def excess(self, shift: Tensor) -> Tensor:
        return torch.linalg.vecdot(self.normal, self.vectors(shift)[:, None]) - self.room


class Discs(NamedTuple):
    """‖current + change‖ ≤ 1 for each vector."""

    vectors: Vectors
    current: Tensor  # (B, R, A, 2)

    def excess(self, shift: Tensor) -> Tensor:
        return (self.current + self.vectors(shift)).norm(dim=-1) - 1


class Springs(NamedTuple):
    """They take stiffness·‖change‖²/2 from the objective, for each vector."""

    vectors: Vectors
    stiffness: Tensor  # (B, R, A)

    def force(self, shift: Tensor) -> Tensor:
        """Their part of the objective's gradient, (B, K, M, 2)."""
        return -self.vectors.pull_back(self.stiffness[..., None] * self.vectors(shift))


@dataclass(frozen=True)
class JointQcqp:
    """Maximise slope·shift − Σₖ shiftₖᵀ·curvatureₖ·shiftₖ/2 within the limits, which 0 need not keep."""

    slope: Tensor  # (B, K, M, 2)
    curvature: Tensor  # positive definite, with eigenvalues around 1, (B, K, 2M, 2M)
    planes: tuple[Planes, ...]
    discs: tuple[Discs, ...]
    springs: tuple[Springs, ...] = ()

    def select(self, index: Tensor) -> Self:
        planes = tuple(Planes(own.vectors, own.normal[index], own.room[index]) for own in self.planes)
        discs = tuple(Discs(own.vectors, own.current[index]) for own in self.discs)
        springs = tuple(Springs(own.vectors, own.stiffness[index]) for own in self.springs)
        return type(self)(self.slope[index], self.curvature[index], planes, discs, springs)

    def with_room(self, *room: Tensor) -> Self:
        return replace(self, planes=tuple(p._replace(room=r) for p, r in zip(self.planes, room, strict=True)))

    def finite(self) -> Tensor:
        """Which links, (B,), a solver may be given."""
        values = self.slope, self.curvature, *(p.room for p in self.planes), *(d.current for d in self.discs)
        return torch.stack([value.flatten(1).sum(1) for value in values]).sum(0).isfinite()

    def gradient(self, shift: Tensor) -> Tensor:
        """Of the objective, (B, K, M, 2)."""
        gradient = self.slope - (self.curvature @ shift.flatten(2)[..., None]).view_as(shift)
        return sum((own.force(shift) for own in self.springs), gradient)

    def rise(self, shift: Tensor) -> Tensor:
        """The objective, (B,)."""
        return (shift * (self.slope + self.gradient(shift))).sum((1, 2, 3)) / 2

    def excess(self, shift: Tensor) -> Tensor:
        """How far a shift is past its most broken constraint, (B,), in the units of `SLACK`."""
        limits: tuple[Planes | Discs, ...] = *self.planes, *self.discs
        return torch.cat([limit.excess(shift).flatten(1) for limit in limits], 1).amax(1)
