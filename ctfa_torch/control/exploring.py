"""Motion whose purpose is to learn the channel."""

import numpy as np

from ..core.links import Links
from .horizon import Horizon

_DOUBT = 0.3  # see `Tracker.doubt`; above it a link explores
_DISTANCE = 0.35  # wavelengths that an antenna covers in exploring; the plans that follow teach the rest
_PAYS = 8  # exploring must leave so many times its own duration in which to gain
_PROSPECT = 0.2  # share of log₂(1 + SNR) that it is hoped to gain, against a cost of motion
_GOAL = 0.6  # wavelengths to where a leg heads
# Radians from straight outward, for antennas in turn: a steady part, and one that changes sign at each move.
_STEADY, _ALTERNATING = (0.0, 0.0, 0.8, -0.8), (0.8, -0.8, 0.8, 0.8)


def worth_exploring(
    links: Links, doubt: np.ndarray, explored: np.ndarray, seconds_left: float, amplitude: np.ndarray
) -> np.ndarray:
    """Which links should, (B,), from their doubt, the seconds spent exploring and their SNR's root."""
    quickest = links.limits.loosest
    seconds = _DISTANCE / quickest.max_speed + quickest.ramp / 2
    worth = (doubt > _DOUBT) & (explored < seconds) & (seconds_left > _PAYS * (seconds - explored))
    if links.motion_cost is not None:
        cost = links.motion_cost.numpy() * _DISTANCE * links.start.shape[1]
        worth &= cost < _PROSPECT * np.log2(1 + amplitude**2) * seconds_left
    return worth & any(links.limits.movable)


def zigzag(horizon: Horizon, start: np.ndarray, move: int) -> np.ndarray:
    """Goals, (B, M, 2), from positions of that shape and measured from them, in wavelengths.

    Each panel's antennas part, to widen the aperture. They zigzag out of step, since along straight lines
    many directions give the same pilots.
    """
    angle, antennas = np.zeros(start.shape[:2]), start.shape[1]
    for panel in horizon.limits.panels:
        own = start[:, panel.antennas] @ [1, 1j]
        angle[:, panel.antennas] = np.angle(own - own.mean(1, keepdims=True))
    angle += np.resize(_STEADY, antennas) + np.resize(_ALTERNATING, antennas) * (-1) ** move
    goal = start + np.stack([np.cos(angle), np.sin(angle)], -1) * np.minimum(horizon.radius, _GOAL)
    return goal.clip(0, horizon.region) - start
