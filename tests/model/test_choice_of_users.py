"""Whom a downlink serves, against zero forcing to every subset of its users."""

import numpy as np
import pytest
import torch
from support.v2_cases import MODELS, random_v2
from support.zero_forcing import assert_no_worse_than_zero_forcing, best_zero_forcing, hard_problem

from ctfa_torch import generate, solve
from ctfa_torch.core.links import Links
from ctfa_torch.engines import CompiledEngine, TorchEngine
from ctfa_torch.model.objectives.sum_rate import SumRate
from ctfa_torch.solvers.admm.grid import polyline, spline

# Transmit antennas, users, each user's antennas, and subcarriers
SIZES = [(2, 2, 1, None), (4, 4, 1, None), (4, 7, 1, None), (4, 3, 2, None), (2, 3, 1, 3), (4, 3, 2, 2)]


def at_the_start(problem):
    """The links, and their channels and weights as the oracle takes them."""
    links = Links.of(problem)
    channel = links.matrix(links.start[:, None]).numpy()
    shape = len(problem), -1, problem.users, problem.n_rx, problem.n_tx
    return links, channel.reshape(shape), links.objective.weights.numpy()


@pytest.mark.parametrize("size", [*SIZES, (2, 32, 1, None)], ids=str)
def test_no_rate_is_below_that_of_the_best_subset_or_of_one_user(size):
    links, channel, weights = at_the_start(hard_problem(1000 // size[1], *size))
    rate = TorchEngine(links).values(links.start[:, None])[:, 0].numpy()
    assert (rate >= 0.99 * best_zero_forcing(channel, weights)).all()
    assert (rate >= (1 - 1e-9) * best_zero_forcing(channel, weights, most=1)).all()


def test_nor_is_any_rate_of_a_plan():
    solution = solve(hard_problem(8, 2, 3), engine="torch", starts=2, max_iterations=1, inner_iterations=5)
    assert_no_worse_than_zero_forcing(solution)
    assert solution.gain > 0.05


@pytest.mark.parametrize("grid", [polyline, spline])
def test_the_search_chooses_too(grid):
    links, channel, weights = at_the_start(hard_problem(60, 3, 6)[40:])
    still, grid = torch.zeros_like(links.start)[:, None, None].float(), grid(links.limits, 2)
    rate = TorchEngine(links).score(grid, still)[:, 0] / grid.table[0, 1:, 1].sum()
    assert (rate.numpy() / best_zero_forcing(channel, weights)).mean() == pytest.approx(1, abs=0.02)


def test_fixed_antennas_drop_a_user_who_is_in_the_way():
    problem = generate(12, tx=4, rx=1, users=4, snr_db=40)[11]
    solution = solve(problem, scheme="fixed", engine="torch")
    assert float(solution.rate[0, 0]) == pytest.approx(39.2, abs=0.1)
    assert int((solution.user_rate[0, 0] > 0).sum()) == 3


@pytest.mark.parametrize("n_rx", [1, 2])
def test_users_with_one_channel_no_channel_or_no_weight_get_nothing(n_rx):
    shared = 100 * torch.randn(n_rx, 3, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    channel = torch.stack([shared, shared, 0 * shared, 10 * shared.flip(1)]).expand(3, 1, -1, -1, -1).clone()
    channel[1], channel[2] = 0, torch.nan
    weights = torch.tensor([1.0, 2, 5, 0]).expand(3, -1)
    value, precoder = SumRate(weights).transmit(channel)
    alone = best_zero_forcing(shared.numpy()[None, None, None], np.array([[2.0]]))
    assert value[:2, 0].tolist() == pytest.approx([alone[0], 0]) and value[2].isnan()
    assert precoder[0, 0].abs().square().sum((1, 2)).tolist() == pytest.approx([0, 1, 0, 0])


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-9), (torch.float32, 2e-3)])
def test_the_kernel_makes_the_same_choice_at_any_snr(dtype, error):
    keys = {"snr_db": np.linspace(-10, 60, 64), "user_weights": [1, 5]}
    links = Links.of(random_v2(0, 64, **MODELS["everything"] | keys))
    position = links.start[:, None]
    found = CompiledEngine(links).values(position.to(dtype), torch.zeros(1, dtype=torch.float64))
    wanted = TorchEngine(links).values(position, torch.zeros(1, dtype=torch.float64))
    torch.testing.assert_close(found.double(), wanted, rtol=error, atol=0)
