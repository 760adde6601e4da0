"""A small scenario, written and evaluated by the deepmimo package itself."""

import contextlib

import numpy as np
import pytest
from io_helpers import assert_same_problem, channel
from traced_scene import FREQUENCY, SOLVER, STATION, USERS, scene_with, trace

from ctfa_torch.io.read import load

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


def test_the_channel_matrix_is_deepmimos_own(scenario):
    folder, dataset = scenario
    parameters = deepmimo.ChannelParameters(freq_domain=0)
    parameters.bs_antenna.shape, parameters.ue_antenna.shape = np.array([3, 2]), np.array([2, 2])
    expected = np.asarray(dataset.compute_channels(parameters)).sum(-1)

    problem = load(folder, **OPTIONS)
    assert problem.wavelength == pytest.approx(299_792_458 / FREQUENCY)
    tx, rx = (problem.wavelength / 2 * np.array([(y, z) for z in (0, 1) for y in range(n)]) for n in (3, 2))
    found = np.stack([channel(problem, link, tx, rx) for link in range(len(problem))])
    print(f"largest error {abs(found - expected).max() / abs(expected).max():.1e}")
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())
    assert [bool(h.any()) for h in found[:3]] == [True, True, False]


def test_data_set_objects_read_as_their_folder(scenario):
    folder, dataset = scenario
    problem = load(folder)
    assert_same_problem(load(dataset), problem)
    both = load(deepmimo.MacroDataset([dataset, dataset]))
    assert_same_problem(both[len(problem) :], problem, names=False)
    assert both.names[-1] == "set1/rx3"
