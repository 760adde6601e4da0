"""InSite, DeepMIMO, CDL and the shipped example. tests/integration has the checks against the packages."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from support.io_helpers import ROWS, TABLE, assert_same_problem, insite_text, write

from ctfa_torch import InputError
from ctfa_torch.io.read import count_links, load, read
from ctfa_torch.scenarios.cdl_tables import TABLES

TRACING = {"frequency": 28e9, "raytracer_name": "Remcom Wireless Insite"}


@pytest.fixture
def expected(tmp_path):
    path = write(tmp_path / "paths.csv", TABLE + "cellar,,,,,,\n")
    return load(path, frequency=28e9, noise_dbm=-90)


@pytest.mark.parametrize("phases", [True, False])
@pytest.mark.parametrize("power", [{"noise_dbm": -90}, {"noise_dbm": -70, "tx_power_dbm": 20}])
def test_insite_paths_read_as_their_table(tmp_path, expected, recwarn, phases, power):
    problem = load(write(tmp_path / "a.paths.t001_01.r002.p2m", insite_text(phases)), frequency=28e9, **power)
    assert_same_problem(problem[:3], expected[:3], 1e-9, names=False)
    assert problem.names == ("rx1", "rx2", "rx3", "rx4")
    assert not problem.path_response[3].any()
    assert any("from the arrival times" in str(warning.message) for warning in recwarn) != phases


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (insite_text().rsplit("\n", 4)[0], "truncated.*before a point of path 1 of receiver 3"),
        (insite_text() + "5 0\n", "expected the end of the file"),
        (insite_text().replace("Tx-Rx \n", "", 1), "line 7: expected the route"),
        ("# power\n1 0.0 2.0 1.5 40.0 -93.2 12.0\n", "line 2.*give a .paths.p2m"),
    ],
)
def test_a_broken_insite_file_is_refused_at_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path / "a.p2m", text))


def deepmimo_matrices():
    table = np.full((4, 5, 6), np.nan)
    for link, name in enumerate(["café", "hall 2", "10"]):
        paths = [row.split(",")[1:] for row in ROWS if row.startswith(name)]
        table[link, : len(paths)] = [-30, 0, 0, 90, 0, 90] + np.array(paths, float) * [1, 1, 1, -1, 1, -1]
    names = ("power", "phase", "aod_az", "aod_el", "aoa_az", "aoa_el")
    return dict(zip(names, table.transpose(2, 0, 1), strict=True))


def scenario(folder, suffix="npz", pairs=("t000_tx000_r001",)):
    folder.mkdir(parents=True)
    sets = {"txrx_set_0": {"is_tx": True}, "txrx_set_1": {"is_tx": False}}
    write(folder / "params.json", json.dumps({"rt_params": TRACING, "txrx_sets": sets}))
    for pair in pairs:
        for name, matrix in deepmimo_matrices().items():
            path = folder / f"{name}_{pair}.{suffix}"
            scipy.io.savemat(path, {name: matrix}) if suffix == "mat" else np.savez_compressed(
                path, **{name: matrix}
            )
    return folder


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_deepmimo_scenario_reads_as_its_table(tmp_path, expected, suffix):
    folder = scenario(tmp_path / "city", suffix, ["t000_tx000_r000", "t000_tx000_r001", "t000_tx001_r001"])
    problem, line = read(folder, noise_dbm=-90)
    assert_same_problem(problem, expected[[0, 1, 2, 3] * 2], names=False)
    assert problem.names[5] == "t000_tx001_r001/rx1"
    assert "2 links with no path" in line and "between base stations left out" in line
    assert_same_problem(load(folder, select="4,2", noise_dbm=-90), problem[[4, 2]])
    assert load(folder / f"phase_t000_tx000_r000.{suffix}").names == ("rx0", "rx1", "rx2", "rx3")
    (folder / f"aoa_el_t000_tx001_r001.{suffix}").unlink()
    with pytest.raises(InputError, match="aoa_el_t000_tx001_r001"):
        load(folder)


def test_deepmimo_scenes_and_data_sets(tmp_path, expected):
    for scene in ("scene_0", "scene_1"):
        scenario(tmp_path / "moving" / scene)
    assert load(tmp_path / "moving").names[4] == "scene_1/t000_tx000_r001/rx0"
    dataset = deepmimo_matrices() | {"rt_params": TRACING}
    assert_same_problem(load(dataset, noise_dbm=-90), expected, names=False)


def test_a_folder_of_something_else_is_refused(tmp_path):
    with pytest.raises(InputError, match="DeepMIMO"):
        load(tmp_path)


@pytest.mark.parametrize("letter", "ABCDE")
def test_cdl_rays_have_their_clusters_power_centre_and_spread(letter):
    problem, profile = load(f"CDL-{letter}", links=2), TABLES[letter]
    table, direct = np.array(profile.rows), int(profile.direct)
    share = 10 ** (table[:, 0] / 10) / (10 ** (table[:, 0] / 10)).sum()
    power = problem.path_response[1].abs().square().numpy()
    np.testing.assert_allclose([*power[:direct], *power[direct:].reshape(-1, 20).sum(1)], share)
    world = problem.theta_t, problem.phi_t, np.pi - problem.theta_r, problem.phi_r - np.pi
    for angle, centre, spread in zip(world, table.T[1:], profile.spreads, strict=True):
        degrees = np.degrees(angle[1].numpy())
        rays = degrees[direct:].reshape(-1, 20)
        np.testing.assert_allclose([*degrees[:direct], *rays.mean(1)], centre, atol=1e-9)
        np.testing.assert_allclose(rays.std(1), spread, rtol=1e-3)


def test_a_cdl_link_depends_only_on_the_seed_and_its_number():
    many = load("cdl_d", links=40, seed=3)
    assert_same_problem(load("CDL-D", links=10**9, seed=3, select=slice(5, 7)), many[5:7], 0)
    assert count_links("CDL-D", links=10**9) == 10**9
    assert not torch.equal(load("CDL-D", links=40).path_response, many.path_response)
    assert not torch.equal(many.phi_t[0], many.phi_t[1])
    assert (many.path_response / many.path_response.abs()).mean().abs() < 0.05
    with pytest.raises(InputError, match="CDL-A to CDL-E"):
        load("CDL-F")


def test_a_cdl_table_in_json_is_a_generator_too(tmp_path):
    profile = TABLES["E"]
    table = dict(
        zip(("powers", "zod", "aod", "zoa", "aoa"), np.transpose(profile.rows).tolist(), strict=True)
    )
    table |= dict(zip(("cZSD", "cASD", "cZSA", "cASA"), profile.spreads, strict=True)) | {"los": 1}
    assert_same_problem(load(write(tmp_path / "e.json", json.dumps(table)), links=2), load("CDL-E", links=2))
    with pytest.raises(InputError, match="of one length"):
        load(write(tmp_path / "e.json", json.dumps(table | {"aod": [1]})))


def test_the_example_is_small_and_every_link_has_paths():
    path = Path(__file__).parents[2] / "data" / "street-canyon-7.5ghz.csv"
    problem = load(path, frequency=7.5e9)
    assert path.stat().st_size < 10**6
    assert problem.path_response.shape == (128, 10) and problem.path_response.abs().min() > 0
