"""A good plan, and one way to break each check of `verify`. Faults go into link 1 alone."""

from dataclasses import replace

import torch

from ctfa_torch import generate, solve
from ctfa_torch.core.solution import TENSORS
from ctfa_torch.model.motion import acceleration, integrate


def good_solution(**limits):
    problem = generate(3, steps=20, max_acceleration=0.1, seed=4, **limits)
    return solve(problem, warm_start="none", precision="double", max_iterations=1)


def edited(solution, edit):
    """A copy, with `edit` applied to a dict of link 1's tensors."""
    tensors = {name: getattr(solution, name).clone() for name in TENSORS}
    edit({name: value[1] for name, value in tensors.items()})
    return replace(solution, **tensors)


def drive(side, velocities):
    """An edit: antenna 0 has these x velocities in m/s from sample 1 on, and the rest stay still."""

    def edit(link):
        velocity = link[f"velocity_{side}"].zero_()
        velocity[1 : 1 + len(velocities), 0, 0] = torch.tensor(velocities, dtype=velocity.dtype)
        link[f"position_{side}"][:] = integrate(link[f"position_{side}"][:1], velocity[None], 0.25)[0]
        link[f"acceleration_{side}"][:] = acceleration(velocity[None], 0.25)[0]

    return edit


def _start_moving(link):
    link["velocity_rx"][0, 0, 1] = 1e-5


# Antenna 0 starts at x = 0.05 m, and antenna 1 the least distance to its right.
FAULTS = {
    "tx region": drive("tx", [-0.015] * 14),
    "rx spacing": drive("rx", [1e-5]),
    "tx speed": drive("tx", [-0.0161]),
    "rx acceleration": drive("rx", [-0.015, -0.015, -0.015, 0.011]),
    "tx position update": lambda link: link["position_tx"][7, 1].add_(1e-6),
    "rx velocity update": lambda link: link["acceleration_rx"][3, 0].add_(2e-6),
    "tx start": lambda link: link["position_tx"].add_(1e-6),
    "rx start velocity": _start_moving,
    "power": lambda link: link["covariance"][4].mul_(1.0001),
    "covariance Hermitian": lambda link: link["covariance"][4, 0, 1].add_(1e-4),
    "covariance semidefinite": lambda link: link["covariance"][4].copy_(torch.tensor([[1, 0], [0, -1e-4]])),
    "reported throughput": lambda link: link["throughput"].mul_(1.001),
}
# Back at its start at sample 2, having passed it just before.
BETWEEN_SAMPLES = drive("tx", [-0.002, 0.004, -0.006, 0.0])
