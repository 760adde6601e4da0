"""Data sets. Each split is a sharded result folder, so it is versioned and a rerun only fills its gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..core.problem import STARTS, Problem
from ..core.solution import Solution
from ..learn.features import waypoint_times
from ..model.antennas.element import with_patterns
from ..model.channels.far_field import FarField
from ..model.errors import InputError
from ..solvers.admm.grid import interpolate
from .draws import DRAWS_VERSION, draw
from .hyperparameters import Hyperparameters

SHARD = 32  # links; the built-in ones change their antennas and limits from shard to shard
_MOST_HELD_OUT = 320  # links in the validation split, and in the test split
_MOST_PASSES = 24  # over the labelled links; more would learn a few of them by heart


class Labelled(NamedTuple):
    """Links that share their limits, with what the teacher made of them."""

    problem: Problem
    route: Tensor  # the teacher's waypoints, (2, K, M, 1, B)
    throughput: Tensor  # the teacher's, bit/Hz, (B,)
    fixed_throughput: Tensor

    @classmethod
    def of(cls, solution: Solution) -> Self:
        links, position = Links.of(solution.problem), Plan.of(solution).position
        route = interpolate(position, links.limits.times, waypoint_times(links.limits)) - links.start[:, None]
        route = route.float().permute(3, 1, 2, 0)[:, :, :, None].contiguous()
        return cls(solution.problem, route, solution.throughput, solution.fixed_throughput)

    def mirrored(self) -> Self:
        """The same links and routes with x reversed, which are as good an example."""
        problem, flip = self.problem, torch.tensor([-1, 1])
        changes: dict[str, Any] = {name: math.pi - getattr(problem, name) for name in ("phi_t", "phi_r")}
        changes |= {name: getattr(problem, name) * flip for name in STARTS}
        for name in "start_tx", "start_rx":
            changes[name][..., 0] += problem.region_side
        # Phases count from the region's corner, which has moved to the other side.
        corner = problem.theta_t.new_tensor([problem.region_side / problem.wavelength, 0]).expand(
            len(problem), 2
        )
        changes["path_response"] = FarField.of(with_patterns(vars(problem))).about(corner, corner)
        changes |= {"pattern_tx": None, "pattern_rx": None}  # they are in Σ now, and need not be symmetric
        return self._replace(
            problem=problem.replace(**changes), route=self.route * flip[:, None, None, None, None]
        )


@dataclass(frozen=True)
class Drawn:
    """One split of the built-in links, as a source for `solve_sharded` with shards of `SHARD`."""

    links: int
    split: str
    options: Hyperparameters

    def __len__(self) -> int:
        return self.links

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        return partial(draw, last - first, self.options.seed, self.split, first // SHARD, self.options.arrays)

    def describe(self) -> dict[str, Any]:
        arrays = [list(pair) for pair in self.options.arrays]
        return {"draws": DRAWS_VERSION, "seed": self.options.seed, "split": self.split, "antennas": arrays}


class TrainingData:
    """The links of one training run: built-in ones, or the user's own."""

    def __init__(
        self, options: Hyperparameters, own: Problem | None = None, most_held_out: int = _MOST_HELD_OUT
    ) -> None:
        self.options, held_out = options, min(options.labels // 4, most_held_out)
        self.own: Problem | None = None  # the user's training links, labelled or not
        self.to_label: dict[str, Problem | Drawn]
        if own is None:
            sizes = {"training": options.labels, "validation": held_out, "test": held_out}
            self.to_label = {split: Drawn(links, split, options) for split, links in sizes.items()}
            return
        valid = Links.of(own).solvable().nonzero()[:, 0].numpy()
        if len(valid) < 3:
            raise InputError(f"There are {len(valid)} valid links; give at least 3, one for each split.")
        order = np.random.default_rng(options.seed).permutation(valid)
        held_out = min(held_out, math.ceil(len(valid) / 10))
        validation, test, training = (part.tolist() for part in np.split(order, [held_out, 2 * held_out]))
        self.own = own[training]
        self.to_label = {
            "training": self.own[: options.labels],
            "validation": own[validation],
            "test": own[test],
        }

    @property
    def fitted_options(self) -> Hyperparameters:
        """The hyperparameters, with no more imitation than the labelled links can bear."""
        most = _MOST_PASSES * math.ceil(len(self.to_label["training"]) / SHARD)
        return replace(self.options, imitation_steps=min(self.options.imitation_steps, most))

    def unlabelled(self, number: int, links: int) -> Problem:
        """Batch `number` of the links that need no teacher. Built-in ones never repeat."""
        if self.own is None:
            antennas = sum(self.options.arrays[number % len(self.options.arrays)])
            links = max(1, min(links, 4 * links // antennas))  # so that all steps cost about the same
            return draw(links, self.options.seed, "fresh", number, self.options.arrays)
        random = np.random.default_rng([self.options.seed, number])
        return self.own[random.integers(len(self.own), size=links).tolist()]
