"""Choose a basin: an evolutionary search over rough trajectories.

Founders dash to random goals and climb briefly. Each generation then changes the best trajectory so
far in a few random ways, and climbs again. Islands do this side by side, and so end in different
basins. All links share the random numbers, so a link's plan does not depend on its batch.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .grid import Grid
from .links import Links
from .score import rates_and_gradients
from .starts import hold_still
from .sweep import climb

_NUDGE = 0.02  # wavelengths
TUNE = {
    "pace": 1.0,
    "radius": 0.5,
    "swap": 0.15,
    "late": 0.25,
    "near": 0.4,
    "two": 0.3,
    "power": 0.7,
    "here": 0.6,
}


@dataclass(frozen=True)
class Effort:
    islands: int
    founders: int  # of each island
    generations: int
    children: int  # of each island in each generation
    sweeps: int  # that a newcomer climbs before it is judged


def pace_of(links: Links, offsets: Tensor, power: float) -> Tensor:
    """The inverse of each panel's typical curvature, (B, 2), near layouts (B, S, M, 2) from the start.

    It is the step, in wavelengths per unit of gradient, that would just reach a peak.
    """
    count, antennas = offsets.shape[1:3]
    turns = np.random.default_rng(0).random((count, 1, antennas)) + np.array([0, 0, 0.25])[:, None]
    nudges = _NUDGE * np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], -1)
    nudges[:, 0] = 0
    layouts = (links.start[:, None].to(offsets.dtype) + offsets)[:, :, None] + torch.from_numpy(nudges).to(offsets)
    gradient = rates_and_gradients(links, layouts.flatten(1, 2))[1].view_as(layouts)
    change = (gradient[:, :, 1:] - gradient[:, :, :1]).square()
    squares = (change[:, :, 0] + change[:, :, 1]).flatten(2)
    by_panel = torch.stack([squares[..., 2 * p.start : 2 * p.stop].mean(2) * 2 for p in links.panels], 1)
    curvature = by_panel.pow(power / 2).mean(2).pow(1 / power) / _NUDGE
    # A panel that hardly matters would otherwise be driven by rounding errors.
    return 1 / torch.maximum(curvature, 1e-3 * curvature.amax(1, keepdim=True)).double().clamp_min(1e-12)


def top(points: Tensor, score: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The `count` best candidates of each row, best first: points (rows, S, ...) and scores (rows, S)."""
    score = score.nan_to_num(-math.inf)
    score, order = (
        score.max(1, keepdim=True) if count == 1 else score.sort(dim=1, descending=True, stable=True)
    )
    rows = torch.arange(len(score), device=score.device)[:, None]
    return points[rows, order[:, :count]], score[:, :count]


def random_goals(links: Links, radius: float, count: int, seed: int, dtype: torch.dtype) -> Tensor:
    """Goals in the region within `radius` of each start, and measured from it, (B, count, M, 2)."""
    offsets = _disc(np.random.default_rng([seed, 0]), (count, links.start.shape[1]))
    return _inside(links, (radius * torch.from_numpy(offsets)).to(links.start.device, dtype)[None])


def search_radius(links: Links, grid: Grid) -> float:
    """Of the goals worth trying. One that takes the whole duration to reach earns nothing."""
    reach = float(grid.stride.sum())
    return min(reach * (1 if len(grid) == 2 else 1.3 * TUNE["radius"]), 0.75 * links.limits.region_side)


def search(
    links: Links, grid: Grid, effort: Effort, seed: int, dtype: torch.dtype, given: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Each island's best points (B, islands, K + 1, M, 2) on a polyline, and their scores (B, islands).

    `given` points, (B, S, K + 1, M, 2), join the founders of the first island.
    """
    radius, islands = search_radius(links, grid), effort.islands

    pace = TUNE["pace"] * pace_of(links, random_goals(links, radius, 6, seed, dtype), 0.5)

    def judge(points: Tensor) -> tuple[Tensor, Tensor]:
        points, score = climb(links, grid, hold_still(links, grid, points), pace, effort.sweeps)
        points, score = top(
            points.view(len(links) * islands, -1, *points.shape[2:]), score.view(len(links) * islands, -1), 1
        )
        return points.view(len(links), islands, *points.shape[2:]), score.view(len(links), islands)

    founders = random_goals(links, radius, islands * effort.founders, seed, dtype)
    founders = founders[:, :, None].expand(-1, -1, len(grid), -1, -1)
    if given is not None:
        padding = -given.shape[1] % islands
        founders = torch.cat([given, given[:, :1].expand(-1, padding, -1, -1, -1), founders], 1)
    best, score = judge(founders)
    for generation in range(effort.generations):
        shape = islands, effort.children, len(grid), links.n_tx, links.n_rx
        source, keep, shift = _mutations(seed, generation, shape, links.movable, radius)
        children = best.flatten(1, 3).index_select(1, source.to(best.device)).view(len(links), *shift.shape)
        children = torch.addcmul(shift.to(best), children, keep.to(best))
        best, score = judge(_inside(links, children))
    return best, score


def _disc(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Points of the unit disc, (*shape, 2), denser near the centre."""
    length, turn = np.moveaxis(random.random((*shape, 2)), -1, 0)
    return length[..., None] ** TUNE["power"] * np.stack(
        [np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)], -1
    )


def _inside(links: Links, offsets: Tensor) -> Tensor:
    """Offsets from the start, (B, ..., M, 2), mirrored at the region's edges."""
    side = links.limits.region_side
    start = links.start.to(offsets.dtype).view(len(links), *[1] * (offsets.ndim - 3), -1, 2)
    return (side - start) - (side - (start + offsets).abs()).abs()


@lru_cache(maxsize=1024)
def _mutations(
    seed: int, generation: int, shape: tuple[int, ...], movable: tuple[bool, bool], radius: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Children as `keep` · parent[source] + `shift`. Each island's first child is its parent."""
    islands, children, points, n_tx, n_rx = shape
    random = np.random.default_rng([seed, 1, generation])
    panels = [p for p, free in zip((range(n_tx), range(n_tx, n_tx + n_rx)), movable, strict=True) if free]
    order = iter(
        np.concatenate([random.permutation(np.concatenate(panels)) for _ in range(2 * islands * children)])
    )
    source = np.arange(islands * points * (n_tx + n_rx)).reshape(islands, 1, points, -1).repeat(children, 1)
    keep, shift = np.ones((*source.shape, 2)), np.zeros((*source.shape, 2))
    for child in np.ndindex(islands, children):
        for _ in range((1 + (random.random() < TUNE["two"])) if child[1] else 0):
            antenna, kind = next(order), random.random()
            others = [other for panel in panels if antenna in panel for other in panel if other != antenna]
            legs = slice(None)
            if random.random() < TUNE["late"] and points > 2:
                split = random.integers(2, points)
                legs = slice(split, None) if random.random() < 0.6 else slice(None, split)
            if kind < TUNE["swap"] and others:
                pair = [antenna, random.choice(others)]
                source[child][:, pair] = source[child][:, pair[::-1]]
            elif kind < TUNE["swap"] + TUNE["near"]:
                shift[child][legs, antenna] = min(radius, 1.0) * TUNE["here"] * 1.5 * _disc(random, ())
            else:
                keep[child][legs, antenna], shift[child][legs, antenna] = 0, radius * _disc(random, ())
    keep, shift = (value.reshape(islands * children, *value.shape[2:]) for value in (keep, shift))
    return torch.from_numpy(source.ravel()), torch.from_numpy(keep), torch.from_numpy(shift)
