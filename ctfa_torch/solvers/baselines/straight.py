"""Moves in a straight line, with the ramps that a motor needs."""

from dataclasses import replace

import torch
from torch import Tensor

from ...core.links import Links, Plan
from ...engines.engine import Engine
from ...model.limits import Limits
from ...model.panel import SLACK, Panel, PanelAxis, pair_differences
from ..starts import GivenTrajectory, make_feasible

_TINY = 1e-30
_DETOUR_SPEEDS = (1, 0.9, 0.75, 0.5, 0.25)  # shares of the speed limit; a way round needs speed to spare


def move(engine: Engine, goal: Tensor, hurry: bool) -> Plan:
    """A feasible plan towards `goal`, (B, M, 2) in wavelengths.

    It is `straight` on each panel where that keeps the antennas apart. Any other panel gets the nearest
    detour, at a lower speed if a detour needs that, and stays still only if none is found.
    """
    links = engine.links
    plan = straight(links, goal, hurry)
    blocked = ~torch.stack([keeps_apart(plan, panel, links.limits.step) for panel in links.panels], 1)
    for share in _DETOUR_SPEEDS:
        rows = blocked.any(1).nonzero()[:, 0]
        if not len(rows):
            break
        some, slower = engine.select(rows), (replace(p, speed=p.speed.times(share)) for p in links.panels)
        line = straight(
            replace(some.links, limits=replace(links.limits, panels=(*slower,))), goal[rows], hurry
        )
        detour, _ = make_feasible(some, GivenTrajectory(some.links, line.position))
        bend = links.limits.per_antenna(blocked[rows])[:, None, :, None]
        for whole, bent in zip(plan, detour, strict=True):
            whole[rows] = torch.where(bend, bent, whole[rows])
        resting = (detour.velocity == some.links.rest().velocity).all(3).all(1)
        blocked[rows] &= torch.stack([resting[:, panel.antennas].all(1) for panel in links.panels], 1)
    return plan


def straight(links: Links, goal: Tensor, hurry: bool) -> Plan:
    """Each antenna brakes, then heads for its goal regardless of the others.

    With `hurry` it goes at full speed and stops there. Otherwise it holds the one speed that gets it
    there at the last sample. It falls short, on the same line, of a goal that is out of reach.
    """
    limits, braking = links.limits, links.rest()
    way = (goal - braking.position[:, -1]) * limits.each("free", goal)
    length = way.norm(dim=-1)[:, None]
    heading = way[:, None] / length[..., None].clamp_min(_TINY)
    speed, acceleration = (_along(limits, name, heading) for name in ("speed", "acceleration"))
    sample = torch.arange(limits.steps + 1, dtype=goal.dtype, device=goal.device)[:, None]
    waited = ((braking.velocity != 0).any(-1) * (sample + 1)).amax(1, keepdim=True)
    fastest = top_speeds(limits, speed, acceleration, sample, waited)
    peak, rise = fastest.amax(1, keepdim=True), acceleration * limits.step

    def speeds(share: Tensor) -> Tensor:
        """Speeds (B, N + 1, M) that grow from none to `fastest` as `share` goes from 0 to 1."""
        cap = share * (peak + rise * limits.steps) - rise * sample if hurry else share * peak
        return torch.minimum(fastest, cap.clamp_min(0))

    low, width = torch.zeros_like(length), 1.0
    for _ in range(limits.steps.bit_length() + 8):
        width /= 2
        low = torch.where(covered(speeds(low + width), limits) < length, low + width, low)
    # A blend of two allowed profiles is allowed too, and this one covers the length exactly.
    short, long = speeds(low), speeds(low + width)
    blend = (length - covered(short, limits)) / covered(long - short, limits).clamp_min(_TINY)
    return links.follow(braking.velocity + short.lerp(long, blend.clamp(0, 1))[..., None] * heading)


def _along(limits: Limits, name: str, heading: Tensor) -> Tensor:
    """The limit on the speed or the acceleration, (..., M), along unit vectors (..., M, 2). Zeros get 0."""
    share = torch.cat([getattr(p, name).share(heading[..., p.antennas, :]) for p in limits.panels], -1)
    return torch.where(share > 0, 1 / share, 0)


def top_speeds(
    limits: Limits,
    speed: Tensor | float,
    acceleration: Tensor | float,
    sample: Tensor,
    waited: Tensor | int = 0,
) -> Tensor:
    """The highest speed at each numbered sample, of an antenna that is at rest at sample `waited`."""
    ramp = (sample - waited).clamp_min(0)
    if limits.end_at_rest:
        ramp = torch.minimum(ramp, limits.steps - sample)
    return (ramp * acceleration * limits.step).clamp_max(speed)


def covered(speed: Tensor, limits: Limits) -> Tensor:
    """The length, (B, 1, ...), that speeds (B, N + 1, ...) cover from rest."""
    return (speed.sum(1, keepdim=True) - speed[:, -1:] / 2) * limits.step


def longest_move(limits: Limits, axis: PanelAxis) -> float:
    """How far an antenna can get from rest, in wavelengths."""
    sample = torch.arange(limits.steps + 1).double()[None]
    return float(covered(top_speeds(limits, axis.max_speed, axis.max_acceleration, sample), limits))


def keeps_apart(plan: Plan, panel: Panel, step: float) -> Tensor:
    """Which links, (B,), keep one panel's antennas apart at every instant.

    Over a step, the vector between two antennas stays in the hull of three control points. It is
    enough that all three are far enough out along the direction of their chord's nearest point.
    """
    position, velocity = (value[:, :, panel.antennas] for value in plan)
    if panel.count == 1 or panel.min_distance == 0:
        return torch.ones(len(position), dtype=torch.bool, device=position.device)
    gap = pair_differences(position)
    first, last = gap[:, :-1], gap[:, 1:]
    middle = first + pair_differences(velocity[:, :-1]) * (step / 2)
    nearest = nearest_point(first, last)
    distance = nearest.norm(dim=-1)
    least = torch.minimum(distance, (middle * nearest).sum(-1) / distance.clamp_min(_TINY))
    return least.amin((1, 2)) >= panel.min_distance - SLACK


def nearest_point(first: Tensor, last: Tensor) -> Tensor:
    """The point nearest the origin on the segment between two points, (..., 2)."""
    chord = last - first
    share = -(first * chord).sum(-1, keepdim=True) / chord.square().sum(-1, keepdim=True).clamp_min(_TINY)
    return first + share.clamp(0, 1) * chord
