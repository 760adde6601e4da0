"""Where a baseline goes: the best layout, and which antenna takes which of its places."""

import math
from functools import partial

import torch
from torch import Tensor

from ...core.links import Links
from ...engines.engine import Engine
from ...model.objectives.batch import lowered
from ..search.layouts import Reach, best_layouts
from .straight import longest_move, straight

_NEAR_BEST = 0.01  # share of the best rate by which a goal may fall short
_TIE = 1e-6  # scores that differ by a smaller share are equal
_NOISE = 1e-9
_COST_SHARES = 0.4, 0.8, 1.6  # of the cost, for searches; how long a goal earns depends on the move to it


def best_anywhere(engine: Engine, seed: int) -> Tensor:
    """The layout of the highest mean rate found in the whole region, (B, M, 2)."""
    layouts, value = _candidates(engine, lambda axis: math.inf, seed)
    return _nearest_best(engine.links, layouts, value)


def best_in_reach(engine: Engine, seed: int, hurry: bool) -> Tensor:
    """A goal (B, M, 2) for `straight`, whose rate is within 1% of the best found within reach.

    A channel has many peaks of almost one height. Heading for a far one because it is a hair higher
    would make a weak baseline, so among these the goal is the one whose move carries the most. Where
    the channel changes, no layout stays the best, and the move decides among all that were found. So it
    does where motion has a cost, by what it carries net of that.
    """
    links, limits = engine.links, engine.links.limits
    halted = engine.on(start=links.rest().position[:, -1])
    layouts, value = _candidates(halted, partial(longest_move, limits), seed)
    if not links.static:
        # A layout that is good all the time suits a dash. A slow move may do better with one that ends well.
        ending = halted.on(time=limits.duration)
        layouts = torch.cat([layouts, _candidates(ending, partial(longest_move, limits), seed)[0]], 1)
    if links.static and links.motion_cost is None:
        worthy = value >= lowered(value.amax(1, keepdim=True), _NEAR_BEST)
    else:
        worthy = torch.ones_like(layouts[:, :, 0, 0], dtype=torch.bool)
    rows, columns = worthy.nonzero().unbind(1)
    carried = layouts.new_full(worthy.shape, -torch.inf)
    for row, column in zip(rows.split(len(links)), columns.split(len(links)), strict=True):
        some = engine.select(row)
        plan = straight(some.links, layouts[row, column], hurry)
        carried[row, column] = some.net_throughput(plan.position)
    return _nearest_best(halted.links, layouts, carried)


def _candidates(engine: Engine, reach: Reach, seed: int) -> tuple[Tensor, Tensor]:
    """Good layouts (B, S, M, 2), each with its antennas assigned, and their rates (B, S)."""
    links = engine.links
    if links.motion_cost is not None:  # the search weighs each antenna's own way, so none are swapped
        found = [
            best_layouts(engine.on(motion_cost=share * links.motion_cost), reach, seed)
            for share in _COST_SHARES
        ]
        return torch.cat([layouts for layouts, _ in found], 1), torch.cat([value for _, value in found], 1)
    layouts, value = best_layouts(engine, reach, seed)
    if links.channel.interchangeable and links.objective.interchangeable:
        for panel in (panel for panel in links.panels if panel.movable and panel.line is None):
            own, radius = panel.antennas, min(map(reach, panel.axes))
            layouts[:, :, own] = assign(links.start[:, None, own], layouts[:, :, own], radius)
    return layouts, value


def _nearest_best(links: Links, layouts: Tensor, score: Tensor) -> Tensor:
    tied = score >= lowered(score.amax(1, keepdim=True), _TIE)
    travel = (layouts - links.start[:, None]).square().sum((2, 3))
    nearest = torch.where(tied, travel, torch.inf).argmin(1)
    return layouts.take_along_dim(nearest[:, None, None, None], 1)[:, 0]


def assign(start: Tensor, places: Tensor, radius: float) -> Tensor:
    """One panel's `places`, (..., antennas, 2), in an order that shortens the moves from `start`.

    The rate does not depend on the order. Two antennas swap goals while that lowers the sum of squared
    distances and keeps both within `radius`. No two of them then have to pass each other head on.
    """
    count = places.shape[-2]
    order = torch.arange(count, device=places.device)
    for _ in range(2 * (count - 1)):
        cost = (start[..., :, None, :] - places[..., None, :, :]).square().sum(-1)
        rise = torch.where(cost <= radius**2, cost, torch.inf) - cost.diagonal(dim1=-2, dim2=-1)[..., None]
        change, pair = (rise + rise.mT).flatten(-2).min(-1, keepdim=True)
        pair = torch.where(change < -_NOISE, pair, 0)
        first, second = pair // count, pair % count
        swapped = torch.where(order == first, second, torch.where(order == second, first, order))
        places = places.take_along_dim(swapped[..., None], -2)
    return places
