"""Whether plans keep the caller's constraints."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.objectives.penalised import Penalised
from .links import Links

ROUNDING = 2e-6  # relative change of the positions and of what is sent: some 30 roundings in single precision
_PROBES = 4
_LEAST_SPREAD = (
    300  # tolerances; a search in single precision would take a smaller one's rounding for a slope
)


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
    found, sent = _margins_and_sent(links, position.double(), None, sent)
    least = _least(found)
    shortfall = (-least).clamp_min(0)
    rows = (shortfall > 0).flatten(1).any(1).nonzero()[:, 0]
    if len(rows):
        found, sent = [each[rows] for each in found], None if sent is None else sent[rows]
        allowed = _tolerances(links.select(rows), position[rows].double(), None, sent, found, rounding)
        shortfall[rows] = (-_least([a + b for a, b in zip(found, allowed, strict=True)])).clamp_min(0)
    return Margins(least, shortfall)


def margin_spreads(links: Links, position: Tensor, times: Tensor) -> Tensor:
    """How much each constraint's least margin varies over some layouts (B, S, M, 2), as (B, C)."""
    found, sent = _margins_and_sent(links, position, times, None)
    allowed = _least(_tolerances(links, position, times, sent, found, ROUNDING))
    return spread_of(_least(found)).maximum(_LEAST_SPREAD * allowed.nanmedian(1).values)


def spread_of(values: Tensor) -> Tensor:
    """Over axis 1: the median distance from the median, or else the mean one, or else the size, or else 1."""
    values = values.where(values.isfinite(), torch.nan)
    middle = values.nanmedian(1, keepdim=True).values
    distance, size = (values - middle).abs(), middle[:, 0].abs()
    spread = torch.ones_like(size)
    for each in size, distance.nanmean(1), distance.nanmedian(1).values:
        spread = each.where(each > 1e-9 * size, spread)
    return spread


def _margins_and_sent(
    links: Links, position: Tensor, times: Tensor | None, sent: Tensor | None
) -> tuple[list[Tensor], Tensor | None]:
    objective, matrix = links.slots(position, times)
    assert isinstance(objective, Penalised)
    if not objective.asks_for("sent"):
        sent = None
    elif sent is None:
        sent = objective.transmit(matrix)[1]
    return objective.margins(matrix, sent), sent


def _least(margins: list[Tensor]) -> Tensor:
    """(B, S, C), of `Penalised.margins`."""
    return torch.stack([each.amin(2) for each in margins], 2).nan_to_num(-torch.inf, torch.inf, -torch.inf)


def _tolerances(
    links: Links,
    position: Tensor,
    times: Tensor | None,
    sent: Tensor | None,
    margins: list[Tensor],
    rounding: float,
) -> list[Tensor]:
    draws = np.random.default_rng(0)  # the same for every link, so that none depends on its batch

    def disturbed(value: Tensor) -> Tensor:
        return value * (1 + rounding * position.new_tensor(draws.uniform(-1, 1, value.shape[2:])))

    most = [torch.zeros_like(each) for each in margins]
    for _ in range(_PROBES):
        objective, matrix = links.slots(disturbed(position), times)
        assert isinstance(objective, Penalised)
        moved = objective.margins(disturbed(matrix), None if sent is None else disturbed(sent))
        changes = ((a - b).abs().nan_to_num(0, 0) for a, b in zip(moved, margins, strict=True))
        most = list(map(torch.maximum, most, changes))
    return most
