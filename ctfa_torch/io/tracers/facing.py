"""Which way the panels face, which matters once their antennas have a pattern."""

import numpy as np

from ...core.problem import Problem
from ...model.antennas.element import directions_at
from ..formats.text import counted
from ..options import ReadOptions
from .channels import Channels
from .orientation import rotation

_SAMPLE = 4096  # links that are looked at


def tell_of_facing(problem: Problem, channels: Channels, options: ReadOptions) -> None:
    """Note where traced panels face, and warn of any panel that has most of a link's power behind it."""
    for side, orientation in ("tx", options.tx_orientation), ("rx", options.rx_orientation):
        if getattr(problem, f"pattern_{side}") is None:
            continue
        axes = rotation((0, 0, 0) if orientation is None else orientation)[:, [0, 2, 1]]
        if channels.paths is not None:
            front = axes[:, 2] if side == "tx" else -axes[:, 2]
            channels.notes.append(f"{side} panel faces {_bearing(front)}")
        channels.warnings += _behind(problem[:: -(-len(problem) // _SAMPLE)], side, axes)


def _behind(problem: Problem, side: str, axes: np.ndarray) -> list[str]:
    """A warning, if one is due. The columns of `axes` are the panel's x, y and z in the world."""
    direction = directions_at(vars(problem), side).nan_to_num(0).numpy(force=True)
    share = _shares(problem, side)
    behind = (share * (direction[..., 2] < -1e-9)).sum(-1) > 0.5
    if not behind.any():
        return []
    x, y, _ = axes @ (share[..., None] * direction).reshape(-1, 3).sum(0)
    yaw, each = round(np.degrees(np.arctan2(-x, y))) % 360, "user" if problem.users else "link"
    return [
        f"for {behind.sum():,} of {counted(behind.size, each)}, most of the power is behind the {side} "
        f"panel, where pattern_{side} may have little gain. --{side}-orientation {yaw} 0 0 turns it to the "
        "paths' mean direction."
    ]


def _shares(problem: Problem, side: str) -> np.ndarray:
    """Of each path at one end in the power of its link, (B, ..., L)."""
    power = problem.path_response.detach().abs().square()
    if power.ndim > problem.theta_t.ndim:
        power = power.sum(-2 if side == "tx" else -1)
    return (power / power.sum(-1, keepdim=True)).nan_to_num(0).numpy(force=True)


def _bearing(direction: np.ndarray) -> str:
    x, y, z = direction
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"azimuth {azimuth:z.0f}°, elevation {elevation:z.0f}°"
