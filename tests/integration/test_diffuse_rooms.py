import numpy as np
import pytest
import torch
from support.measured_links import LIGHT_SPEED, at, measure, response

from ctfa_torch import InputError, Problem, estimate, generate, load, save
from ctfa_torch.estimation.diffuse import correlation, isotropic_directions

pytestmark = pytest.mark.filterwarnings("ignore:the fit is too poor")


def rooms(links, diffuse=0.6, rays=150, seed=0):
    """Two paths, and many weak rays from all directions alike."""
    random, shape = np.random.default_rng(seed), (links, 2 + rays)
    theta, phi = np.arccos(random.uniform(-1, 1, (2, *shape))), random.uniform(0, np.pi, (2, *shape))
    power = np.r_[[(1 - diffuse) / 2] * 2, [diffuse / rays] * rays]
    gain = np.sqrt(power) * np.exp(2j * np.pi * random.random(shape))
    return Problem(theta[0], phi[0], theta[1], phi[1], gain, delay=random.uniform(0, 6e-8, shape))


def miss(found, true, **regions):
    """The mean power of the error at new points."""
    keys = measure(true, 200, seed=9, **regions)
    return np.mean(abs(response(found, keys["probe_tx"], keys["probe_rx"]) - keys["response"]) ** 2)


def test_waves_from_isotropic_directions_have_the_correlation():
    points = torch.from_numpy(np.random.default_rng(0).uniform(0, 3, (30, 2)))
    waves = torch.exp(2j * torch.pi * (points @ isotropic_directions(2000).T))
    assert (waves @ waves.mH / 2000 - correlation(points, points)).abs().max() < 0.01


@pytest.mark.parametrize(
    "regions", [{"region_rx": 0}, {"region_tx": 0}, {"region_tx": (0.12, 0), "region_rx": (0.12, 0)}]
)
def test_a_room_is_predicted_as_well_as_by_regression_that_is_told_the_noise(regions):
    true = rooms(4)
    keys, new = measure(true, 64, snr_db=12, **regions), measure(true, 200, seed=9, **regions)

    def kernel(a):
        ends = (np.linalg.norm(a[end][:, None] - keys[end], axis=2) for end in ("probe_tx", "probe_rx"))
        return np.prod([np.sinc(2 * distance / true.wavelength) for distance in ends], 0)

    plain = kernel(new) @ np.linalg.solve(kernel(keys) + 0.1 * np.eye(64), keys["response"].T)
    found, paths_alone = estimate(keys), estimate(keys, max_diffuse=0)
    error = miss(found.problem, true, **regions)
    assert error < 1.05 * np.mean(abs(plain.T - new["response"]) ** 2)
    assert error < 0.7 * miss(paths_alone.problem, true, **regions)
    assert 0.5 < found.problem.diffuse_power.mean() / error < 1.5
    assert found.diffuse_waves.all() and not paths_alone.diffuse_waves.any() and "diffuse" in str(found)


def test_a_wild_point_counts_less():
    true = rooms(3)
    keys = measure(true, 128, snr_db=20, region_rx=0)
    keys["response"][:, ::32] = 3
    # Least squares would spread the power of those points over the region.
    assert miss(estimate(keys).problem, true, region_rx=0) < 0.4 * 9 * 4 / 128


@pytest.mark.parametrize("band", [{}, {"bandwidth": 2e6, "subcarriers": 2}])
def test_a_sweep_gives_the_field_about_its_carrier(band):
    true = rooms(1, diffuse=0.8)
    frequencies = LIGHT_SPEED / true.wavelength + 5e5 * np.r_[-200:-4:8, -4:5, 12:204:8]
    keys = measure(true, 64, snr_db=25, region_rx=0, frequencies=frequencies)
    found, paths_alone = (estimate(keys, max_paths=3, max_diffuse=most, **band) for most in (96, 0))
    assert miss(found.problem, true, region_rx=0) < 0.3 * miss(paths_alone.problem, true, region_rx=0)
    assert found.held_out_error_db < paths_alone.held_out_error_db - 3


def test_the_number_of_paths_has_its_limits():
    keys = measure(rooms(1), region_rx=0)
    assert estimate(keys, max_diffuse=7).diffuse_waves == 7 and estimate(keys, max_paths=2).paths <= 2
    with pytest.raises(InputError, match="max_diffuse is 1.5; give a whole number from 0 to 512"):
        estimate(keys, max_diffuse=1.5)


def test_the_errors_of_a_path_are_those_that_it_states():
    true, keys = generate(1, paths=1, seed=4)[[0] * 48], measure(generate(1), 32)
    found = estimate(at(true, keys["probe_tx"], keys["probe_rx"], snr_db=15), max_paths=1).problem
    assert (found.theta_t.cos() - true.theta_t.cos()).std() == pytest.approx(
        float(found.direction_std[..., 1].mean()), rel=0.3
    )
    centre = np.full((1, 2), 0.06)
    error = response(found, centre, centre) - response(true, centre, centre)
    assert error.std() == pytest.approx(float(found.gain_std.mean()), rel=0.3)


@pytest.mark.parametrize("name", ["p.npz", "p.mat"])
def test_the_uncertainty_survives_a_file_and_follows_the_users(tmp_path, name):
    found = estimate(measure(rooms(2), 32, region_rx=0), max_diffuse=4, snr_db=[10, -10]).problem
    save(found, tmp_path / name)
    again, joined = load(tmp_path / name), load(tmp_path / name, users=2)
    for key, weaker in ("gain_std", 0.1), ("direction_std", 1), ("diffuse_power", 0.01):
        torch.testing.assert_close(getattr(again, key), getattr(found, key))
        torch.testing.assert_close(getattr(joined, key)[0, 1], weaker * getattr(found, key)[1])
    with pytest.raises(InputError, match="need a diagonal path_response"):
        found.replace(path_response=found.path_response[..., None] + found.path_response[:, None])
