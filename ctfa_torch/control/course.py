"""The motion that the antennas will make unless a better one is found.

It keeps the limits at every instant and ends at rest. It gives way only to other such motion from the same
state, so a way to brake is always at hand, whatever the pilots say.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..core.links import Links
from ..engines.engine import Engine
from ..model.limits import Limits
from ..model.motion import integrate
from ..model.panel import SLACK, TOLERANCE
from ..solvers.starts import restore
from .horizon import Horizon, along_time

_WORTH_MOVING = 3e-4  # share of the objective by which a new course must beat the old


@dataclass
class Course:
    """Of B links, from now on."""

    position: np.ndarray  # wavelengths, (B, samples of the longest horizon, M, 2)
    velocity: np.ndarray  # wavelengths/s

    def advance(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Give out the positions and velocities of so many steps, and shift the rest to the front."""
        move = self.position[:, : steps + 1].copy(), self.velocity[:, : steps + 1].copy()
        later = np.minimum(np.arange(self.position.shape[1]) + steps, self.position.shape[1] - 1)
        self.position, self.velocity = self.position[:, later], self.velocity[:, later]
        return move

    def brake(self, links: Links) -> int:
        """Stop as soon as the limits allow, and say how many steps that takes. `links` start here."""
        quick = links.with_swerves().rest()
        safe = (links.limits.worst_excess(*quick, substeps=16) <= SLACK).numpy()
        safe &= ~quick.velocity[:, -1].any((1, 2)).numpy()
        self.position[safe], self.velocity[safe] = quick.position.numpy()[safe], quick.velocity.numpy()[safe]
        return int(np.flatnonzero(self.velocity.any((0, 2, 3))).max(initial=0)) + 1

    def is_safe(self, limits: Limits) -> bool:
        """Whether it is all that it should be, as one from a file may not."""
        if not len(self.position):
            return True
        position, velocity = torch.from_numpy(self.position), torch.from_numpy(self.velocity)
        joined = torch.allclose(integrate(position[:, 0], velocity, limits.step), position, rtol=0, atol=1e-7)
        return joined and bool((limits.worst_excess(position, velocity, substeps=16) <= TOLERANCE).all())

    def offer(
        self,
        engine: Engine,
        horizon: Horizon,
        routes: np.ndarray,
        weights: np.ndarray,
        may_change: np.ndarray,
        must_change: np.ndarray,
    ) -> None:
        """Make routes, (B, routes, K + 1, M, 2), feasible, and take the best where it beats the old course.

        Args:
            weights: Of the objective at the horizon's `judged` samples, (B, those).
            may_change, must_change: Which links may take a route, and which do at any price, (B,).
        """
        limits = horizon.limits
        points, feasible = (each.numpy() for each in restore(engine, horizon.grid, torch.from_numpy(routes)))
        now = np.stack([self.position[:, 0], self.velocity[:, 0]], 1)[:, None].repeat(points.shape[1], 1)
        known = np.concatenate([now, points], 2)
        # A panel that may not move, or whose restoration has failed, stays on its old course.
        good = (feasible & limits.movable).repeat([panel.count for panel in limits.panels], 2)[
            :, :, None, :, None
        ]

        old = self.position[:, None, horizon.judged]
        layouts = np.where(good, along_time(horizon.sampling[0, horizon.judged], known), old)
        layouts = np.concatenate([layouts, old], 1, dtype=routes.dtype)
        slots = torch.from_numpy(layouts.reshape(len(layouts), -1, *layouts.shape[3:]))
        values = engine.values(slots, horizon.judged_times).numpy().reshape(layouts.shape[:3])
        worth = (values * weights[:, None]).sum(2)
        if engine.links.motion_cost is not None:
            first = self.position[:, None, :1].repeat(layouts.shape[1], 1)
            worth -= np.asarray(engine.links.cost_of(torch.from_numpy(np.concatenate([first, layouts], 2))))
        worth, least = np.fmax(worth[:, :-1], -np.inf), worth[:, -1] + _WORTH_MOVING * np.abs(worth[:, -1])
        links = np.flatnonzero(may_change & (worth.max(1) > least) | must_change)

        best = links, worth.argmax(1)[links]
        held = np.minimum(np.arange(self.position.shape[1]), limits.steps)
        motion = np.stack([self.position, self.velocity])
        for matrix, own in zip(horizon.sampling, motion, strict=True):
            own[links] = np.where(good[best], along_time(matrix, known[best])[:, held], own[links])
        self.position, self.velocity = motion  # together, so that Ctrl-C leaves a course to stop on
