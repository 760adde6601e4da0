"""The best rate found within reach at each time."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ...engines.engine import Engine
from ...model.panel import PanelAxis
from ..start_kinds import by_kind_of_start
from .layouts import best_layouts, polish

_SEARCHES = 10  # radii that get a full search
_SPEEDS = 8  # levels to which start speeds are rounded up
_CHANGING_SEARCHES = 25  # the same where the channel changes, and its peaks with it
_RADII = 100  # that get a layout of their own, if it does not; a sample between two takes the larger


def reachable_rates(engine: Engine, seed: int, plan: Tensor | None = None) -> Tensor:
    """bit/s/Hz, (B, N + 1). The layouts of `plan`, (B, N + 1, M, 2) in wavelengths, join the search."""
    engine = engine.free_to_move()
    rates = engine.links.start.new_empty(len(engine.links), engine.links.limits.steps + 1)
    for index, links in by_kind_of_start(engine.links):
        rates[index] = _by_speed(replace(engine, links=links), seed, None if plan is None else plan[index])
    return rates


def _by_speed(engine: Engine, seed: int, plan: Tensor | None) -> Tensor:
    links = engine.links
    # Links of one search share their reach, so each is searched with those that start about as fast.
    speed = torch.cat([p.speed.share(links.start_velocity[:, p.antennas]) for p in links.panels], 1).amax(1)
    level, rates = (speed * _SPEEDS).ceil(), links.start.new_empty(len(links), links.limits.steps + 1)
    for value in level.unique().tolist():
        rows = (level == value).nonzero()[:, 0]
        rates[rows] = _search(
            engine.select(rows), value / _SPEEDS, seed, None if plan is None else plan[rows]
        )
    return rates


def _search(engine: Engine, speed: float, seed: int, plan: Tensor | None) -> Tensor:
    """For antennas that start at no more than the share `speed` of their limit."""
    links, limits = engine.links, engine.links.limits

    def reach(sample: int, axis: PanelAxis) -> float:
        # An antenna that starts in motion is as one that began from rest a little earlier.
        lead = speed * axis.max_speed / axis.max_acceleration
        return min(axis.reach(lead + sample * limits.step) - axis.reach(lead), 2**0.5 * limits.loosest.side)

    radii = [limits.per_axis(partial(reach, sample)) for sample in range(limits.steps + 1)]
    growing = radii.index(radii[-1]) if links.static else limits.steps  # after it, nothing changes
    count, searches = (min(growing, _RADII), _SEARCHES) if links.static else (growing, _CHANGING_SEARCHES)
    samples = torch.linspace(0, growing, count + 1, dtype=torch.float32).round().long().tolist()

    def at(sample: int) -> Engine:
        """The engine on the channel of one sample."""
        return engine if links.static else engine.on(time=sample * limits.step)

    below = links.start[:, None]
    rates = [at(0).values(below)[:, 0]]
    for group in (
        part.tolist() for part in torch.tensor(samples[1:], dtype=torch.int64).chunk(searches) if len(part)
    ):
        planned = below[:, :0] if plan is None else plan[:, group[-1], None]
        given = torch.cat([below, planned], 1)
        above = best_layouts(at(group[-1]), partial(reach, group[-1]), seed, given)[0][:, :3]
        for sample in group:
            planned = below[:, :0] if plan is None else plan[:, sample, None]
            rates.append(
                polish(at(sample), partial(reach, sample), torch.cat([below, above, planned], 1))[1][:, 0]
            )
        below = above
    found = torch.stack(rates, 1)
    index = torch.searchsorted(torch.tensor(samples), torch.arange(limits.steps + 1).clamp_max(growing))
    return (found.cummax(1).values if links.static else found)[:, index.to(found.device)]
