"""Plan from traced paths, move the antennas in Sionna RT, and trace again."""

import math

import numpy as np
import pytest
from support.io_helpers import channel
from traced_scene import FREQUENCY, STATION, USERS, in_world, narrowband, relative_error, scene_with, trace

import ctfa_torch
from ctfa_torch.io.read import load, read

POWER = {"tx_power_dbm": 10, "noise_dbm": -80}
AMPLITUDE = 10 ** (90 / 20)


@pytest.fixture(scope="module")
def paths():
    return trace(scene_with([STATION], USERS))


@pytest.mark.parametrize("turns", [((0, 0, 0), (0, 0, 0)), ((40, -15, 25), (-110, 30, 70))])
def test_the_retraced_channel_is_the_predicted_one(paths, turns):
    problem = load(paths, tx_orientation=turns[0], rx_orientation=turns[1], steps=20, **POWER)
    solution = ctfa_torch.solve(problem)
    flipped = problem.replace(theta_r=math.pi - problem.theta_r, phi_r=problem.phi_r + math.pi)
    assert solution.gain > 0.02
    for link, user in enumerate(USERS):
        tx, rx = (p[link, -1].double().numpy() for p in (solution.position_tx, solution.position_rx))
        assert np.abs(rx - problem.start_rx[link].numpy()).max() > 0.1 * problem.wavelength
        scene = scene_with(in_world(STATION, turns[0], tx), in_world(user, turns[1], rx))
        retraced = AMPLITUDE * narrowband(trace(scene))
        # A plane wave misses at most offset²/(2·distance) of a path's length.
        offset = np.linalg.norm(tx, axis=1).max() + np.linalg.norm(rx, axis=1).max()
        far_field = math.pi * offset**2 / (problem.wavelength * math.dist(STATION, user))
        error = relative_error(channel(problem, link, tx, rx), retraced)
        wrong = relative_error(channel(flipped, link, tx, rx), retraced)
        signal = retraced @ solution.covariance[link, -1].numpy() @ retraced.conj().T
        rate = np.linalg.slogdet(np.eye(2) + signal)[1] / math.log(2)
        print(f"channel error {error:.1%}, far-field bound {far_field:.1%}, flipped {wrong:.1%}")
        assert error < far_field < wrong
        assert rate == pytest.approx(float(solution.rate[link, -1]), rel=0.03)


@pytest.mark.parametrize("synthetic", [True, False])
def test_each_pair_is_a_link_at_the_traced_carrier(synthetic):
    paths = trace(scene_with([STATION, (4, -3, 6)], USERS, columns=2), synthetic_array=synthetic)
    problem, line = read(paths, **POWER)
    assert problem.names == ("tx0-rx0", "tx1-rx0", "tx0-rx1", "tx1-rx1")
    assert problem.wavelength == pytest.approx(299_792_458 / FREQUENCY)
    assert "first antenna" in line
    at_origin = [channel(problem, link, [[0, 0]], [[0, 0]]).item() for link in range(4)]
    np.testing.assert_allclose(at_origin, AMPLITUDE * narrowband(paths).ravel(), rtol=1e-4)


@pytest.mark.parametrize("others", [USERS[:1], ()])
def test_a_user_inside_a_building_has_no_path(others):
    problem, line = read(trace(scene_with([STATION], [(0, 25, 1.5), *others])))
    assert "1 link with no path" in line
    assert not problem.path_response[0].any()
