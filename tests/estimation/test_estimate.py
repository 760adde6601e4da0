import itertools
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from support.measured_links import LIGHT_SPEED, at, error_db, measure, response

from ctfa_torch import InputError, channel, estimate, generate, load, rates, save, solve, survey
from ctfa_torch.cli import main
from ctfa_torch.estimation.survey import short_route

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # a good measurement draws no warning
TRUE = generate(3, paths=3, seed=11)
CARRIER = LIGHT_SPEED / TRUE.wavelength


@pytest.mark.parametrize("paths", [1, 4])
def test_clean_measurements_give_the_paths_themselves(paths):
    true = generate(3, paths=paths, seed=paths)
    found = estimate(measure(true))
    order = true.path_response.abs().argsort(descending=True)
    assert found.paths.tolist() == [paths] * 3 and (found.held_out_error_db < -50).all()
    for name in "theta_t", "phi_t", "theta_r", "phi_r", "path_response":
        torch.testing.assert_close(
            getattr(found.problem, name), getattr(true, name).gather(1, order), rtol=0, atol=5e-3
        )
    assert found.problem.region_tx is found.problem.delay is None
    torch.testing.assert_close(found.problem.start_rx, true.start_rx)


def test_a_plan_from_noisy_measurements_keeps_the_gain():
    warnings.filterwarnings("ignore", "the fit is too poor")  # a fit to four fifths of the points can fail
    true = generate(16, seed=3, steps=20)
    found = estimate(measure(true, 64, snr_db=20), steps=20)
    best, plan = solve(true), solve(found.problem)
    throughput = rates(true, plan.position_tx, plan.position_rx).sum() * true.step
    assert (throughput - best.fixed_throughput.sum()) / (best.throughput - best.fixed_throughput).sum() > 0.97
    assert abs(found.paths.double().mean() - 5) < 0.5
    assert -20 < found.held_out_error_db.median() < -15  # the noise, and a little more


def test_the_unit_of_the_response_is_kept():
    keys = measure(TRUE, snr_db=30)
    plain = estimate(keys).problem
    with pytest.warns(UserWarning, match=r"Give --snr-db .*: 1[23]\d would receive 10 dB"):
        small = estimate(keys | {"response": keys["response"] * 1e-6j}).problem
    torch.testing.assert_close(small.path_response * 1e6, plain.path_response * 1j, rtol=0, atol=1e-6)


def test_noise_alone_is_too_poor_to_plan_from():
    keys = measure(TRUE, snr_db=30)
    keys["response"][1] = np.random.default_rng(0).normal(size=(64, 2)) @ [1, 1j]
    with pytest.warns(UserWarning, match=r"too poor to plan from for 1 of 3 links \(1\)"):
        found = estimate(keys)
    assert found.paths[1] == 1 and found.held_out_error_db[1] > -1


def test_a_bad_link_or_point_spoils_no_other():
    keys = measure(TRUE, snr_db=30)
    whole = estimate(keys)
    keys["response"][0, 5:], keys["response"][1, ::9] = np.nan, np.inf
    with pytest.warns(UserWarning, match=r"nothing is estimated for 1 of 3 links \(0\)"):
        found = estimate(keys)
    assert found.paths.tolist() == [0, 3, 3] and error_db(found.problem, TRUE)[1] < -25
    torch.testing.assert_close(found.problem.path_response[2], whole.problem.path_response[2, :3])
    assert solve(found.problem, scheme="fixed").status == ("invalid_input", "converged", "converged")


def test_the_command_writes_what_it_could_estimate(tmp_path, capsys):
    warnings.simplefilter("always")
    keys = measure(TRUE)
    keys["response"][0] = 0
    np.savez(
        tmp_path / "m.npz", **keys, duration=2.0, max_speed_tx=[0.02, 0.01], names=["a", "b", "c"], steps=9
    )
    assert main(["estimate", tmp_path / "m.npz", "--out", tmp_path / "p.mat", "--steps", 30, "--rx", 3]) == 3
    assert "3 paths; held-out error" in capsys.readouterr().out
    found = load(tmp_path / "p.mat")
    assert (found.duration, found.max_speed_tx, found.steps, found.n_rx) == (2, (0.02, 0.01), 30, 3)
    assert found.names == ("a", "b", "c") and (error_db(found[1:], TRUE[1:]) < -50).all()


