"""The kernel's ADMM with an objective whose values are negative."""

import pytest
import torch
from support.traces import slots, traced

from ctfa_torch import generate
from ctfa_torch.engines import TorchEngine
from ctfa_torch.engines.traced import TracedEngine
from ctfa_torch.solvers.admm.grid import polyline


def in_debt(channel):
    return channel.abs().square().sum((2, 3)).log1p() - 100


@pytest.mark.usefixtures("kernel")
def test_crowding_lowers_a_negative_score():
    links, position = slots(in_debt, problem=generate(3))
    tape = traced(links, position).interpreted
    goals = torch.zeros(3, 2, 1, 4, 2, dtype=torch.float64)
    goals[:, 1, 0, 0, 0] = 0.2  # the second candidate's first antenna goes too near its neighbour
    grid = polyline(links.limits, 4)
    score = TracedEngine(links, (tape, tape)).score(grid, goals)
    assert (score[:, 1] < score[:, 0] - 5).all()
    torch.testing.assert_close(score, TorchEngine(links).score(grid, goals))
