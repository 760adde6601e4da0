"""The parameters of ADMM on a grid: bounds, margins, penalties and the factored step matrix."""

import numpy as np
import torch
from torch import Tensor

from ...engines.columns import Columns
from ...engines.engine import Grid
from ...model.limits import Limits
from ...model.panel import Panel
from .. import tuning


def travel_time(panel: Panel, limits: Limits) -> float:
    """Seconds within which antennas do most of their moving: good layouts are seldom 3λ apart."""
    distance = panel.side if limits.long_moves else min(panel.side, 3.0)
    peak = min(panel.max_speed, (distance * panel.max_acceleration) ** 0.5)
    return min(limits.duration, distance / peak + peak / panel.max_acceleration)


def make_grid(
    limits: Limits, times: Tensor, strides: Tensor, mix: Tensor, weight: Tensor, knots: Tensor | None = None
) -> Grid:
    """Arguments are (K + 1,), with the meanings of `Grid`.

    Args:
        strides: Wavelengths that each point may lie from the one before, by panel and axis, (P, K + 1, 2).
        mix: The objective is sampled this share of the way back to the point before.
        weight: Seconds of throughput that each such sample stands for.
    """
    shared = times.numpy(), mix.numpy(), weight.numpy(), None if knots is None else knots.numpy()
    each = [_columns(limits, p, strides[n].numpy(), *shared) for n, p in enumerate(limits.panels)]
    named, inverses = zip(*each, strict=True)
    stacked = {name: np.atleast_3d(np.stack([own[name] for own in named])) for name in named[0]}
    columns = Columns(**{name: torch.from_numpy(value) for name, value in stacked.items()})
    inverse = torch.from_numpy(np.stack(inverses))
    instants, antennas = times[1:].lerp(times[:-1], mix[1:]), limits.loosest.count
    contact = tuning.CONTACT if antennas <= 4 else tuning.CROWD_CONTACT
    momentum = tuning.TIGHT_MOMENTUM if _is_tight(limits) else tuning.MOMENTUM
    return Grid(times, instants, knots, columns, inverse, contact, 1 / antennas, momentum)


def _is_tight(limits: Limits) -> bool:
    return limits.cramped or limits.reach_by(1) < tuning.TIGHT_REACH


def _columns(
    limits: Limits,
    panel: Panel,
    strides: np.ndarray,
    times: np.ndarray,
    mix: np.ndarray,
    weight: np.ndarray,
    knots: np.ndarray | None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """One panel's `Grid.columns` and `Grid.inverse`."""
    gap, size, travel = np.diff(times, prepend=-np.inf), len(times), travel_time(panel, limits)
    per_gap, span, smooth = 1 / gap, np.where(np.isfinite(gap), gap, 0), knots is not None

    stride = strides.max(1)
    # A penalty is set by a time scale: the stretch of a trajectory that moves as one.
    # A limit that cannot bind gets none, since a penalty also slows the ascent.
    usual = tuning.STRIDE_TIME if limits.static else tuning.DOPPLER_STRIDE_TIME
    by_reach = np.interp(limits.reach_by(1), [0, tuning.SHORT_REACH], [tuning.SHORT_STRIDE_TIME, usual])
    share = tuning.CRAMPED_STRIDE_TIME if limits.cramped else float(by_reach)
    stride_time = np.maximum(share * travel * smooth, span / 2)
    stride_penalty = stride_time**2 * per_gap * (strides < 2 * np.array(panel.region)).any(1)
    turns, (turn_penalty, knot) = np.zeros((size, 2)), np.zeros((2, size))
    if knots is not None:
        arc, turn_time = np.diff(knots)[: size - 1], tuning.TURN_TIME * min(panel.ramp, travel / 2)
        knot[1:] = 1 - arc * per_gap[1:] / 2
        turns[1:] = arc[:, None] * panel.acceleration[:2]
        turn_penalty[1:] = np.maximum(turn_time**4 / arc, stride_time[1:] ** 2 * arc)
        turn_penalty *= (turns < 2.01 * np.array(panel.speed[:2])).any(1) | (
            panel.speed.round != panel.acceleration.round
        )
    charge = np.full(size, float(limits.charged and not panel.extra))
    charge_penalty = (
        charge * np.maximum(tuning.CHARGE_TIME * limits.duration * smooth, span / 2) ** 2 * per_gap
    )
    leg = np.eye(size) - np.eye(size, k=-1)
    change = leg @ (per_gap[:, None] * leg)
    matrix = np.diag(weight) + leg.T @ ((stride_penalty + charge_penalty)[:, None] * leg)
    matrix += change.T @ (turn_penalty[:, None] * change)

    lower, inverse = np.zeros((size + 2, size)), np.zeros((size, size))
    lower[1:size, 1:], inverse[1:, 1:] = np.linalg.cholesky(matrix[1:, 1:]), np.linalg.inv(matrix[1:, 1:])
    scale = np.r_[0, 1 / lower.diagonal()[1:]]

    # Antennas may start on a limit, so the margin grows no faster than they can move off it.
    ramping = span[1:, None].cumsum(0) ** 2 / 2 * panel.acceleration[:2]
    by_axis = np.minimum(strides[1:].cumsum(0), ramping)[:, list(panel.free) if panel.movable else [0, 1]]
    covered = by_axis.min(1)
    if _is_tight(limits):
        margin = np.r_[0, np.minimum(tuning.TIGHT_MARGIN, tuning.TIGHT_MARGIN_SHARE * covered)]
    else:
        margin = np.r_[0, np.minimum(tuning.MARGIN, tuning.MARGIN_SHARE * covered)]
    sagitta = np.maximum(knot, 1 - knot) / 2
    sagitta[:2] = 0
    if limits.cramped or any(
        other.rail is None and other.side <= 1.01 * (other.count - 1) * other.min_distance
        for other in limits.panels
    ):
        # A row that spans the region can only gain room by turning, which takes longer.
        sagitta[:3] = 0
        margin[1:] = np.minimum(margin[1:], 0.02 * (covered - covered[0]) ** 2)
    reach = by_axis[-1].max() if smooth else 3 * stride.sum()
    pull = np.full(size, tuning.LONGEST_PULL * min(1.0, reach / tuning.SHORT_REACH))
    # Across a thin region all lengths shrink with it, so that ADMM behaves alike at every height.
    room = np.minimum(1, np.array(panel.region) / min(panel.side, tuning.THIN_REGION)) * panel.free
    return {
        "mix": mix,
        "weight": weight,
        "per_gap": per_gap,
        "knot": knot,
        "sagitta": sagitta,
        "stride": strides,
        "turn": turns,
        "stride_penalty": stride_penalty,
        "turn_penalty": turn_penalty,
        "margin": margin,
        "longest_pull": pull,
        "room": np.tile(room, (size, 1)),
        "line": np.tile([float(panel.line == axis) for axis in (0, 1)], (size, 1)),
        "charge": charge,
        "charge_penalty": charge_penalty,
        "pivot": scale**2,
        "first": lower.diagonal(-1) * scale,
        "second": lower.diagonal(-2) * scale,
    }, inverse
