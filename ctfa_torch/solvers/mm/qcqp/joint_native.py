"""The native back end of `mm`: its convex step as the interior-point method sees it.

A limit couples at most three neighbouring control points, so the Newton system is block tridiagonal in pairs
of them. Its matrices have the link axis first, as torch's batched algebra wants it.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from ....model.limits import constant
from .interior_point import Iterate, Newton, optimal_state
from .joint import JointQcqp, Springs, Vectors

_FIRST_SLACK = 0.05  # at least; about the length of a step


@torch.no_grad()
def best_shift(qcqp: JointQcqp, gap: float) -> Tensor:
    """Shifts (B, K, M, 2) within a relative duality `gap` of the best. A link that has none gets NaN."""
    kinds = [(own.vectors, own.room.shape[1]) for own in qcqp.planes] + [
        (own.vectors, 1) for own in qcqp.discs
    ]
    normals = [own.normal.flatten(1, 3) for own in qcqp.planes]
    vectors = torch.cat(normals + [own.current.flatten(1, 2) for own in qcqp.discs], 1)
    room = torch.cat([own.room.flatten(1) for own in qcqp.planes], 1).T[:, None].contiguous()
    normal, u = vectors.permute(1, 2, 0)[:, :, None].contiguous().tensor_split([len(room)])
    slope, curvature = qcqp.slope.movedim(0, -1).contiguous(), qcqp.curvature.movedim(0, -1)
    slack, dual = room.new_empty(2, vectors.shape[1], *room.shape[1:])
    springs = [(own.vectors, own.stiffness.movedim(0, -1)) for own in qcqp.springs]
    objective = slope, curvature, springs
    first = _AllAntennas(normal, room, torch.zeros_like(slope), u, slack, dual, kinds, *objective, gap)
    torch.clamp_min(first.margins(), _FIRST_SLACK, out=slack)
    torch.div(_FIRST_SLACK * slope.square().mean((0, 1, 2)).sqrt().clamp_min(1e-6), slack, out=dual)
    return optimal_state(first, overlap=1e-8).movedim(-1, 0).contiguous()


@dataclass
class _AllAntennas(Iterate):
    """The state is the shift, (K, M, 2, B). The constraints stand in one list, so S is 1."""

    kinds: list[tuple[Vectors, int]]  # the vectors that they bound, and how many there are on each
    slope: Tensor  # (K, M, 2, B)
    curvature: Tensor  # (K, 2M, 2M, B)
    springs: list[tuple[Vectors, Tensor]]  # with their stiffness, (R, A, B)
    gap: float

    def select(self, index: Tensor) -> Self:
        return replace(super().select(index), springs=[(own, k[..., index]) for own, k in self.springs])

    def vectors(self, change: Tensor) -> tuple[Tensor, Tensor]:
        each = []
        for vectors, faces in self.kinds:
            on_antennas = constant(vectors.of_antennas, change) @ change.flatten(2)
            each += faces * [(constant(vectors.of_points, change) @ on_antennas.flatten(1)).flatten()]
        joined = torch.cat(each).view(len(self.slack), *self.normal.shape[1:])
        return joined[: len(self.room)], joined[len(self.room) :]

    def newton(self, stiffness: Tensor, blocks: Tensor) -> Newton:
        blocks = torch.cat([(self.normal * stiffness[:, None])[:, :, None] * self.normal[:, None], blocks])
        banded, couplings = [], []
        identity = torch.eye(2, dtype=blocks.dtype, device=blocks.device)[..., None]
        springs = [(vectors, own[:, :, None, None] * identity) for vectors, own in self.springs]
        for vectors, block in self._by_vector(blocks) + springs:
            points, antennas = (constant(value, block) for value in _products(vectors))
            banded.append(torch.einsum("jkr,radeb->ajbkde", points, block))
            couplings.append(antennas)
        bands = torch.einsum("amn,ajbkde->jbkmdne", torch.cat(couplings), torch.cat(banded))
        system = _NewtonSystem(self.curvature.movedim(-1, 0), bands.flatten(5).flatten(3, 4))
        descent = self._descent()

        def solve(push: Tensor, on_discs: Tensor) -> Tensor:
            force = descent.clone()
            for vectors, own in self._by_vector(torch.cat([self.normal * push[:, None], on_discs])):
                on_points = torch.tensordot(constant(vectors.of_points, own).T, own.flatten(2), 1)
                force += (constant(vectors.of_antennas, own).T @ on_points).view_as(force)
            return system.solve(force.movedim(-1, 0)).movedim(0, -1).contiguous()

        return solve

    def allowed_gap(self) -> Tensor:
        rise = (self.state * (self.slope + self._descent())).sum((0, 1, 2)) / 2
        return self.gap * (rise.abs() + 0.01)

    def _descent(self) -> Tensor:
        descent = self.slope - (self.curvature * self.state.flatten(1, 2)[:, None]).sum(2).view_as(self.slope)
        for vectors, stiffness in self.springs:
            descent += (
                Springs(vectors, stiffness.movedim(-1, 0)).force(self.state.movedim(-1, 0)).movedim(0, -1)
            )
        return descent

    def _by_vector(self, values: Tensor) -> list[tuple[Vectors, Tensor]]:
        """Each kind's sum, (R, A, ..., B), of values (C, ..., 1, B) over the constraints on each vector."""
        shapes = [(faces, len(own.of_points), len(own.of_antennas)) for own, faces in self.kinds]
        parts = values.squeeze(-2).split([*map(math.prod, shapes)])
        sums = [part.unflatten(0, shape).sum(0) for part, shape in zip(parts, shapes, strict=True)]
        return [(own, total) for (own, _), total in zip(self.kinds, sums, strict=True)]


