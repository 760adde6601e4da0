"""Static layouts: the best places to stand, with no regard to the way there."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...engines.engine import Engine, Grid
from ...engines.evolution import top
from ...model.limits import Limits, Radii
from ...model.panel import SINGLE_UP_TO, PanelAxis
from .. import tuning
from ..admm.grid import lasting_layout, layout
from ..starts import hold_still, restore
from ..tuning import Budget
from .long_regions import evolve_at_all_scales, is_long
from .population import mutations, random_goals
from .step_size import step_size_near

Reach = Callable[[PanelAxis], float]  # wavelengths that an antenna can move along an axis


def evolve_layouts(
    engine: Engine,
    population: Tensor,
    grid: Grid,
    budget: Budget,
    radii: Radii,
    seed: int,
    judge: Grid | None = None,
) -> tuple[Tensor, Tensor]:
    """`Engine.evolve` for layouts, (B, S, 1, M, 2), on a grid of `layout` or `lasting_layout`.

    The last few set the step size. Mutations reach as far as `radii`.
    """
    links, radius = engine.links, float(grid.columns.stride.max())
    step_size = step_size_near(engine, population[:, -6:], 0.5, 3 * radius)
    population = hold_still(links, judge or grid, population)[:, :, -1:]
    breeding = mutations(budget, 1, links.panels, radii, seed, links.limits.charged)
    return engine.evolve(grid, population, step_size, budget.iterations, breeding, judge)


def best_layouts(
    engine: Engine, reach: Reach, seed: int, given: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Feasible layouts (B, S, M, 2) with each antenna within `reach` of its start, and their values (B, S).

    Lengths are in wavelengths. The best comes first, and the start itself is among them. `given`
    layouts, (B, any, M, 2), join the search. Where the channel changes, a value is the mean of all samples.
    """
    engine, dtype = _at_rest(engine)
    links, limits, start = engine.links, engine.links.limits, engine.links.start[:, None]
    spread, budget = _radii(limits, reach, 1), tuning.LAYOUTS
    population = random_goals(links, spread, budget.islands * budget.population, seed, dtype)
    if given is not None:
        population = torch.cat([(given - start).to(dtype)[:, :, None], population], 1)
    within, radii = _radii(limits, reach, 2), _radii(limits, reach, tuning.REGION_SHARE)
    grid = _grid(engine, within, tuning.LAYOUT_TIMES)
    found, _ = evolve_layouts(engine, population, grid, budget, radii, seed)
    if is_long(spread):
        found = evolve_at_all_scales(engine, grid, found, spread, seed)
    return polish(engine, reach, start + found[:, :, 0])


def polish(engine: Engine, reach: Reach, layouts: Tensor) -> tuple[Tensor, Tensor]:
    """As `best_layouts`, but only ascending from these layouts, (B, S, M, 2), to the nearest peaks."""
    engine, dtype = _at_rest(engine)
    limits, start = engine.links.limits, engine.links.start[:, None]
    found, radii = start, _radii(limits, reach, 2)
    if radius := max(map(max, radii)):
        points = (layouts - start).to(dtype)[:, :, None]
        step_size = step_size_near(engine, points, 6, 3 * radius, 0.5)
        grid = _grid(engine, radii, tuning.POLISH_TIMES)
        points, _ = engine.ascend(grid, points, step_size, 80)
        if limits.cramped:  # the usual step is longer than the room that is left
            points, _ = engine.ascend(grid, points, step_size / 8, 80)
        ends = torch.cat([points[:, :, :1], points[:, :, -1:]], 2)
        points, feasible = restore(engine, layout(limits, radii), ends)
        moved = torch.where(limits.per_antenna(feasible)[..., None], points[:, :, 1], 0)
        found = torch.cat([start, start + moved], 1)
    return top(found, _mean_values(engine, found), found.shape[1])


def _grid(engine: Engine, radii: Radii, times: int) -> Grid:
    limits = engine.links.limits
    return layout(limits, radii) if engine.links.static else lasting_layout(limits, radii, times)


def _mean_values(engine: Engine, layouts: Tensor) -> Tensor:
    """(B, S), of layouts (B, S, M, 2) that are held for the whole duration."""
    if engine.links.static:
        return engine.values(layouts)
    samples = engine.links.limits.steps + 1
    held = (one.expand(-1, samples, -1, -1) for one in layouts.split(1, 1))
    return torch.stack([engine.values(position).mean(1) for position in held], 1)


def _radii(limits: Limits, reach: Reach, share: float) -> Radii:
    """The reach along each axis, up to a share of its length."""
    return limits.per_axis(lambda axis: min(reach(axis), share * axis.length))


def _at_rest(engine: Engine) -> tuple[Engine, torch.dtype]:
    """The engine at rest and with packed panels held, and a precision that suits its region."""
    single = engine.single_suffices and engine.links.limits.loosest.side <= SINGLE_UP_TO
    dtype = torch.float32 if single else torch.float64
    engine = engine.within(engine.links.limits.with_packed_held())
    return engine.on(start_velocity=torch.zeros_like(engine.links.start), in_motion=False), dtype
