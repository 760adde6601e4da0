"""The step size of an ascent, from the curvature of the objective."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ...engines.engine import Engine
from ...model.limits import Limits, constant
from .. import tuning
from .population import heading

_NUDGE = 0.02  # wavelengths over which curvature is measured


def step_size_near(engine: Engine, layouts: Tensor, order: float, reach: float, share: float = 1) -> Tensor:
    """A share of each panel's step that would just reach a peak, (B, P), in wavelengths a unit of gradient.

    It inverts the power mean, of the given order, of the curvature near layouts (B, S, 1, M, 2).
    It is shorter where antennas can `reach` only a fraction of a wavelength, lest it swamp the limits.
    """
    links, count, _, antennas, _ = layouts.shape
    nudges = constant(_nudges(count, antennas), layouts)
    probes = (layouts + nudges).view(links, -1, antennas, 2).add_(engine.links.start.unsqueeze(1))
    gradient = engine.gradients(probes, _probe_times(engine.links.limits, count))[1].view(
        links, count, 3, 1, -1
    )
    here, nudged = gradient.split([1, 2], 2)
    squares = ((nudged - here).square_() * constant(_means(engine.links.limits), engine.links.start)).sum(
        (2, 4)
    )
    curvature = squares.pow_(order / 2).sum(1).pow_(1 / order)
    # A panel that hardly matters would otherwise be driven by rounding errors.
    curvature = curvature.maximum(curvature.amax(1, keepdim=True).mul_(1e-3).clamp_min_(1e-14))
    share *= min(1, max(reach, tuning.TINY_REACH) / tuning.SHORT_REACH) ** tuning.SHORT_REACH_POWER
    share *= min(1, reach / tuning.TINY_REACH)
    step_size = curvature.reciprocal_().mul_(share * _NUDGE * count ** (1 / order))
    if (cost := engine.links.motion_cost) is None:
        return step_size
    # Pulls are cut short, and must still be able to outweigh the cost.
    pull = tuning.CHARGE_PULL * tuning.LONGEST_PULL * min(1, reach / tuning.SHORT_REACH)
    longest = pull * engine.links.limits.duration / cost[:, None].clamp_min(1e-100)
    charged = sum(not panel.extra for panel in engine.links.panels)  # extra panels come last
    return torch.cat([step_size[:, :charged].minimum(longest), step_size[:, charged:]], 1)


@lru_cache(maxsize=256)
def _nudges(count: int, antennas: int) -> Tensor:
    """No move, then two at right angles, (count, 3, antennas, 2)."""
    turns = np.random.default_rng(0).random((count, 1, antennas)) + np.array([0, 0, 0.25])[:, None]
    return torch.from_numpy(_NUDGE * heading(turns) * np.array([0, 1, 1])[:, None, None])


@lru_cache(maxsize=256)
def _probe_times(limits: Limits, count: int) -> Tensor:
    """The three probes of a layout must see the same channel."""
    return torch.linspace(limits.duration, 0, count + 1, dtype=torch.float64)[:-1].repeat_interleave(3)


@lru_cache(maxsize=256)
def _means(limits: Limits) -> Tensor:
    """Weights, (P, 2M), that sum over x and y and average over each panel's antennas."""
    own = limits.per_antenna(torch.eye(len(limits.panels), dtype=torch.float64))
    return (own / own.sum(1, keepdim=True)).repeat_interleave(2, 1)
