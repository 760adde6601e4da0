"""Curved wavefronts, Doppler shifts, subcarriers and users, against plain loops and closed forms."""

import itertools

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag
from support.oracles import plain_capacity
from support.v2_cases import MODELS, plain_entry, random_v2

import ctfa_torch
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model.objectives import sum_rate
from ctfa_torch.model.objectives.capacity import Capacity
from ctfa_torch.model.objectives.sum_rate import SumRate, user_rates


def draw(*shape, dtype=torch.complex128):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)
def test_the_channel_matches_distances_in_space(keys):
    problem = random_v2(1, 2, **keys)
    tx, rx = (
        0.05 * draw(2, 3, *at.shape[1:], dtype=torch.float64) for at in (problem.start_tx, problem.start_rx)
    )
    users, carriers = problem.users or 1, problem.subcarriers or 1
    found = ctfa_torch.channel(problem, tx, rx).reshape(2, 3, carriers, users, problem.n_rx, problem.n_tx)
    receivers = rx.view(2, 3, users, -1, 2).numpy()
    for c, k, r, t in itertools.product(*map(range, found.shape[2:])):
        at = (1, k) if problem.users else (1,)
        wanted = plain_entry(problem, at, tx[1, 2, t].numpy(), receivers[1, 2, k, r], 2 * problem.step, c)
        assert complex(found[1, 2, c, k, r, t]) == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("carriers", [3, 20])
def test_water_filling_over_a_band_is_that_of_one_large_matrix(carriers):
    channel = (
        draw(1, 1, carriers, 2, 3) * torch.logspace(-1, 0.5, carriers, dtype=torch.float64)[:, None, None]
    )
    wanted = plain_capacity(carriers**0.5 * block_diag(*channel[0, 0].numpy())) / carriers
    value, covariance = Capacity(band=True).transmit(channel)
    assert float(value) == pytest.approx(wanted) == float(Capacity(band=True).achieved(channel, covariance))
    assert covariance.diagonal(dim1=-2, dim2=-1).sum() / carriers == pytest.approx(1)


def test_one_user_gets_the_capacity_and_orthogonal_users_get_weighted_water_filling():
    channel = 2 * draw(4, 1, 1, 2, 3)
    alone = SumRate(torch.ones(4, 1)).value(channel)
    torch.testing.assert_close(alone, Capacity().value(channel[:, :, 0]), rtol=1e-4, atol=0)
    apart = torch.tensor([[2, 0], [0, 2j]], dtype=torch.complex128).view(1, 1, 2, 1, 2)
    value, precoder = SumRate(torch.tensor([[1.0, 2.0]])).transmit(apart)
    rates = np.log2(1 + 4 * np.array([0.25, 0.75]))  # the levels are 0.5 and 1, over floors of 0.25
    assert user_rates(apart, precoder).flatten().tolist() == pytest.approx(rates, rel=1e-3)
    assert float(value) == pytest.approx(rates @ [1, 2], rel=1e-6)


@pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)
def test_gradients_match_differences(keys, monkeypatch):
    monkeypatch.setattr(sum_rate, "ROUNDS", 400)  # the gradient is that of the converged value
    engine = TorchEngine(Links.of(random_v2(2, 2, **keys)))
    position = engine.links.start[:, None] + 0.3 * draw(
        2, 3, *engine.links.start.shape[1:], dtype=torch.float64
    )
    nudge = 1e-5 * position.flip(0, 1).cos()
    difference = (engine.values(position + nudge) - engine.values(position - nudge)) / 2
    found = (engine.gradients(position)[1] * nudge).sum((2, 3))
    torch.testing.assert_close(
        found, difference, rtol=0.03 if "users" in keys else 1e-5, atol=2e-6 * ("users" in keys)
    )
