"""Static layouts: the best places to stand, with no regard to the way there."""

from dataclasses import replace

import torch
from torch import Tensor

from .grid import layout
from .links import Links
from .score import rates
from .search import Effort, Improve, evolve, pace_of, random_goals, top
from .starts import hold_still
from .sweep import climb, settle

_EFFORT = Effort(islands=8, founders=16, generations=8, children=12, sweeps=14)


def layout_climber(links: Links, within: float, probes: Tensor, sweeps: int) -> Improve:
    """Moves layouts uphill, to at most `within` wavelengths from the start, and scores them by their rate.

    `probes` are typical layouts, (B, S, 1, M, 2), which set the step.
    """
    grid, pace = layout(within), pace_of(links, probes, order=0.5)

    def improve(goals: Tensor) -> tuple[Tensor, Tensor]:
        points, rate = climb(links, grid, hold_still(links, grid, goals), pace, sweeps)
        return points[:, :, 1:], rate

    return improve


def best_layouts(
    links: Links, radius: float, seed: int, given: Tensor | None = None, effort: Effort = _EFFORT
) -> tuple[Tensor, Tensor]:
    """Feasible layouts (B, S, M, 2) with each antenna within `radius` of its start, and their rates (B, S).

    Lengths are in wavelengths. The best comes first, and the start itself is among them. `given`
    layouts, (B, any, M, 2), join the search.
    """
    links = replace(links, start_velocity=torch.zeros_like(links.start), in_motion=False)
    side, start = links.limits.region_side, links.start[:, None]
    within, spread = min(radius, 2 * side), min(radius, 0.7 * side)
    grid, dtype = layout(within), torch.float32 if side <= 32 else torch.float64
    founders = random_goals(links, spread, effort.islands * effort.founders, seed, dtype)
    improve = layout_climber(links, within, founders[:, :6], effort.sweeps)
    if given is not None:
        founders = torch.cat([(given - start).to(dtype)[:, :, None], founders], 1)
    points, _ = evolve(links, founders, improve, effort, spread, seed)
    points, settled = settle(
        links, grid, climb(links, grid, points, pace_of(links, points, order=6) / 2, 100)[0]
    )
    found = torch.cat(
        [start, start + torch.where(links.per_antenna(settled)[..., None], points[:, :, 1], 0)], 1
    )
    return top(found, rates(links, found), found.shape[1])