@pytest.mark.parametrize("count", [21, 401])  # the longer is thinned
def test_a_sweep_gives_the_delays(count):
    true = TRUE[:1].replace(delay=[[12e-9, 31e-9, -1e-9]])
    frequencies = CARRIER + np.linspace(-2e8, 3e8, count)
    keys = measure(true, 48, snr_db=20, frequencies=frequencies)
    # The subcarriers fall between the 21 frequencies, and on the 401.
    with pytest.warns(UserWarning, match="subcarriers lie between") if count == 21 else nullcontext():
        found = estimate(keys, bandwidth=1e8, subcarriers=4).problem
    order = true.path_response.abs().argsort(descending=True)
    # The delays are those at the panels' middles, which are up to 0.6 ns from their corners.
    torch.testing.assert_close(found.delay, true.delay.gather(1, order), rtol=0, atol=0.6e-9)
    assert error_db(found, true) < -30
    middle = np.full((1, 2), 0.06)
    band = channel(found, middle[None, None], middle[None, None]).flatten()
    wanted = response(true, middle, middle, CARRIER + 2.5e7 * (np.arange(4) - 1.5)).flatten()
    np.testing.assert_allclose(band, wanted, atol=0.03)


def test_an_end_that_never_moved_stays_where_it_was():
    keys = measure(TRUE)
    jitter = np.random.default_rng(0).normal(0, 1e-6, (64, 2))
    keys = at(TRUE, keys["probe_tx"], [0.03, 0.1] + jitter)
    found = estimate(keys)
    assert "the receiver never moved, so it stays fixed" in str(found) and found.problem.max_speed_rx == 0
    np.testing.assert_allclose(found.problem.start_rx, [[[0.03, 0.1]]] * 3, atol=1e-5)
    tx = measure(TRUE, seed=1)["probe_tx"]
    np.testing.assert_allclose(*(response(p, tx, keys["probe_rx"]) for p in (found.problem, TRUE)), atol=5e-3)
    with pytest.warns(UserWarning, match="so it has 1 antenna there, and not 2"):
        assert estimate(keys, rx=2).problem.n_rx == 1


def test_antennas_stay_on_the_line_that_was_measured():
    keys = measure(TRUE, region_tx=(0.3, 0), region_rx=(0, 0.12))
    keys = at(TRUE, keys["probe_tx"], keys["probe_rx"] + [0.02, 0])
    found = estimate(keys, region_rx=(0.1, 0.12), rx=3).problem
    assert found.region_tx == (keys["probe_tx"].max(), 0) and found.max_speed_rx == (0, 0.016)
    np.testing.assert_allclose(found.start_rx[0], [[0.02, 0.04], [0.02, 0.06], [0.02, 0.08]])
    with pytest.raises(InputError, match="off the line x = 0.02 m"):
        estimate(keys, region_rx=(0.1, 0.12), start_rx=[[0.05, 0.06]])


def test_a_stage_smaller_than_the_default_region_keeps_its_size():
    keys = measure(TRUE, region_tx=(0.1, 0.05))
    assert estimate(keys).problem.region_tx == tuple(keys["probe_tx"].max(0))


def test_a_fixed_array_is_measured_at_each_of_its_antennas():
    rig = {"region_tx": (0.3, 0), "max_speed_rx": 0, "rx": 2}
    points = survey(**rig)
    found = estimate(at(TRUE, points.probe_tx.numpy(), points.probe_rx.numpy()), **rig).problem
    torch.testing.assert_close(found.start_rx, TRUE.start_rx)
    tx = torch.linspace(0, 0.3, 50, dtype=torch.float64)[:, None] * torch.tensor([1, 0])
    where = tx.expand(3, 1, -1, -1), TRUE.start_rx[:, None]
    torch.testing.assert_close(channel(found, *where), channel(TRUE, *where), rtol=0, atol=5e-3)


