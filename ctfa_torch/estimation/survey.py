"""Where to measure: points with low sidelobes in their ambiguity function, in an order quick to travel."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..model.bound import Bound
from .beams import difference_grid, sidelobes

_STEPS = 60
_FIRST_STEP = 0.06  # wavelengths, root mean square
_MOST_WORK = 2e9  # products in all steps together; a large survey has low sidelobes as it is
_SWEEPS = 20  # of 2-opt


def spread(points: int, lengths: Sequence[float], seed: int) -> Tensor:
    """Probes, (M, 4), from 0 to `lengths` in wavelengths.

    A regular grid would need a point every half wavelength along all four axes at once. These start as a
    scrambled Sobol sequence, and descend on a smooth maximum of the sidelobes.
    """
    size = torch.tensor(lengths, dtype=torch.float64)
    sobol = torch.quasirandom.SobolEngine(4, scramble=True, seed=seed).draw(points, dtype=torch.float64)
    probes = _stretched(sobol, size)
    coordinates = probes.sort(0).values
    steps = min(_STEPS, int(_MOST_WORK / (points * difference_grid(lengths, size.device).pairs)))
    for step in range(steps):
        with torch.enable_grad():
            moving = probes.requires_grad_()
            # Stretching only at the end would pull in the grating lobes that lie just out of sight.
            lobes = sidelobes(_stretched(moving, size), lengths)
            fourth_powers = (block.square().square().sum() for block in lobes)
            (slope,) = torch.autograd.grad(sum(fourth_powers), moving)  # type: ignore[arg-type]
        if not slope.any():  # a panel within one main lobe has no sidelobes
            break
        stride = _FIRST_STEP * (1 - step / steps) * math.sqrt(points) / slope.norm()
        # Reflected at the edges: clamping would pile points on a rail's ends.
        probes = _stretched(size - (size - (probes.detach() - stride * slope).abs()).abs(), size)
        if size.count_nonzero() > 1:  # as in a Latin hypercube; uneven cover would cost more than it gains
            probes = coordinates.gather(0, probes.argsort(0).argsort(0))
    return probes.detach()


def _stretched(probes: Tensor, size: Tensor) -> Tensor:
    """Out to the panels' edges, so that the points alone tell the regions."""
    low, high = probes.amin(0), probes.amax(0)
    return (probes - low) / (high - low).clamp_min(1e-12) * size


def travel_times(probes: Tensor, speeds: Sequence[Bound]) -> np.ndarray:
    """Seconds between each two probes, (M, M), with both ends moving at once at their full speeds."""
    ends = zip(probes.split(2, 1), speeds, strict=True)
    rows = [torch.stack([speed.share(end - here) for here in end]) for end, speed in ends]
    return torch.maximum(*rows).numpy()


def short_route(times: np.ndarray, first: int) -> np.ndarray:
    """An order of all points from the `first`: by nearest neighbours, then improved by 2-opt."""
    count = len(times)
    route, left = np.full(count + 1, count), np.ones(count, bool)
    route[0], left[first] = first, False
    for place in range(1, count):
        route[place] = np.where(left, times[route[place - 1]], np.inf).argmin()
        left[route[place]] = False
    times = np.pad(times, (0, 1))  # a last point at no distance from any, so that the route may end anywhere
    for _ in range(_SWEEPS):
        before = route.copy()
        for place in range(1, count - 1):
            a, b, c, d = route[place - 1], route[place], route[place + 1 : -1], route[place + 2 :]
            saving = times[a, b] + times[c, d] - times[a, c] - times[b, d]
            if saving.max() > 1e-9:
                turned = slice(place, place + 2 + saving.argmax())
                route[turned] = route[turned][::-1]
        if (route == before).all():
            break
    return route[:-1]
