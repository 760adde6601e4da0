"""The part of a channel that comes over too many rays to tell apart, as a Gaussian random field.

Points are in wavelengths: probes of both ends, (..., M, 4) as in `beams`, or those of one end, (..., M, 2).
"""

import math

import torch
from torch import Tensor


def correlation(a: Tensor, b: Tensor) -> Tensor:
    """Of rays from all directions alike, (..., M, N): sin(kd)/kd for each end, at a distance d."""
    ends = zip(a.split(2, -1), b.split(2, -1), strict=True)
    distances = [torch.cdist(*end, compute_mode="donot_use_mm_for_euclid_dist") for end in ends]
    return torch.sinc(2 * torch.stack(distances)).prod(0)


def isotropic_directions(count: int) -> Tensor:
    """The cosines of one end, (count, 2), of directions that cover a hemisphere evenly.

    Waves of equal power from them have `correlation`, over a square whose side is up to √(count/2π) − 0.5.
    """
    number = torch.arange(count, dtype=torch.float64)
    radius = (1 - ((number + 0.5) / count).square()).sqrt()
    azimuth = math.pi * (3 - math.sqrt(5)) * number  # the golden angle
    return radius[:, None] * torch.stack([azimuth.cos(), azimuth.sin()], 1)
