"""Whether plans keep the caller's constraints."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.objectives.penalised import Penalised
from .links import Links

ROUNDING = 2e-6  # relative change of the positions and of what is sent: some 30 roundings in single precision
_PROBES = 4


class Margins(NamedTuple):
    """Of C constraints at S samples. Both are (B, S, C), in each constraint's own unit."""

    least: Tensor  # of the margins that the constraint returns; -inf for NaN
    shortfall: Tensor  # how far the worst is below 0 beyond what rounding explains, so 0 where it is kept

    @property
    def kept(self) -> Tensor:
        """Whether each link keeps each constraint at every sample, (B, C)."""
        return (self.shortfall == 0).all(1)


def margins_at(
    links: Links, position: Tensor, sent: Tensor | None = None, rounding: float = ROUNDING
) -> Margins:
    """At plans (B, N + 1, M, 2) in wavelengths, with what they send, or else with what the objective would.

    A margin's unit is arbitrary, so its tolerance is the most that it changes when the positions, the channel
    and what is sent are disturbed by the share `rounding`.
    """
    objective, matrix = links.slots(position.double())
    assert isinstance(objective, Penalised)
    if not objective.asks_for("sent"):
        sent = None
    elif sent is None:
        sent = objective.transmit(matrix)[1]
    found = objective.margins(matrix, sent)
    least = least_of(found)
    shortfall = (-least).clamp_min(0)
    rows = (shortfall > 0).flatten(1).any(1).nonzero()[:, 0]
    if len(rows):
        found, sent = [each[rows] for each in found], None if sent is None else sent[rows]
        allowed = _tolerances(links.select(rows), position[rows].double(), sent, found, rounding)
        shortfall[rows] = (-least_of([a + b for a, b in zip(found, allowed, strict=True)])).clamp_min(0)
    return Margins(least, shortfall)


def least_of(margins: list[Tensor]) -> Tensor:
    """(B, S, C), of `Penalised.margins`."""
    return torch.stack([each.amin(2) for each in margins], 2).nan_to_num(-torch.inf, torch.inf, -torch.inf)


def _tolerances(
    links: Links, position: Tensor, sent: Tensor | None, margins: list[Tensor], rounding: float
) -> list[Tensor]:
    draws = np.random.default_rng(0)  # the same for every link, so that none depends on its batch

    def disturbed(value: Tensor) -> Tensor:
        return value * (1 + rounding * position.new_tensor(draws.uniform(-1, 1, value.shape[2:])))

    most = [torch.zeros_like(each) for each in margins]
    for _ in range(_PROBES):
        objective, matrix = links.slots(disturbed(position))
        assert isinstance(objective, Penalised)
        moved = objective.margins(disturbed(matrix), None if sent is None else disturbed(sent))
        changes = ((a - b).abs().nan_to_num(0, 0) for a, b in zip(moved, margins, strict=True))
        most = list(map(torch.maximum, most, changes))
    return most
