"""Directions as an antenna sees them: unit vectors whose last axis is x, y and z, with z its boresight."""

import torch
from torch import Tensor


def path_directions(theta: Tensor, phi: Tensor) -> Tensor:
    """Along which paths travel, (..., L, 3), from their angles (..., L) at either end."""
    return torch.stack([theta.sin() * phi.cos(), theta.cos(), theta.sin() * phi.sin()], -1)


def antenna_axes(rotation: Tensor) -> Tensor:
    """The rows, (..., 3, 3), are the x, y and boresight of antennas at a yaw and a pitch (..., 2) in rad."""
    (cos_yaw, cos_pitch), (sin_yaw, sin_pitch) = rotation.cos().unbind(-1), rotation.sin().unbind(-1)
    rows = (
        (cos_yaw, torch.zeros_like(cos_yaw), -sin_yaw),
        (-sin_yaw * sin_pitch, cos_pitch, -cos_yaw * sin_pitch),
        (sin_yaw * cos_pitch, sin_pitch, cos_yaw * cos_pitch),
    )
    return torch.stack([torch.stack(row, -1) for row in rows], -2)


def azimuth_and_elevation(direction: Tensor) -> tuple[Tensor, Tensor]:
    """From boresight in rad, towards x and towards y."""
    x, y, z = direction.unbind(-1)
    z = torch.where(x * x + z * z > 1e-36, z, 1e-18)  # along y, the gradient would be NaN
    return torch.atan2(x, z), torch.atan2(y, (x * x + z * z).sqrt())
