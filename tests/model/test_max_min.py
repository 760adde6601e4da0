"""The max-min objective against a cone program and finite differences."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import ctfa_torch
from ctfa_torch.model.objectives.max_min import MaxMin


def channels(users, antennas, kind, count=1, snr_db=10.0):
    """(1, count, K, 1, N_t)"""
    random = torch.Generator().manual_seed(users + 10 * antennas)
    rows = torch.randn(count, users, antennas, dtype=torch.complex128, generator=random)
    if kind == "near":
        rows[:, 1] = rows[:, 0] + 0.01 * rows[:, 1]
    if kind == "losses":
        rows *= torch.logspace(0, -2, users)[:, None]
    return (rows * 10 ** (torch.as_tensor(snr_db).view(-1, 1, 1) / 20))[None, :, :, None]


def rates(rows, beams):
    gains = abs(rows @ beams.T) ** 2
    own = gains.diagonal()
    return np.log2(1 + own / (1 + (gains - np.diag(own)).sum(1)))


def by_bisection(rows):
    """The highest rate for which a cone program finds beams of at most unit power."""
    users, size = len(rows), np.linalg.norm(rows, axis=1)
    beams, root = cp.Variable(rows.T.shape, complex=True), cp.Parameter(nonneg=True)
    heard = (rows / size[:, None]) @ beams * size.min()
    cones = []
    for k in range(users):
        rest = cp.hstack([*(heard[k, j] for j in range(users) if j != k), size.min() / size[k]])
        cones.append(root * cp.norm(rest) <= cp.real(heard[k, k]))
    program = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), cones)
    low, high = 0.0, np.log2(1 + size.min() ** 2)
    for _ in range(22):
        middle = (low + high) / 2
        root.value = np.sqrt(2**middle - 1)
        try:
            reached = program.solve(cp.CLARABEL) <= 1
        except cp.SolverError:  # at the edge of what any power can reach
            reached = False
        low, high = (middle, high) if reached else (low, middle)
    return low


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "users, antennas, kind, snr_db",
    [
        (2, 2, "near", 60),
        (4, 4, "plain", -10),
        (4, 4, "losses", 60),
        (3, 4, "near", 30),
        (5, 3, "losses", 40),
    ],
)
def test_value_and_precoders_match_a_cone_program(users, antennas, kind, snr_db):
    channel = channels(users, antennas, kind, snr_db=snr_db)
    rows = channel[0, 0, :, 0].numpy()
    best, (value, precoder) = by_bisection(rows), MaxMin().transmit(channel)
    assert float(MaxMin().value(channel)) == pytest.approx(best, rel=2e-5)
    assert float(value) == pytest.approx(best, rel=2e-5)
    assert rates(rows, precoder[0, 0, ..., 0].numpy()) == pytest.approx(best, rel=2e-5)
    assert float(precoder.abs().square().sum()) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["plain", "near", "losses"])
@pytest.mark.parametrize("users, antennas", [(2, 3), (4, 4), (6, 4), (3, 1)])
def test_value_is_reached_and_has_the_right_gradient_at_any_snr(users, antennas, kind):
    channel = channels(users, antennas, kind, 36, torch.linspace(-10, 60, 36)).requires_grad_()
    value = MaxMin().value(channel)
    (gradient,) = torch.autograd.grad(value.sum(), channel)
    channel = channel.detach()
    torch.testing.assert_close(value.detach(), MaxMin().transmit(channel)[0], rtol=1e-5, atol=0)
    move = 1e-6 * channel * torch.randn(channel.shape, dtype=channel.dtype, generator=torch.manual_seed(0))
    change = (MaxMin().transmit(channel + move)[0] - MaxMin().transmit(channel - move)[0]) / 2
    parts = (gradient.conj() * move).real.flatten(2)
    assert ((parts.sum(2) - change).abs() <= 3e-3 * parts.abs().sum(2) + 1e-10).all()


@pytest.mark.parametrize("users", [1, 2, 3, 5])
def test_a_user_who_hears_nothing_makes_it_zero(users):
    channel = channels(users, 3, "plain", 2, [0, 60])
    channel[:, :, 0] = 0
    value, precoder = MaxMin().transmit(channel)
    assert (value == 0).all()
    torch.testing.assert_close(precoder.abs().square().sum((2, 3, 4)), torch.ones_like(value))
    for dtype in torch.complex64, torch.complex128:
        value = MaxMin().value(leaf := channel.to(dtype, copy=True).requires_grad_())
        assert (value.abs() < 1e-9).all()
        assert torch.autograd.grad(value.sum(), leaf)[0].isfinite().all()


@pytest.mark.parametrize(
    "keys, named",
    [({}, "users"), ({"users": 2, "start_rx": 2}, "n_rx is 2")]
    + [({"users": 2, "start_rx": 1, "subcarriers": 4, "bandwidth": 1e7}, "subcarriers is 4")],
)
def test_it_refuses_what_it_cannot_serve(keys, named):
    with pytest.raises(ctfa_torch.InputError, match=f"max-min.*{named}"):
        ctfa_torch.solve(ctfa_torch.generate(1, **keys).replace(objective="max-min"))
