"""Bring antennas to a stop where braking on a straight line would hit a wall or a neighbour.

They must then swerve, or make way for each other. Each round solves a second-order cone programme for the
shortest such motion, with the spacing replaced by tangent planes at the round before. Planners often leave
no more room than full braking needs, so this takes an exact solver and keeps no margin.
"""

import math

import clarabel
import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ..model.bound import Bound
from ..model.limits import Limits
from ..model.motion import integrate
from ..model.panel import SLACK, Panel

_STOPPING_TIMES = 3  # the manoeuvre may take so many times as long as straight braking
_ROUNDS = 8
_PIECES = 1, 4  # into which a step is cut; more tangent planes follow a tighter curve round a neighbour
_NEAR = 0.25  # wavelengths; a limit that is further off is left out of a round
_PENALTY = 1e4  # on the worst overlap, against the length of the paths


def swerve(limits: Limits, start: Tensor, straight: Tensor) -> Tensor | None:
    """Velocities of one link's panel that keep the limits and stop if there is time, or `None`.

    Args:
        limits: Of that panel alone.
        start: Wavelengths, (antennas, 2), on the CPU.
        straight: The velocities of straight braking, in wavelengths/s, (N + 1, antennas, 2). The result
            has the same shape.
    """
    (panel,) = limits.panels
    if _must_hit_a_wall(limits, panel, start, straight[0]):
        return None
    steps = min(limits.steps, _STOPPING_TIMES * (int(straight.any((1, 2)).sum()) + 1))
    braking = straight[: steps + 1].numpy()
    for pieces in _PIECES:
        programme = _Programme(limits, panel, start.numpy(), braking[0], steps, pieces)
        # Planes at the start keep the antennas in order. Those along a coasting motion let them pass.
        for guess in braking, 0 * braking, braking[:1].repeat(steps + 1, 0):
            least = math.inf
            for _ in range(_ROUNDS):
                guess, overlap = programme.solve(guess)
                velocity = torch.cat([torch.from_numpy(guess), torch.zeros_like(straight[steps + 1 :])])[None]
                if limits.worst_excess(integrate(start[None], velocity, limits.step), velocity, 16) <= SLACK:
                    return velocity[0]
                if not overlap < 0.98 * least:
                    break
                least = overlap
    return None


def _must_hit_a_wall(limits: Limits, panel: Panel, start: Tensor, velocity: Tensor) -> bool:
    """Whether even full braking along one axis leaves the region. That spares the search."""
    most = start.new_tensor(panel.acceleration[:2]).clamp_min(1e-30)
    time = (velocity.abs() / most).clamp_max(limits.duration)
    end = start + (velocity - velocity.sign() * most * time / 2) * time
    return bool(((end < -SLACK) | (end > start.new_tensor(panel.region) + SLACK)).any())


