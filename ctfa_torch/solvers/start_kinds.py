"""Links need grids of their own if they start in motion or in a row that spans its region, or pay to move."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.links import Links
from ..model.panel import Panel

_SPANNING = 1.1  # a region that is at most so many times as long as a row leaves it no room


def by_kind_of_start(links: Links) -> list[tuple[Tensor | slice, Links]]:
    """Groups of links whose limits say how they start, each with its index, in order of their first links.

    So a link's plan does not depend on how the others of its batch start.
    """
    if links.motion_cost is None or (charged := links.motion_cost > 0).all():
        return _by_start(links)
    groups: list[tuple[Tensor, Links]] = []
    for pays in charged.unique().tolist():
        rows = (charged == pays).nonzero()[:, 0]
        some = links.select(rows) if pays else links.select(rows).free_to_move()
        groups += [(rows[index], own) for index, own in _by_start(some)]
    return [*sorted(groups, key=lambda group: int(group[0][0]))]


def _by_start(links: Links) -> list[tuple[Tensor | slice, Links]]:
    short = [(panel, axis) for panel in links.panels for axis in (0, 1) if _can_span(panel, axis)]
    if not (links.in_motion or short):
        return [(slice(None), links)]
    moving = links.start_velocity.any((1, 2))
    cramped = torch.zeros_like(moving)
    for panel, axis in short:
        cramped |= _longest_row(links.start, panel, axis) * _SPANNING >= panel.region[axis]
    kinds, groups = list(zip(moving.tolist(), cramped.tolist(), strict=True)), []
    for flying, spans in dict.fromkeys(kinds):
        index = ((moving == flying) & (cramped == spans)).nonzero()[:, 0]
        limits = replace(links.limits, flying_start=flying, cramped=spans)
        groups.append((index, replace(links.select(index), limits=limits, in_motion=flying)))
    return groups


def _can_span(panel: Panel, axis: int) -> bool:
    row = (panel.count - 1) * panel.min_distance
    holds_two = panel.region[axis] >= panel.min_distance * (1 - 1e-6)
    return panel.free[axis] and holds_two and not panel.packed and row * _SPANNING >= panel.region[axis]


def _longest_row(start: Tensor, panel: Panel, axis: int) -> Tensor:
    """The length, (B,), that the most antennas which stand abreast along an axis need."""
    across = start[:, panel.antennas, 1 - axis]
    abreast = (across[:, :, None] - across[:, None]).abs() < panel.min_distance / 2
    return (abreast.sum(2).amax(1) - 1) * panel.min_distance
