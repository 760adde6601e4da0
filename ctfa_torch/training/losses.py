"""What each phase of training lowers."""

import math

import torch
from torch import Tensor

from ..engines.tensor import TorchEngine
from ..learn.features import Features, positions, square
from ..learn.network import Network, Routes
from ..solvers.mm.qcqp import Solver
from ..solvers.mm.unrolled import unrolled
from .unroll import revised

_TRIED, _RANKS = 24, (0, 1, 2, 5)  # of so many routes, the optimiser practises on those of these ranks
# Routes kept, rounds, and weight in the loss. Early stages count, since weak routes are dropped early.
_STAGES = (4, 3, 0.3), (4, 3, 0.5), (2, 4, 1.0), (2, 5, 2.0)
_EVEN_SHARE = 0.2  # of the loss that all routes share; the rest goes to the best, so the others may explore
_QCQP_ANTENNAS = 16  # of a batch, on whole links, go through `mm`; Clarabel solves links one by one


def imitation_loss(network: Network, features: Features, teacher: Tensor) -> Tensor:
    """How far the nearest proposed route lies from the teacher's, (2, K, M, 1, B).

    Good routes are many and far apart, so pulling every route towards the teacher's would average them.
    The first half and the first quarter of the routes must also do well alone.
    """
    route = features.track(network.proposal(features))
    closeness = -(square((route - teacher) / features.length) + 0.01).sqrt().mean((0, 1))
    firsts = (closeness[: math.ceil(len(closeness) / part)] for part in (1, 2, 4))
    return -torch.stack([_best_of(first, 0.1, 0) for first in firsts]).mean()


def throughput_loss(network: Network, features: Features) -> Tensor:
    """Minus the mean rate of the learned optimiser's routes.

    The proposal network is left alone: on this loss its routes huddle in the nearest basins.
    """
    return _staged(network, features)[0]


def qcqp_loss(network: Network, features: Features) -> Tensor:
    """`throughput_loss`, and minus the mean rate after a step of `mm` from the best route of a few links."""
    loss, routes = _staged(network, features)
    few = slice(_QCQP_ANTENNAS // features.links.start.shape[1])
    if not few.stop:
        return loss
    links = features.links.select(few)
    proposal = positions(links, routes.best(1).route[..., few], links.limits.times)[:, 0]
    plan, _ = unrolled(links, proposal, 1, Solver())
    rate = TorchEngine(links).values(plan.position).mean(1)
    return loss - 2 * ((rate - features.rate[few]) / features.ripple[few]).sum() / len(features.links)


def _staged(network: Network, features: Features) -> tuple[Tensor, Routes]:
    with torch.no_grad():
        references = network.proposal(features, _TRIED)[None]
        promise = network.optimiser(features, references, 3).value
        ranks = [rank for rank in _RANKS if rank < len(promise)]
        route = features.track(Routes(references, promise).best(ranks[-1] + 1).route[..., ranks, :])
    routes, losses = Routes(torch.stack([route, 0 * route, 0 * route]), promise[ranks]), []
    for kept, rounds, weight in _STAGES:
        routes = revised(network.optimiser, features, routes.best(kept).state, rounds)
        losses.append(-weight * _best_of(routes.value, 0.15, _EVEN_SHARE))
    return torch.stack(losses).sum(), routes


def _best_of(value: Tensor, softness: float, even_share: float) -> Tensor:
    """The mean over links of a soft maximum over routes, (S, B). Some weight goes to all routes alike."""
    weight = (1 - even_share) * (value.detach() / softness).softmax(0) + even_share / len(value)
    return (weight * value).sum(0).mean()
