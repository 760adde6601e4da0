import numpy as np
import pytest
import torch

from ctfa_torch import InputError, Problem, expected_gain, generate, rates, save, solve
from ctfa_torch.cli import main
from ctfa_torch.model.keys import ANGLES


@pytest.fixture(scope="module")
def plan():
    return solve(generate(3, seed=1, steps=50))


def gaussian(random, shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def test_without_errors_it_is_the_nominal_gain(plan):
    for precoder in "fresh", "estimate":
        found = expected_gain(plan, precoder=precoder, draws=2)
        assert found.mean == pytest.approx(plan.gain) and found.nominal == plan.gain and found.spread < 1e-9


@pytest.mark.parametrize(("angle", "share", "hertz"), [(5, 0, 0), (0, 0.7, 0), (0, 0, 0.1), (5, 0.5, 0.1)])
def test_it_is_what_plans_carry_on_channels_that_numpy_draws(plan, angle, share, hertz):
    random, many = np.random.default_rng(0), plan[np.arange(3).repeat(128)]
    seen, shape = many.problem, many.problem.theta_t.shape
    true = seen.replace(
        **{name: getattr(seen, name).numpy() + random.normal(0, np.radians(angle), shape) for name in ANGLES},
        path_response=seen.path_response.numpy() * (1 + share * gaussian(random, shape)),
        doppler=random.normal(0, hertz, shape),
    )
    tx, rx = many.position_tx, many.position_rx
    moving, fixed = rates(true, tx, rx).sum(1), rates(true, tx[:, :1] + 0 * tx, rx[:, :1] + 0 * rx).sum(1)
    found = expected_gain(plan, angle_error=angle, gain_error=share, doppler_error=hertz, draws=128)
    assert found.mean == pytest.approx(float(moving.sum() / fixed.sum()) - 1, rel=0.12)
    spread = (moving - fixed).view(3, -1).var(1).mean().sqrt() / fixed.mean()
    assert found.spread == pytest.approx(float(spread), rel=0.2)


def test_a_fresh_precoder_and_phases_from_the_start_carry_more(plan):
    usual, stale, at_start = (
        expected_gain(plan, angle_error=5, draws=32, **options)
        for options in ({}, {"precoder": "estimate"}, {"phase_reference": "start"})
    )
    assert (stale.throughput < usual.throughput).all() and at_start.mean > usual.mean
    assert (stale.fixed_throughput < usual.fixed_throughput).all()


def power(channel):
    return channel.abs().square().mean((-2, -1))


@pytest.mark.parametrize("key", ["gain_std", "diffuse_power"])
def test_an_estimates_own_errors_add_their_power(key):
    problem = generate(1, paths=4, steps=4, snr_db=0)
    doubtful = problem.replace(**{key: {"gain_std": np.full((1, 4), 0.5), "diffuse_power": 1}[key]})
    still = solve(doubtful, scheme="fixed", objective=power, engine="torch")
    drawn = expected_gain(still, objective=power, draws=1000).fixed_throughput
    assert (drawn.mean() - still.throughput) / (5 * problem.step) == pytest.approx(1, rel=0.1)
    with pytest.raises(InputError, match="the objective power"):
        expected_gain(still)


def test_a_wrong_direction_turns_the_phase_away_from_the_centre():
    def in_phase(channel):
        return channel[..., 0, 0].real

    across = [[np.pi / 2]]
    keys = {"start_tx": [[0.1, 0.06]], "start_rx": 1, "snr_db": 0, "steps": 1, "duration": 0.5}
    problem = Problem(across, across, across, across, [[1]], direction_std=[[[0.1, 0.2, 0, 0]]], **keys)
    still = solve(problem, scheme="fixed", objective=in_phase, engine="torch")
    found = expected_gain(still, objective=in_phase, draws=1000)
    # The antenna is one wavelength from the centre, along x.
    assert found.throughput.mean() == pytest.approx(np.exp(-((2 * np.pi * 0.1) ** 2) / 2), rel=0.03)


def test_a_signed_objective_gets_a_difference_and_an_invalid_link_is_left_out():
    def decibels(channel):
        return 10 * channel.abs().square().mean((-3, -2, -1)).log10() - 100

    problem = generate(3, 2, 1, users=2, steps=4, duration=0.5, diffuse_power=[0.1, 0.2])
    problem.path_response[1] = torch.nan
    moved = solve(problem, scheme="random", objective=decibels, engine="torch")
    found = expected_gain(moved, objective=decibels, doppler_error=0.1, draws=4)
    assert found.throughput.isnan().sum(1).tolist() == [0, 4, 0] and "%" not in str(found)
    assert found.mean == pytest.approx((found.throughput - found.fixed_throughput).nanmean())


@pytest.mark.parametrize(
    "options", [{"angle_error": -1}, {"precoder": "new"}, {"phase_reference": "middle"}, {"draws": 1}]
)
def test_bad_input_is_named(plan, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} is"):
        expected_gain(plan, **options)


def test_the_summary_has_it_for_errors_or_an_estimate(plan, tmp_path, capsys):
    def summary(problem, *words):
        save(problem, tmp_path / "p.npz")
        assert main(["solve", tmp_path / "p.npz", "--out", tmp_path / "r.npz", *words]) == 0
        return capsys.readouterr().out

    assert "expected gain" not in summary(plan.problem)
    assert str(expected_gain(plan, doppler_error=0.1)) in summary(plan.problem, "--doppler-error", 0.1)
    assert "expected gain" in summary(plan.problem[0].replace(diffuse_power=0.1))