@lru_cache(maxsize=128)
def _products(vectors: Vectors) -> tuple[Tensor, Tensor]:
    """How each vector couples points k and k + j, (3, K, R), and each two antennas, (A, M, M)."""
    points, antennas = vectors.of_points.T, vectors.of_antennas
    later = torch.nn.functional.pad(points, (0, 0, 0, 2))
    of_points = torch.stack([points * later[j : j + len(points)] for j in range(3)])
    return of_points, antennas[..., None] * antennas[:, None]


class _NewtonSystem:
    """A block Cholesky factorisation. A link whose matrix is not positive definite spoils no other.

    Of the constraints' bands, (3, B, K, 2M, 2M), band j couples each point k with k + j.
    """

    def __init__(self, curvature: Tensor, bands: Tensor) -> None:
        bands[0] += curvature
        self.odd = curvature.shape[1] % 2
        if self.odd:  # one more point, which is coupled to no other
            bands = torch.nn.functional.pad(bands, (0, 0, 0, 0, 0, 1))
            bands[0, :, -1].diagonal(dim1=-2, dim2=-1).fill_(1)
        own, first, second = (band.unflatten(1, (-1, 2)).unbind(2) for band in bands)
        diagonal = _joined(own[0], first[0], first[0].mT, own[1])
        upper = _joined(second[0], torch.zeros_like(first[1]), first[1], second[1])
        self.roots: list[Tensor] = []
        self.couplings: list[Tensor] = []
        for block, above in zip(diagonal.unbind(1), upper.unbind(1), strict=True):
            if self.couplings:
                block = block.baddbmm(self.couplings[-1].mT, self.couplings[-1], alpha=-1)
            self.roots.append(torch.linalg.cholesky_ex(block).L)
            self.couplings.append(solve_triangular(self.roots[-1], above, upper=False))

    def solve(self, force: Tensor) -> Tensor:
        """The move, (B, K, M, 2), under forces of that shape."""
        padded = torch.nn.functional.pad(force, (0, 0, 0, 0, 0, self.odd))
        parts = list(padded.reshape(len(force), len(self.roots), -1, 1).unbind(1))
        for k, root in enumerate(self.roots):
            part = parts[k] - self.couplings[k - 1].mT @ parts[k - 1] if k else parts[k]
            parts[k] = solve_triangular(root, part, upper=False)
        for k, root in reversed(list(enumerate(self.roots))):
            part = parts[k] - self.couplings[k] @ parts[k + 1] if k + 1 < len(parts) else parts[k]
            parts[k] = solve_triangular(root.mT, part, upper=True)
        return torch.stack(parts, 1).view(padded.shape)[:, : force.shape[1]]


def _joined(*corners: Tensor) -> Tensor:
    """[[a, b], [c, d]]."""
    return torch.cat([torch.cat(corners[:2], -1), torch.cat(corners[2:], -1)], -2)
