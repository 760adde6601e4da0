"""A small scenario, written and evaluated by the deepmimo package itself."""

import contextlib

import numpy as np
import pytest
from support.io_helpers import assert_same_problem, channel
from traced_scene import (
    FREQUENCY,
    SOLVER,
    STATION,
    USERS,
    narrowband,
    predicted,
    relative_error,
    scene_with,
    trace,
    trace_panels,
)

from ctfa_torch.io.read import load, read_quietly

deepmimo = pytest.importorskip("deepmimo")

# DeepMIMO's arrays lie in the Y-Z plane, and its powers are for 1 W.
OPTIONS = {"tx_orientation": (90, 0, 0), "rx_orientation": (90, 0, 0), "tx_power_dbm": 30, "noise_dbm": 30}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    from deepmimo.exporters.sionna_exporter import sionna_exporter

    folder = tmp_path_factory.mktemp("deepmimo")
    scene = scene_with([STATION], [*USERS, (0, 25, 1.5), (24, 14, 1.5)])
    with contextlib.chdir(folder):
        sionna_exporter(scene, trace(scene), SOLVER, "canyon")
        name = deepmimo.convert("canyon", overwrite=True)
        (path,) = folder.glob(f"*/{name}")  # were it missing, deepmimo would offer a download
        return path, deepmimo.load(name)


def test_with_phases_as_stored_the_channel_matrix_is_deepmimos_own(scenario):
    folder, dataset = scenario
    parameters = deepmimo.ChannelParameters(freq_domain=0)
    parameters.bs_antenna.shape, parameters.ue_antenna.shape = np.array([3, 2]), np.array([2, 2])
    expected = np.asarray(dataset.compute_channels(parameters)).sum(-1)

    problem = load(folder, phases="stored", **OPTIONS)
    assert problem.wavelength == pytest.approx(299_792_458 / FREQUENCY)
    tx, rx = (problem.wavelength / 2 * np.array([(y, z) for z in (0, 1) for y in range(n)]) for n in (3, 2))
    found = np.stack([channel(problem, link, tx, rx) for link in range(len(problem))])
    print(f"largest error {abs(found - expected).max() / abs(expected).max():.1e}")
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())
    assert [bool(h.any()) for h in found[:3]] == [True, True, False]


def test_the_channel_at_moved_positions_is_that_of_a_new_trace(scenario):
    corrected, stored = (load(scenario[0], phases=phases, **OPTIONS) for phases in (None, "stored"))
    tx, rx = np.random.default_rng(0).uniform(0, 1.5 * corrected.wavelength, (2, 3, 2))
    for link, user in enumerate(USERS):
        moved = (np.add(at, np.pad(step, ((0, 0), (1, 0)))) for at, step in ((STATION, tx), (user, rx)))
        retraced = narrowband(trace(scene_with(*moved)))
        error, uncorrected = (
            np.linalg.norm(channel(problem, link, tx, rx) - retraced) / np.linalg.norm(retraced)
            for problem in (corrected, stored)
        )
        print(f"channel error {error:.1%}; with phases as stored {uncorrected:.0%}")
        assert error < 0.03 and uncorrected > 10 * error


def test_the_near_field_of_a_converted_scene_is_that_of_a_new_trace(scenario):
    near, far = (load(scenario[0], near_field=flag, links=2, **OPTIONS) for flag in (True, False))
    tx, rx = np.random.default_rng(0).uniform(0, 10 * near.wavelength, (2, 4, 2))
    for link, user in enumerate(USERS):
        retraced = trace_panels(STATION, user, [(90, 0, 0)] * 2, tx, rx)
        error, plane = (
            relative_error(predicted(problem[link], tx, rx)[0], retraced) for problem in (near, far)
        )
        print(f"near field {error:.1%}; plane waves {plane:.0%}")
        assert error < 0.07 and plane > 5 * error


def test_every_route_from_sionna_keeps_delays_and_points_that_agree(scenario, tmp_path):
    paths = trace(scene_with([STATION], USERS))
    names = "a tau theta_t phi_t theta_r phi_r doppler vertices interactions sources targets"
    np.savez(tmp_path / "a.npz", **{name: np.array(getattr(paths, name)) for name in names.split()})
    a, tau = paths.cir(normalize_delays=False, out_type="numpy")
    np.savez(tmp_path / "cir.npz", **dict(np.load(tmp_path / "a.npz")) | {"a": a, "tau": tau})
    for source in paths, tmp_path / "a.npz", tmp_path / "cir.npz", *scenario:
        traced = read_quietly(source, frequency=FREQUENCY, links=2)[1].paths
        np.testing.assert_allclose(traced.gain.sum(1), narrowband(paths)[:, 0], rtol=5e-3)
        np.testing.assert_allclose(traced.rx_position, USERS)
        for link, path in np.argwhere(traced.gain):
            points = traced.interactions[link, path]
            route = [traced.tx_position[link], *points[np.isfinite(points[:, 0])], traced.rx_position[link]]
            length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
            assert length == pytest.approx(299_792_458 * traced.delay[link, path], rel=1e-5)


def test_data_set_objects_read_as_their_folder(scenario):
    folder, dataset = scenario
    problem = load(folder)
    assert_same_problem(load(dataset), problem)
    both = load(deepmimo.MacroDataset([dataset, dataset]))
    assert_same_problem(both[len(problem) :], problem, names=False)
    assert both.names[-1] == "set1/rx3"
