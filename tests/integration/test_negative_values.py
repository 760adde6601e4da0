"""The kernel's ADMM with an objective whose values are negative, which no built-in one has."""

import pytest
import torch

from ctfa_torch import generate
from ctfa_torch.core.links import Links
from ctfa_torch.engines import CompiledEngine, TorchEngine
from ctfa_torch.engines.kernel import sources
from ctfa_torch.model.objectives.capacity import Capacity
from ctfa_torch.runtime.engine import forget_kernels
from ctfa_torch.solvers.admm.grid import polyline


class InDebt(Capacity):
    def value(self, channel):
        return super().value(channel) - 100


@pytest.fixture
def kernel_in_debt(kernel, tmp_path, monkeypatch):
    """A build in which every slot is worth 100 less."""
    source = sources()["slot.hpp"]
    assert source.count(b"return found;") == 1
    monkeypatch.setitem(sources(), "slot.hpp", source.replace(b"return found;", b"return found - 100;"))
    monkeypatch.setenv("CTFA_CACHE", str(tmp_path))
    forget_kernels()
    yield
    forget_kernels()


@pytest.mark.usefixtures("kernel_in_debt")
def test_crowding_lowers_a_negative_score():
    links = Links.of(generate(3, 2, 1))
    goals = torch.zeros(3, 2, 1, 3, 2, dtype=torch.float64)
    goals[:, 1, 0, 0, 0] = 0.2  # the second candidate's first antenna goes too near its neighbour
    grid = polyline(links.limits, 4)
    score = CompiledEngine(links).score(grid, goals)
    assert (score[:, 1] < score[:, 0] - 5).all()
    torch.testing.assert_close(score, TorchEngine(links).on(objective=InDebt()).score(grid, goals))
