"""The limits of motion on a spline's control points, as convex constraints that hold at every instant.

An arc lies in the triangle of its three Bézier points, and its velocity between those at its knots. So the
region bounds the control points, and the motor the knots. Two antennas stay apart along an arc if the Bézier
points of the vector between them lie beyond one line: one tangent plane (57) for each arc and pair.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ...core.links import Links
from ...model.bound import Bound
from ...model.limits import Limits, constant
from ...model.panel import SLACK, Panel
from ..admm.grid import sampling, spline
from .qcqp.joint import Discs, Planes, Vectors

ARCS = 16  # half as many again gain under 0.1% of the gain, in 1.5 times the time
_KNOWN = 3  # columns of `sampling` that the start fixes: its position, its velocity and the first point


class _Bounded(NamedTuple):
    """Vectors that lie in the unit disc, or else in a box."""

    rows: Tensor  # on what `sampling` acts on, (R, K + 3)
    vectors: Vectors
    normal: Tensor | None = None  # of the box's faces, (F, 1, 1, 2)
    offset: Tensor | None = None  # normal·vector is at most this, (F, 1, 1)


class Spline:
    """The spline of `mm` under some limits. Points are (B, K + 1, M, 2), in wavelengths from the start.

    Attributes:
        free: Which coordinates may move, (M, 2).
        basis: The share of each free point in each sample's position, (N + 1, K).
        charged_legs: From each point to the next, of the antennas whose motion may have a cost.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits, self.grid = limits, spline(limits, ARCS)
        self.panels = [panel for panel in limits.panels if panel.movable and not panel.packed]
        self.position, self.velocity = sampling(self.grid, limits)
        self.basis = _free_part(self.position)
        self.fitting = torch.linalg.pinv(self.basis)
        assert self.grid.knots is not None
        knots, arcs = (self.grid.knots / limits.step).round().long(), self.grid.knots.diff()[:, None]
        at, speed = self.position[knots], self.velocity[knots]
        middle = at[:-1] + speed[:-1] * arcs / 2
        self.bezier = torch.stack([at[:-1], middle, at[1:]], 1).flatten(0, 1)

        self.unit = torch.eye(limits.panels[-1].antennas.stop, dtype=torch.float64)
        self.free = self.unit.new_zeros(len(self.unit), 2)
        self.bounded: list[_Bounded] = []
        corners = torch.cat([middle[1:], at[-1:]])[: self.basis.shape[1]]
        for panel in self.panels:
            self.free[panel.antennas] = self.free.new_tensor(panel.free)
            self._add_box(panel, corners, (1, 1), panel.region, (0, 0))
            self._add_motor(panel, speed, panel.speed)
            self._add_motor(
                panel, (speed.diff(dim=0) / arcs)[_may_bind(panel, arcs[:, 0])], panel.acceleration
            )

        pairs = limits.pairs(self.unit)
        spacing = (pairs.clamp_min(0) @ limits.each("min_distance", pairs))[:, 0]
        needed = (spacing > 0) & (pairs.abs() @ self.free).any(1)
        self.min_distance = spacing[needed]
        self.apart = Vectors(_free_part(self.bezier)[2:], pairs[needed])  # the start fixes the first two

        legs = torch.eye(len(self.grid), dtype=torch.float64).diff(dim=0)[:, 1:]
        self.charged_legs = Vectors(legs, self.unit[limits.each("extra", legs)[:, 0] == 0])

    def at(self, rows: Tensor, links: Links, points: Tensor) -> Tensor:
        """Rows (R, K + 3), such as `position`, applied to points, (B, R, M, 2)."""
        known = torch.cat([links.start[:, None], links.start_velocity[:, None], points], 1)
        return (constant(rows, points) @ known.flatten(2)).unflatten(2, (-1, 2))

    def anchored(self, links: Links, points: Tensor) -> Tensor:
        """Points whose first follows from the start velocity, and that keep to the panels' free axes."""
        locked = constant(self.free, points).eq(0) & (links.start_velocity == 0)
        first = links.start_velocity[:, None] * float(self.grid.times[0])
        return torch.cat([first, points[:, 1:]], 1).masked_fill(locked[:, None], 0)

    def fitted(self, links: Links, position: Tensor) -> Tensor:
        """The points that come nearest to positions (B, N + 1, M, 2), by least squares."""
        still = self.anchored(links, position.new_zeros(len(position), len(self.grid), *position.shape[2:]))
        missing = (position - self.at(self.position, links, still)).flatten(2)
        later = (constant(self.fitting, position) @ missing).unflatten(2, (-1, 2))
        return self.anchored(links, torch.cat([still[:, :1], later], 1))

    def constraints(self, links: Links, points: Tensor) -> tuple[tuple[Planes, ...], tuple[Discs, ...]]:
        """On a shift of all points but the first. Differentiable."""
        planes, discs = [self._spacing(links, points)] if len(self.min_distance) else [], []
        for rows, vectors, normal, offset in self.bounded:
            current = constant(vectors.of_antennas, points) @ self.at(rows, links, points)
            if normal is None or offset is None:
                discs.append(Discs(vectors, current))
                continue
            normal = constant(normal, points).expand(len(points), -1, *current.shape[1:])
            room = constant(offset, points) - torch.linalg.vecdot(normal, current[:, None])
            planes.append(Planes(vectors, normal, _relax_overlap(room)))
        return tuple(planes), tuple(discs)

    def _spacing(self, links: Links, points: Tensor) -> Planes:
        pairs = constant(self.apart.of_antennas, points)
        corners = (pairs @ self.at(self.bezier, links, points)).unflatten(1, (-1, 3))
        # The best line faces the nearest point of the triangle's edges.
        edges = corners.roll(-1, 2) - corners
        along = -torch.linalg.vecdot(corners, edges) / (edges.square().sum(-1) + 1e-14)
        nearest = corners + along.clamp(0, 1)[..., None] * edges
        distance, spacing = nearest.detach().norm(dim=-1), constant(self.min_distance, points)
        edge = distance.argmin(2, keepdim=True)
        # A first arc that comes too close can be mended only by a line that suits its two fixed points.
        edge[:, 0] *= distance[:, 0].amin(1, keepdim=True) >= spacing - 1e-9
        nearest = nearest.gather(2, edge[..., None].expand(-1, -1, -1, -1, 2))
        away = (nearest * (nearest.square().sum(-1, keepdim=True) + 1e-30).rsqrt()).expand_as(corners)
        room = _relax_overlap(torch.linalg.vecdot(away, corners) - spacing).flatten(1, 2)[:, None, 2:]
        normal = -away.flatten(1, 2)[:, None, 2:] * (pairs.abs() @ constant(self.free, points) / 2)
        # Antennas that touch along a locked axis would leave the solver no interior.
        return Planes(self.apart, normal, room + ((normal.abs().amax(-1) < 1e-9) & (room >= 0)))

    def _add_motor(self, panel: Panel, rows: Tensor, bound: Bound) -> None:
        rows = rows[_free_part(rows).any(1)]
        if len(rows) and bound.round:
            rows = rows / bound.x
            self.bounded.append(_Bounded(rows, Vectors(_free_part(rows), self.unit[panel.antennas])))
        elif len(rows):
            scale = tuple(bound.largest / (most or math.inf) for most in bound[:2])
            self._add_box(panel, rows / bound.largest, scale, (1, 1), (1, 1))

    def _add_box(self, panel: Panel, rows: Tensor, scale: tuple, above: tuple, below: tuple) -> None:
        """−below ≤ scale·vector ≤ above, along each free axis."""
        axes, faces = self.unit.new_tensor(scale).diag(), torch.tensor(panel.free * 2)
        normal, offset = torch.cat([axes, -axes])[faces], axes.new_tensor(above + below)[faces]
        vectors = Vectors(_free_part(rows), self.unit[panel.antennas])
        self.bounded.append(_Bounded(rows, vectors, normal[:, None, None], offset[:, None, None]))


spline_of = lru_cache(maxsize=64)(Spline)


def _free_part(rows: Tensor) -> Tensor:
    """The columns of the points that may move, without the rounding that would fill their zeros."""
    return rows[:, _KNOWN:] * (rows[:, _KNOWN:].abs() > 1e-11)


def _may_bind(panel: Panel, arcs: Tensor) -> Tensor:
    """Which arcs are too short to turn from full speed to full speed the other way."""
    fastest = panel.speed.x if panel.speed.round else math.hypot(*panel.speed[:2])
    return arcs * min(most for most in panel.acceleration[:2] if most) < 2 * fastest


def _relax_overlap(room: Tensor) -> Tensor:
    """An overlap by rounding need not be undone: there may be no room to do so."""
    return room - (room * ((room < 0) & (room > -SLACK / 2))).detach()
