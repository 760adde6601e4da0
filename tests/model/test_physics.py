from functools import partial

import numpy as np
import pytest
import torch
from support.oracles import plain_capacity, plain_channel, random_problem

import ctfa_torch
from ctfa_torch import generate
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model import motion
from ctfa_torch.model.channels.far_field import FarField, wave_vectors
from ctfa_torch.model.eigen import hermitian_eigen
from ctfa_torch.model.objectives.capacity import Capacity, rate, water_fill
from ctfa_torch.model.panel import Panel


def draw(*shape, seed=0, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(
    "problem", [generate(2, 3, 2, seed=1), random_problem(1, 2, 1, 4, (2, 5), snr_db=[0, 30])]
)
@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-10), (torch.float32, 1e-3)])
def test_channel_and_rate_match_plain_loops(problem, dtype, error):
    links = Links.of(problem)
    position = links.start[:, None] + draw(2, 1, problem.n_tx + problem.n_rx, 2)
    found, rates = links.matrix(position.to(dtype)), TorchEngine(links).values(position.to(dtype))
    assert (found.dtype, rates.dtype) == (dtype.to_complex(), dtype)
    for link in range(2):
        tx, rx = np.split(position[link, 0].numpy() * problem.wavelength, [problem.n_tx])
        expected = plain_channel(problem, link, tx, rx)
        assert found[link, 0].numpy() == pytest.approx(expected, abs=error)
        assert float(rates[link, 0]) == pytest.approx(plain_capacity(expected), abs=error)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1), (2, 2), (3, 4), (6, 5)])
@pytest.mark.parametrize("amplitude", [0.01, 1, 300])
def test_the_best_covariance_is_feasible_and_reaches_capacity(shape, amplitude):
    channel = amplitude * draw(6, *shape, dtype=torch.complex128)
    channel[0] = channel[0, :, :1] * channel[0, :1] / amplitude  # rank one
    covariance, expected = Capacity().transmit(channel)[1], [plain_capacity(one) for one in channel.numpy()]
    assert covariance.diagonal(dim1=1, dim2=2).sum(1).numpy() == pytest.approx(1, abs=1e-12)
    assert torch.linalg.eigvalsh(covariance).min() > -1e-12
    assert rate(channel, covariance).numpy() == pytest.approx(expected, rel=1e-8)
    assert Capacity().value(channel).numpy() == pytest.approx(expected, rel=1e-8)


def test_water_filling_in_closed_form():
    gains = torch.tensor([[4.0, 2.0], [0.5, 4.0], [1e-12, 2e-12], [0.0, 0.0]])
    assert water_fill(gains).tolist() == [[0.625, 0.375], [0, 1], [0, 1], [0.5, 0.5]]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_eigenvalues_match_lapack_beside_a_nan_matrix(size):
    matrix = draw(50, size, size, dtype=torch.complex128)
    matrix = matrix @ matrix.mH
    matrix[1], matrix[2], matrix[0] = torch.eye(size), 0, torch.nan
    values, vectors = hermitian_eigen(matrix)
    assert values[0].isnan().all()
    torch.testing.assert_close(values[1:].sort().values, torch.linalg.eigvalsh(matrix[1:]))
    torch.testing.assert_close((vectors * values[:, None] @ vectors.mH)[1:], matrix[1:])


@pytest.mark.parametrize("response_shape", [(1, 3), (1, 3, 3)])
def test_capacity_is_differentiable_in_positions_and_path_parameters(response_shape):
    def total(theta, phi, response, tx, rx):
        waves = wave_vectors(theta, phi)
        return Capacity().value(FarField(waves[:1], waves[1:], response).matrix(tx, rx))

    inputs = draw(2, 3), draw(2, 3, seed=1), draw(*response_shape, dtype=torch.complex128)
    inputs += draw(1, 2, 3, 2, seed=2), draw(1, 2, 2, 2, seed=3)
    assert torch.autograd.gradcheck(total, [value.requires_grad_() for value in inputs])


@pytest.mark.parametrize(
    "problem", [generate(3, 2, 2), generate(3, 1, 3, snr_db=-10), random_problem(2, 3, 4, 2)]
)
def test_the_closed_form_gradient_matches_autograd(problem):
    links = Links.of(problem)
    position = draw(3, 5, problem.n_tx + problem.n_rx, 2).requires_grad_()
    TorchEngine(links).values(position).sum().backward()
    torch.testing.assert_close(TorchEngine(links).gradients(position.detach())[1], position.grad)


def test_motion_follows_the_update_equations_between_samples_too():
    start, velocity, step = draw(1, 2, 2), draw(1, 6, 2, 2, seed=1), 0.3
    position, expected = motion.integrate(start, velocity, step), start
    for n, rising in enumerate(motion.acceleration(velocity, step).unbind(1)):
        middle = motion.state_at(
            position, velocity, step, torch.tensor([step * n + 0.1], dtype=torch.float64)
        )
        torch.testing.assert_close(middle[0][:, 0], expected + velocity[:, n] * 0.1 + rising * 0.005)
        expected = expected + velocity[:, n] * step + rising * step**2 / 2
        torch.testing.assert_close(position[:, n + 1], expected)


def test_reach_and_braking_in_closed_form():
    panel = Panel.of(0, 1, (3, 3), 0.5, 4, 2)
    assert panel.reach(torch.tensor([0.0, 1, 2, 5])).tolist() == [0, 1, 4, 16]
    speeds = panel.brake(torch.tensor([[[3.0, 4.0]]]), torch.arange(5)).norm(dim=-1).flatten()
    assert speeds.tolist() == pytest.approx([5, 3, 1, 0, 0])


def test_excess_sees_a_wall_touched_only_between_samples():
    velocity = torch.tensor([[[[-1.0, 0], [0, 0]], [[1, 0], [0, 0]]]])
    position = motion.integrate(torch.tensor([[[0.125, 1], [0.125, 1.25]]]), velocity, 1)
    excess = partial(Panel.of(0, 2, (3, 3), 0.5, 2, 1).excess, position, velocity, velocity.diff(dim=1), 1)
    assert excess()["region"] == -0.125
    found = {name: float(value) for name, value in excess(substeps=2).items()}
    assert found == {"region": 0.125, "spacing": 0.25, "speed": -0.5, "acceleration": 1}


def test_the_public_channel_and_rates_match_plain_loops_and_carry_gradients():
    problem = random_problem(4, 1, snr_db=20)
    tx, rx = (0.04 * draw(1, 1, 2, 2, seed=seed) for seed in (0, 1))
    expected = plain_channel(problem, 0, tx[0, 0].numpy(), rx[0, 0].numpy())
    assert 10 * ctfa_torch.channel(problem, tx, rx)[0, 0].numpy() == pytest.approx(expected)
    assert float(ctfa_torch.rates(problem, tx.float(), rx.float())) == pytest.approx(
        plain_capacity(expected), 1e-5
    )

    def rates(theta, response, snr_db, position):
        return ctfa_torch.rates(
            problem.replace(theta_r=theta, path_response=response, snr_db=snr_db), position, rx
        )

    inputs = problem.theta_r, problem.path_response, problem.snr_db, tx
    assert torch.autograd.gradcheck(rates, [value.clone().requires_grad_() for value in inputs])
    with pytest.raises(ctfa_torch.InputError, match="links × samples"):
        ctfa_torch.rates(problem, tx[0], rx)
