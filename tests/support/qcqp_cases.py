"""Random convex steps in which a chosen kind of limit binds."""

import torch

from ctfa_torch.model.limits import Limits
from ctfa_torch.model.motion import integrate
from ctfa_torch.model.panel import Panel
from ctfa_torch.solvers.mm.qcqp.problem import Motion, Qcqp

LOOSE = {"region_side": 30.0, "min_distance": 0.5, "max_speed": 1e3, "max_acceleration": 1e5}
PAPER = {"max_speed": 0.4, "max_acceleration": 3.0}
# Changes to LOOSE, the start, and where the other antennas stand.
KINDS = {
    "none": ({}, (15, 15), []),
    "region": ({"region_side": 0.4}, (0.2, 0.2), []),
    "spacing": ({}, (15, 15), [(15.5, 15), (15, 14.5)]),
    "speed": ({"max_speed": 0.3}, (15, 15), []),
    "acceleration": ({"max_acceleration": 0.4}, (15, 15), []),
    "rest": ({"end_at_rest": True, **PAPER}, (15, 15), [(15.5, 15)]),
    "corner": ({"region_side": 0.7, **PAPER}, (0, 0), [(0.7, 0.1)]),
    "channel": (PAPER, (15, 15), [(15.5, 15), (14.5, 15)]),
    "packed": ({"region_side": 0.5, **PAPER}, (0, 0), [(0.5, 0), (0, 0.5), (0.5, 0.5)]),
    "moving": (PAPER, (15, 15), [(15.6, 15)]),
}


def random_qcqp(kind, links=4, seed=0, size=0.5, **changes):
    """Targets wander about `size` wavelengths from the start, and weights span two decades."""
    own, start, others = KINDS[kind]
    values = LOOSE | own | changes
    panel = Panel.of(0, 1 + len(others), (values.pop("region_side"),) * 2, *map(values.pop, list(LOOSE)[1:]))
    limits = Limits((panel,), **{"step": 0.1, "steps": 13} | values)
    generator = torch.Generator().manual_seed(seed)

    def draw(*shape):
        return torch.randn(*shape, links, generator=generator, dtype=torch.float64)

    samples = limits.steps + 1
    initial = draw(2)
    initial *= panel.max_speed * (kind == "moving") / initial.norm(dim=0)
    velocity = panel.brake(initial.T[:, None], limits.times)[:, :, 0]
    velocity = velocity.permute(2, 1, 0).contiguous()
    origin = torch.tensor(start, dtype=torch.float64)[:, None].expand(2, links)
    current = Motion(integrate(origin, velocity, limits.step), velocity)
    target = current.position + size * (draw(2, samples).cumsum(1) / samples**0.5 + draw(2, 1) / 2)
    places = torch.tensor(others, dtype=torch.float64).reshape(-1, 2, 1, 1)
    return Qcqp.among(places, current, draw(samples).exp(), target, panel, limits)
