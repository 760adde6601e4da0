"""Search a region of many wavelengths, where narrow peaks stand on slopes far too wide for a gradient.

An ascent only climbs the peak that it starts on. So mutations of every length, from a wavelength to the
whole reach, climb the slopes. Antennas also move as a group, which keeps the phases between them nearly as
they are.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ...engines.engine import Engine, Grid
from ...engines.evolution import Mutations
from ...model.limits import Radii
from ...model.panel import Panel
from .. import tuning
from .population import heading
from .step_size import step_size_near


def is_long(radii: Radii) -> bool:
    return max(map(max, radii)) > tuning.LONG_REACH


def evolve_at_all_scales(engine: Engine, grid: Grid, layouts: Tensor, radii: Radii, seed: int) -> Tensor:
    """Better layouts, (B, islands, 1, M, 2), from those of each island. Mutations reach as far as `radii`."""
    step_size = step_size_near(engine, layouts, 6, tuning.LONG_REACH, 0.5)
    breeding = _mutations(engine.links.panels, radii, seed)
    return engine.evolve(grid, layouts, step_size, tuning.LONG_LAYOUTS.iterations, breeding)[0]


@lru_cache(maxsize=64)
def _mutations(panels: tuple[Panel, ...], radii: Radii, seed: int) -> Mutations:
    """A child shifts one antenna or its whole panel, or puts one antenna near another."""
    budget, random = tuning.LONG_LAYOUTS, np.random.default_rng([seed, 3])
    antennas = np.arange(panels[-1].antennas.stop)
    shape = budget.generations, budget.children, budget.islands, 1, len(antennas)
    source, shift = np.broadcast_to(antennas, shape).copy(), np.zeros((*shape, 2))
    movers = [
        (antenna, antennas[panel.antennas], np.array(radius))
        for panel, radius in zip(panels, radii, strict=True)
        for antenna in antennas[panel.antennas]
        if max(radius)
    ]
    for child in np.ndindex(*shape[:-1]):
        if child[1] == 0:  # the survivor itself
            continue
        antenna, group, radius = movers[random.integers(len(movers))]
        move, kind = _move(radius, random), random.random()
        if kind < tuning.SHIFT_PANEL:
            shift[child][group] = move
            continue
        shift[child][antenna] = move
        if kind < tuning.SHIFT_PANEL + tuning.JOIN and len(group) > 1:
            source[child][antenna] = random.choice(group[group != antenna])
    keep = torch.ones(shift.shape, dtype=torch.float64)
    return Mutations(torch.from_numpy(source.astype(np.int64)), keep, torch.from_numpy(shift))


def _move(radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A step along x and y. Each octave of length, from a wavelength up to `radius`, is as likely."""
    length = np.minimum(radius, radius.max() ** random.random())
    direction = heading(np.array(random.random()))
    return length * (direction if radius.all() else np.sign(direction))
