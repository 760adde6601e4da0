"""What each phase of training lowers."""

from dataclasses import replace

import torch
from torch import Tensor

from ..solvers.bcd_mm import mm_sweep
from ..solvers.links import Links, Plan
from ..solvers.score import throughput
from ..solvers.starts import make_feasible
from .network import Drafts, Network
from .scene import Scene, positions, square

_STAGES = ((5, 2, 1.0), (3, 2, 1.0), (2, 2, 2.0))  # routes kept, rounds, and weight in the loss
_QCQP_STEPS = 20  # of the time grid in the qcqp phase, whose cost grows with it


def imitation_loss(network: Network, scene: Scene, teacher: Tensor) -> Tensor:
    """How far the nearest route lies from the teacher's, (2, K, M, 1, B), before and after revision.

    Good routes are many and far apart. Pulling every route towards the teacher's would average them.
    """

    def closeness(route: Tensor) -> Tensor:
        return -(square((route - teacher) / scene.length) + 0.01).sqrt().mean((0, 1))

    scouted = network.reviser(scene, network.scout(scene)[None], 0)
    scouted = scouted._replace(value=closeness(scouted.route))
    revised = network.reviser(scene, scouted.best(1).state.detach(), 2)
    return -_best_of(scouted.value, 0.1, 0.01) - closeness(revised.route).mean()


def throughput_loss(network: Network, scene: Scene) -> Tensor:
    """Minus the mean rate of the best routes at each stage."""
    return _staged(network, scene)[0]


def qcqp_loss(network: Network, scene: Scene) -> Tensor:
    """`throughput_loss`, and minus the mean rate after one iteration of BCD-MM from the best route."""
    loss, drafts = _staged(network, scene)
    limits = scene.links.limits
    steps = min(limits.steps, _QCQP_STEPS)
    links = replace(scene.links, limits=replace(limits, step=limits.duration / steps, steps=steps))
    route = drafts.best(1).route
    with torch.no_grad():
        plan = make_feasible(links, lambda links, times: positions(links, route, times))[0]
    # The repair is small and has no gradient of its own, so the gradient passes straight through it.
    wished = positions(links, route, torch.linspace(0, limits.duration, steps + 1, dtype=torch.float64))[:, 0]
    value = refined_throughput(links, Plan(plan.position + (wished - wished.detach()), plan.velocity))
    return loss - 2 * ((value / (links.limits.step * (steps + 1)) - scene.rate) / scene.ripple).mean()


def refined_throughput(links: Links, plan: Plan) -> Tensor:
    """bit/Hz, (B,), after one MM step for each antenna through cvxpylayers. Differentiable in `plan`."""
    return throughput(links, mm_sweep(links, plan, "cvxpylayers").position)


def _staged(network: Network, scene: Scene) -> tuple[Tensor, Drafts]:
    drafts = network.reviser(scene, network.scout(scene)[None], 0)
    loss = -0.5 * _best_of(drafts.value, 0.15, 0.01)
    for kept, rounds, weight in _STAGES:
        # Probes have no gradient, so one that crossed stages would mislead the stage before.
        drafts = network.reviser(scene, drafts.best(kept).state.detach(), rounds)
        loss = loss - weight * _best_of(drafts.value, 0.15, 0.5)
    return loss, drafts


def _best_of(value: Tensor, softness: float, even_share: float) -> Tensor:
    """The mean over links of a soft maximum over routes, (S, B). Some weight goes to all routes alike."""
    weight = (1 - even_share) * (value.detach() / softness).softmax(0) + even_share / len(value)
    return (weight * value).sum(0).mean()
