"""The learned optimiser's rounds with their whole gradient.

A proposal treats probes as constants. Training must know that a move changes what the next probe finds, or
the optimiser learns only greedy steps.
"""

import copy
from typing import Any

import torch
from torch import Tensor

from ..engines.engine import Engine
from ..learn.features import WARNING, Features, Probe, square
from ..learn.network import LearnedOptimiser, Routes

_NUDGE = 0.01  # wavelengths over which the rate's curvature is measured
_LONGEST_GRADIENT = 3  # of one route, in means of its batch: long unrolls are chaotic


def revised(optimiser: LearnedOptimiser, features: Features, state: Tensor, rounds: int) -> Routes:
    """As `optimiser(features, state, rounds)`, for a whole `Routes.state`, and differentiable throughout."""
    probed = copy.copy(features)
    probed.__class__ = _Differentiable
    condition, (route, move, slope) = optimiser.condition(features.context)[:, :, None], state
    for _ in range(rounds):
        step, slope = optimiser.step(probed, condition, route, move, slope)
        before, route = route, features.track(torch.addcmul(route, step, features.length))
        move = (route - before) / features.length
        if route.requires_grad:
            route.register_hook(_clipped)
    return Routes(torch.stack([route, move, slope]), features.value(route))


def _clipped(gradient: Tensor) -> Tensor:
    length = gradient.nan_to_num(0, 0, 0).square().sum((0, 1, 2)).sqrt()
    return gradient.nan_to_num(0, 0, 0) * (_LONGEST_GRADIENT * length.mean() / (length + 1e-30)).clamp_max(1)


class _Differentiable(Features):
    def probe(self, route: Tensor) -> Probe:
        """All that the optimiser reads, with gradients. It does not read the crowding, which is 0 here."""
        position, (_, places, antennas, routes, links) = self.start + route, route.shape
        layouts = position.permute(4, 3, 1, 2, 0).reshape(links, -1, antennas, 2)
        rate, gradient = _RateAndGradient.apply(layouts, self.engine)
        rate = (rate.view(links, routes, places).permute(2, 1, 0) - self.rate) / self.ripple
        gradient = gradient.view(links, routes, places, antennas, 2).permute(4, 2, 3, 1, 0).contiguous()
        apart = self.pairs @ position.flatten(3)
        distance = (square(apart) + 1e-12).sqrt()
        push = self.pairs.T @ (apart * ((self.min_distance + WARNING - distance).relu() / distance))
        return Probe(rate, torch.zeros_like(rate), gradient, push.view_as(position))


class _RateAndGradient(torch.autograd.Function):
    """`Engine.gradients`. The Hessian is symmetric, so going back takes one more call, at a nudged layout."""

    @staticmethod
    def forward(ctx: Any, layouts: Tensor, engine: Engine) -> tuple[Tensor, Tensor]:
        rate, gradient = engine.gradients(layouts.detach())
        ctx.engine = engine
        ctx.save_for_backward(layouts, gradient)
        return rate, gradient

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, of_rate: Tensor, of_gradient: Tensor) -> tuple[Tensor, None]:
        layouts, gradient = (value.detach() for value in ctx.saved_tensors)
        length = of_gradient.square().sum((2, 3), keepdim=True).sqrt().clamp_min(1e-30) / _NUDGE
        bend = ctx.engine.gradients(layouts + of_gradient / length)[1] - gradient
        return of_rate[..., None, None] * gradient + bend * length, None
