"""Element patterns. Each gives the amplitude, (...), along directions (..., 3) in the antenna's own axes.

To add one, write its function here and list it in `PATTERNS`.
"""

import math
from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from .directions import azimuth_and_elevation

Pattern = Callable[[Tensor], Tensor]


def isotropic(direction: Tensor) -> Tensor:
    return torch.ones_like(direction[..., 0])


def cosine(exponent: float, direction: Tensor) -> Tensor:
    """A power gain of (4Q + 2)·cos^(2Q) in front, and 0 behind."""
    ahead = direction[..., 2]
    if exponent in (1, 2, 3, 4):  # products are much quicker than a power
        shape = reduce(torch.mul, [ahead.clamp_min(0)] * int(exponent))
    else:  # the slope of a low power is infinite at 0
        shape = torch.where(ahead > 0, ahead.clamp_min(1e-30) ** exponent, 0)
    return math.sqrt(4 * exponent + 2) * shape


def tr38901(direction: Tensor) -> Tensor:
    """Table 7.3-1 of 3GPP TR 38.901: 8 dBi, 65° wide at half power, and at most 30 dB down."""
    azimuth, elevation = azimuth_and_elevation(direction)
    loss_db = (azimuth.square() + elevation.square()) * (12 / math.radians(65) ** 2)
    return ((8 - loss_db.clamp_max(30)) * (math.log(10) / 20)).exp()
