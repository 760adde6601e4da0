"""The random draws of a search. All links share them, so a link's plan does not depend on its batch."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ...core.links import Links
from ...engines.evolution import Mutations, inside
from ...model.limits import Radii, constant
from ...model.panel import Panel
from .. import tuning
from ..tuning import Budget


def random_goals(links: Links, radii: Radii, count: int, seed: int, dtype: torch.dtype) -> Tensor:
    """Layouts in the region within `radii` of the start, and measured from it, (B, count, 1, M, 2)."""
    offsets = _random_offsets(seed, count, links.panels, radii)
    return inside(links, constant(offsets, links.start).to(dtype))


def _per_antenna(panels: tuple[Panel, ...], radii: Radii) -> np.ndarray:
    return np.repeat(radii, [panel.count for panel in panels], 0)


def _disc(random: np.random.Generator, *shape: int) -> np.ndarray:
    """Points of the unit disc, (*shape, 2), denser near the centre."""
    length, turn = np.moveaxis(random.random((*shape, 2)), -1, 0)
    return length[..., None] ** tuning.CENTRE_BIAS * heading(turn)


def heading(turns: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], -1)


@lru_cache(maxsize=256)
def _random_offsets(seed: int, count: int, panels: tuple[Panel, ...], radii: Radii) -> Tensor:
    radius = _per_antenna(panels, radii)
    scale = np.random.default_rng([seed, 2]).uniform(0.3, 1, (count, 1, 1, 1))  # some layouts stay near
    return torch.from_numpy(radius * scale * _disc(np.random.default_rng([seed, 0]), count, 1, len(radius)))


@lru_cache(maxsize=256)
def mutations(
    budget: Budget, points: int, panels: tuple[Panel, ...], radii: Radii, seed: int, charged: bool = False
) -> Mutations:
    """For candidates of so many points. They reach as far as `radii`.

    A child swaps two antennas' routes, or shifts or redraws one antenna's, in whole or in part. Where motion
    is `charged` for, it may also leave one at its start.
    """
    antennas, radius = range(panels[-1].antennas.stop), _per_antenna(panels, radii)
    free = [antennas[panel.antennas] for panel in panels if panel.movable] or [antennas]
    shape = budget.generations, budget.children, budget.islands, points, len(antennas)
    source, keep, shift = np.broadcast_to(antennas, shape).copy(), np.ones((*shape, 2)), np.zeros((*shape, 2))

    def mutate(child: tuple[int, ...], antenna: int, random: np.random.Generator) -> None:
        kind, part = random.random(), slice(None)
        others = [other for panel in free if antenna in panel for other in panel if other != antenna]
        if points > 2 and random.random() < tuning.PARTIAL_MUTATION:
            split = random.integers(2, points)
            part = slice(split, None) if random.random() < 0.6 else slice(None, split)
        if charged and random.random() < tuning.STAY:
            keep[child][:, antenna], shift[child][:, antenna] = 0, 0
        elif kind < tuning.SWAP and others and radius[antenna].all():
            pair = [antenna, random.choice(others)]
            source[child][:, pair] = source[child][:, pair[::-1]]
        elif kind < (tuning.SHIFT_ROUTE if points > 2 else tuning.SHIFT_GOAL):
            shift[child][part, antenna] = radius[antenna].clip(max=1) * _disc(random)
        else:
            keep[child][part, antenna], shift[child][part, antenna] = 0, radius[antenna] * _disc(random)

    for generation in range(budget.generations):
        random = np.random.default_rng([seed, 1, generation])
        for island in range(budget.islands):
            orders = [random.permutation(np.concatenate(free)) for _ in range(2 * budget.children)]
            turns = iter(np.concatenate(orders))
            for number in range(1, budget.children):
                for _ in range(1 + (random.random() < tuning.SECOND_MUTATION)):
                    mutate((generation, number, island), next(turns), random)
    return Mutations(*map(torch.from_numpy, (source.astype(np.int64), keep, shift)))
