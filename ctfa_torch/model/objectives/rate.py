"""The usual objective: one user's capacity, or several users' weighted sum rate."""

from torch import Tensor

from .batch import BatchObjective
from .capacity import Capacity
from .interface import Objective
from .sum_rate import SumRate


class Rate(Objective):
    """Solvers call `batch_rate` in its place, whose gradients and kernels are written by hand."""

    name, unit, signed = "rate", "bit/s/Hz", False
    interchangeable = True

    def value(self, channel: Tensor, user_weights: Tensor | None, subcarriers: int | None) -> Tensor:
        return batch_rate(user_weights, subcarriers).value(channel)


def batch_rate(user_weights: Tensor | None, subcarriers: int | None) -> BatchObjective:
    """`user_weights` is (B, K), or `None` without a user axis."""
    band = subcarriers is not None
    return Capacity(band) if user_weights is None else SumRate(user_weights, band)
