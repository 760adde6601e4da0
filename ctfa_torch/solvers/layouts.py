"""Static layouts: the best places to stand, with no regard to the way there."""

from dataclasses import replace

import torch
from torch import Tensor

from .grid import layout
from .links import Links
from .score import rates
from .search import Effort, pace_of, search, top
from .sweep import climb, settle

_EFFORT = Effort(islands=8, founders=16, generations=8, children=12, sweeps=12)


def best_layouts(
    links: Links, radius: float, seed: int, given: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Feasible layouts (B, S, M, 2) with each antenna within `radius` of its start, and their rates (B, S).

    Lengths are in wavelengths. The best comes first, and the start itself is among them. `given`
    layouts, (B, any, M, 2), join the search.
    """
    links = replace(links, start_velocity=torch.zeros_like(links.start))
    side, start = links.limits.region_side, links.start[:, None]
    grid, dtype = layout(min(radius, 2 * side)), torch.float32 if side <= 32 else torch.float64
    if given is not None:
        given = (given - start).to(dtype)[:, :, None].expand(-1, -1, 2, -1, -1)
    points, _ = search(links, grid, _EFFORT, seed, dtype, given)
    pace = 0.5 * pace_of(links, points[:, :, 1], 6)
    points, settled = settle(links, grid, climb(links, grid, points, pace, 100)[0])
    found = start + torch.where(links.per_antenna(settled)[..., None], points[:, :, 1], 0)
    found = torch.cat([start, found], 1)
    return top(found, rates(links, found), found.shape[1])
