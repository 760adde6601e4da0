"""Gradients of any function by autograd."""

from collections.abc import Callable

import torch
from torch import Tensor


def linearised(
    function: Callable[..., Tensor], *inputs: Tensor
) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, ...]]]:
    """The function's value, and the map from a gradient in that to one in each input.

    Both are differentiable if the caller has gradients on. Unlike `torch.func.vjp`, it takes any function
    that plain autograd takes, such as one with an `autograd.Function` of the older kind.
    """
    differentiable = torch.is_grad_enabled()
    with torch.enable_grad():
        # A view makes each input a node of its own, even if one was computed from another.
        leaves = [
            x.view_as(x) if differentiable and x.requires_grad else x.detach().requires_grad_()
            for x in inputs
        ]
        value = function(*leaves)

    def pull_back(gradient: Tensor) -> tuple[Tensor, ...]:
        if not value.requires_grad:
            return tuple(map(torch.zeros_like, inputs))
        return torch.autograd.grad(
            value, leaves, gradient, create_graph=differentiable, materialize_grads=True
        )

    return value if differentiable else value.detach(), pull_back