class _Programme:
    """Its variables are the positions and the velocities at each sample, each speed, and the worst overlap.

    Expressions are sparse matrices on them. A vector takes two rows, in the order (instant, antenna, axis).
    """

    def __init__(
        self, limits: Limits, panel: Panel, start: np.ndarray, first: np.ndarray, steps: int, pieces: int
    ) -> None:
        self.panel, self.start, self.first, self.step = panel, start, first, limits.step
        width, size = start.size, (steps + 1) * start.size
        self.size, self.stops = size, limits.end_at_rest or steps < limits.steps
        variables = sparse.eye_array(2 * size + size // 2 + 1, format="csr")
        position, velocity = variables[:size], variables[size : 2 * size]
        speed, self.overlap = variables[2 * size : -1], variables[-1:]
        before, after = velocity[:-width], velocity[width:]

        locked = np.flatnonzero(~np.tile(panel.free, size // 2 - panel.count))
        moves = position[width:] - position[:-width] - (before + after) * (limits.step / 2)
        zero = [moves, after[locked]]
        if self.stops:
            zero.append(velocity[-width:][np.flatnonzero(np.tile(panel.free, panel.count))])
        fixed = sparse.vstack([position[:width], velocity[:width], *zero])
        known = np.r_[start.ravel(), first.ravel(), np.zeros(fixed.shape[0] - 2 * width)]
        self.blocks = [
            (fixed, known, [clarabel.ZeroConeT(len(known))]),
            _within(after, panel.speed),
            _within((after - before) / limits.step, panel.acceleration),
            _cones(velocity, speed, 0.0),
        ]
        # Later travel costs more, so the antennas stop as soon as they can.
        lateness = np.linspace(1, 2, steps + 1).repeat(panel.count)
        self.cost = np.r_[np.zeros(2 * size), lateness * limits.step, _PENALTY]

        def corner(a: float, b: float) -> sparse.csr_array:
            """A Bézier point of the part of each step between the shares a and b."""
            return position[:-width] + limits.step * (before * (a + b - a * b) + after * (a * b)) / 2

        shares = [(piece / pieces, (piece + 1) / pieces) for piece in range(pieces)]
        ends = [(a, a) for a, _ in shares] + shares + [(b, b) for _, b in shares]
        self.corners = sparse.vstack([corner(a, b) for a, b in ends], format="csr")  # (3, arcs, antennas, 2)

    def solve(self, guess: np.ndarray) -> tuple[np.ndarray, float]:
        """The next velocities, (steps + 1, antennas, 2), and their worst overlap with the planes."""
        settings, count = clarabel.DefaultSettings(), len(self.cost)
        settings.verbose, settings.max_threads = False, 1
        rows, bounds, cones = zip(*self.blocks, self._planes(guess), strict=True)
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)),
            self.cost,
            sparse.csc_matrix(sparse.vstack(rows)),
            np.concatenate(bounds),
            [cone for block in cones for cone in block],
            settings,
        ).solve()
        velocity = np.nan_to_num(found.x[self.size : 2 * self.size]).reshape(guess.shape) * self.panel.free
        # Zeros are made exact, so that the baselines know when an antenna has stopped.
        noise = 1e-6 * min(self.panel.max_speed, self.panel.max_acceleration * self.step)
        velocity[np.abs(velocity) < noise] = 0
        velocity[0] = self.first
        return velocity, found.x[-1]

    def _planes(self, guess: np.ndarray) -> tuple:
        """The walls, and for each arc and pair one plane beyond which its three Bézier points must lie."""
        count, region = self.panel.count, self.panel.region
        position = self.start + (guess.cumsum(0) - (guess + guess[0]) / 2) * self.step
        at = self.corners[:, : 2 * self.size] @ np.r_[position.ravel(), guess.ravel()]
        at = at.reshape(3, -1, count, 2)
        rows = np.arange(at.size).reshape(at.shape)
        movable = np.ones((*at.shape[:2], 1), bool)
        movable[:2, 0] = False  # the start fixes these

        low, high = (
            rows[(room < _NEAR) & movable[..., None] & self.panel.free] for room in (at, region - at)
        )
        i, j = np.triu_indices(count, 1)
        apart = at[:, :, i] - at[:, :, j]
        last = np.concatenate([apart[1, :1], apart[2, 1:]])
        normal = np.broadcast_to(_towards_nearest(apart[0], last), apart.shape)
        near = ((normal * apart).sum(-1) < self.panel.min_distance + _NEAR) & movable
        near &= self.panel.min_distance > 0
        gaps = self.corners[rows[:, :, i][near].ravel()] - self.corners[rows[:, :, j][near].ravel()]
        gaps = sparse.diags_array(normal[near].ravel()).tocsr() @ gaps

        planes = sparse.vstack([-self.corners[low], self.corners[high], -gaps[::2] - gaps[1::2]])
        spacing = np.full(near.sum(), -self.panel.min_distance)
        bounds = np.r_[np.zeros(len(low)), np.array(region)[high % 2], spacing, 0]
        eased = planes - self.overlap[np.zeros(planes.shape[0], int)]
        return sparse.vstack([eased, -self.overlap]), bounds, [clarabel.NonnegativeConeT(len(bounds))]


def _towards_nearest(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Unit vectors, (..., 2), towards the point of a segment that is nearest the origin."""
    chord = last - first
    share = -(first * chord).sum(-1, keepdims=True) / (np.square(chord).sum(-1, keepdims=True) + 1e-30)
    nearest = first + share.clip(0, 1) * chord
    return nearest / (np.linalg.norm(nearest, axis=-1, keepdims=True) + 1e-30)


def _within(vectors: sparse.csr_array, bound: Bound) -> tuple:
    """Clarabel's rows, right-hand side and cones that keep vectors within a bound."""
    if bound.round:
        return _cones(vectors / bound.x, 0 * vectors[::2], 1.0)
    scale = np.tile([1 / (most or math.inf) for most in bound[:2]], vectors.shape[0] // 2)
    shares = sparse.diags_array(scale) @ vectors
    return (
        sparse.vstack([shares, -shares]),
        np.ones(2 * len(scale)),
        [clarabel.NonnegativeConeT(2 * len(scale))],
    )


def _cones(vectors: sparse.csr_array, radii: sparse.csr_array, extra: float) -> tuple:
    """The same for: each vector's length is at most its radius plus `extra`."""
    count = radii.shape[0]
    rows = sparse.vstack([radii, vectors[::2], vectors[1::2]], format="csr")
    by_cone = np.arange(3 * count).reshape(3, count).T.ravel()
    return -rows[by_cone], np.tile([extra, 0, 0], count), [clarabel.SecondOrderConeT(3)] * count