def test_links_in_a_row_become_users(tmp_path):
    true = generate(4, paths=2, seed=5)
    keys = measure(true, region_rx=0)
    rx = np.array([[0.01, 0], [0.02, 0], [0.03, 0], [0.04, 0]]).reshape(2, 2, 1, 2)
    keys |= {"probe_rx": rx, "response": keys["response"].reshape(2, 2, -1), "users": 2}
    found = estimate(keys, names=list("abcd")).problem
    assert found.names == ("a+b", "c+d")
    np.testing.assert_allclose(found.start_rx, rx)
    tx = torch.from_numpy(keys["probe_tx"]).expand(2, 1, -1, -1)
    np.testing.assert_allclose(channel(found, tx, rx[:, None])[:, 0, :, 0], keys["response"], atol=5e-3)
    save(found, tmp_path / "p.npz")
    with pytest.raises(InputError, match="users is 3, but 4 links"):
        estimate(keys, users=3)


def test_points_that_fit_well_and_prove_little_get_a_warning():
    keys = measure(TRUE)
    coarse = np.array(list(itertools.product([0, 0.04, 0.08, 0.12], [0, 0.06, 0.12], repeat=2)))
    for tx, rx in (keys["probe_tx"], keys["probe_tx"]), (coarse[:, :2], coarse[:, 2:]):
        with pytest.warns(UserWarning, match="cannot tell some directions apart"):
            assert (estimate(at(TRUE, tx, rx, snr_db=40)).held_out_error_db < -20).all()
    with pytest.warns(UserWarning, match="of the 0.3 m along x .* extrapolated"):
        estimate(keys, region_rx=(0.3, 0.12))


def plain_sidelobe_db(tx, rx):
    """Of two rails of 5 wavelengths, on a fine grid of differences of the two cosines."""
    u = np.linspace(-1.8, 1.8, 361)
    lobes = np.abs(np.exp(2j * np.pi * np.outer(u, tx / 0.04)) @ np.exp(2j * np.pi * np.outer(rx / 0.04, u)))
    return 20 * np.log10(lobes[np.maximum.outer(abs(u), abs(u)) >= 0.2].max() / len(tx))


def test_a_survey_has_lower_sidelobes_and_less_travel_than_random_points():
    rig = {"region_tx": (0.2, 0), "region_rx": (0.2, 0), "max_speed_rx": 0.008}
    found = survey(48, **rig)
    (tx, tx_y), (rx, rx_y) = found.probe_tx.numpy().T, found.probe_rx.numpy().T
    assert (tx.min(), tx.max(), rx.min(), rx.max()) == (0, 0.2, 0, 0.2) and not (tx_y.any() or rx_y.any())
    drawn = np.random.default_rng(0).uniform(0, 0.2, (20, 2, 48))
    assert plain_sidelobe_db(tx, rx) < min(plain_sidelobe_db(*points) for points in drawn)
    assert found.sidelobe_db == pytest.approx(plain_sidelobe_db(tx, rx), abs=1.5)

    def travel(tx, rx):
        return np.maximum(abs(np.diff(tx)) / 0.016, abs(np.diff(rx)) / 0.008).sum()

    assert found.travel_time == pytest.approx(travel(tx, rx)) and found.travel_time < travel(*drawn[0]) / 3
    assert torch.equal(survey(48, **rig).probe_tx, found.probe_tx)
    assert not torch.equal(survey(48, seed=1, **rig).probe_tx, found.probe_tx)


@pytest.mark.parametrize("seed", range(4))
def test_the_route_is_near_the_shortest(seed):
    points = np.random.default_rng(seed).random((8, 2))
    times = np.linalg.norm(points[:, None] - points, axis=2)
    routes = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    route = short_route(times, 0)
    assert route[0] == 0 and sorted(route) == list(range(8))
    assert times[route[:-1], route[1:]].sum() <= 1.1 * times[routes[:, :-1], routes[:, 1:]].sum(1).min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 7}, "at least 8"),
        ({"points": 5000}, "from 1 to 4,096"),
        ({"max_speed_tx": 0, "region_rx": (0, 0)}, "Neither end can move"),
        ({"region_tx": (400, 0)}, "looks like"),
        ({"region_side": 0.7, "frequency": 28e9, "trust_units": True}, "too many directions"),
        ({"regoin_tx": (0.4, 0)}, "Did you mean region_tx"),
    ],
)
def test_a_survey_names_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        survey(**options)
