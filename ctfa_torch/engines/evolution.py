"""An evolutionary search over layouts or routes, in tensor operations. csrc/evolution.hpp is its counterpart.

A population ascends briefly, and its best member survives. Each generation then mutates the survivor in a
few ways, and ascends again. Islands do this side by side, and so end in different basins.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.links import Links
from ..model.limits import constant


class Mutations(NamedTuple):
    """How all links breed, on the CPU. Each is (generations, children, islands, points, M, ...).

    An antenna's move from its start becomes `shift` plus `keep` times the way to its parent's `source`.
    """

    source: Tensor
    keep: Tensor  # (..., 2)
    shift: Tensor  # wavelengths, (..., 2)


def evolve(
    links: Links, population: Tensor, improve: Callable[[Tensor], tuple[Tensor, Tensor]], mutations: Mutations
) -> tuple[Tensor, Tensor]:
    """As `Engine.evolve`, where `improve` moves candidates uphill and scores them."""
    islands, count = mutations.source.shape[2], population.shape[1]

    def select(candidates: Tensor) -> tuple[Tensor, Tensor]:
        points, score = improve(candidates)
        if islands == 1:
            return top(points, score, 1)
        score, best = score.nan_to_num(-math.inf).unflatten(1, (-1, islands)).max(1)
        return _pick(points, best * islands + _numbers(islands, best.device)), score

    if count % islands:
        population = population.index_select(1, _numbers(count + -count % islands, population.device) % count)
    best, score = select(population)
    for generation in range(len(mutations.source)):
        source, keep, shift = (constant(value, best)[generation] for value in mutations)
        start = links.start.to(best.dtype)[:, None, None]
        parents = (start + best)[:, None].take_along_dim(source[None, ..., None], 4)
        best, score = select(inside(links, (shift + keep * (parents - start[:, None])).flatten(1, 2)))
    return best, score


def top(candidates: Tensor, score: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Each link's `count` best of candidates (B, S, ...) with scores (B, S), best first."""
    if count == 1:
        score, best = score.nan_to_num(-math.inf).max(1, keepdim=True)
        return _pick(candidates, best), score
    score, order = score.nan_to_num(-math.inf).sort(dim=1, descending=True, stable=True)
    return _pick(candidates, order[:, :count]), score[:, :count]


def inside(links: Links, offsets: Tensor) -> Tensor:
    """Offsets from the start, (B, S, K, M, 2), mirrored at the region's edges, and in order on a line."""
    side, start = links.limits.each("region", offsets), links.start.to(offsets.dtype)[:, None, None]
    offsets = (side - start) - (start + offsets).abs_().sub_(side).abs_()
    for panel in links.panels:
        if (line := panel.line) is None:
            continue
        if panel.rail is not None:
            offsets[..., panel.antennas, 1 - line] = 0
        across = panel.region[1 - line]
        if (across == 0 or across < panel.min_distance) and panel.count > 1:
            own, origin = offsets[..., panel.antennas, line], start[..., panel.antennas, line]
            rank = origin.argsort().argsort().expand_as(own)
            own.copy_((origin + own).sort().values.gather(-1, rank) - origin)
    return offsets


def _pick(candidates: Tensor, index: Tensor) -> Tensor:
    """`candidates[b, index[b]]` for every link b."""
    return candidates[_numbers(index.shape[0], index.device, 1), index]


@lru_cache(maxsize=64)
def _numbers(count: int, device: torch.device, *more_axes: int) -> Tensor:
    return torch.arange(count, device=device).view(count, *more_axes)
