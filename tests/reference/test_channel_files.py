"""Channel files from other tools."""

import json

import numpy as np
import pytest
from support.io_helpers import assert_same_problem

from ctfa_torch.cli import main
from ctfa_torch.io.read import load
from ctfa_torch.scenarios.cdl_tables import TABLES

FILES = ["factory-60ghz.csv", "insite/iter0.paths.t001_05.r006.p2m", *(f"cdl/CDL-{c}.json" for c in "ABCDE")]


def test_the_converted_factory_is_the_reference_case(shared, referee, tmp_path):
    out = tmp_path / "factory.npz"
    assert (
        main(["convert", str(shared / "channels" / FILES[0]), "--tx", "2", "--rx", "2", "--out", str(out)])
        == 0
    )
    found = referee.load(out)
    for name, value in referee.load(shared / "cases" / "factory-2x2.npz").items():
        first = found[name][:24] if found[name].shape[:1] == (280,) else found[name]
        np.testing.assert_allclose(first, value, atol=1e-12, strict=True)


@pytest.mark.parametrize("name", FILES)
def test_each_file_solves_and_passes_the_referee(shared, referee, tmp_path, name):
    out = tmp_path / "result.npz"
    assert main(["solve", str(shared / "channels" / name), "--out", str(out)]) == 0
    result = referee.load(out)
    assert referee.faults(result, result, continuous=True) == []
    assert result["throughput"].mean() > referee.fixed_throughput(result).mean()


@pytest.mark.parametrize("letter", "ABCDE")
def test_our_cdl_tables_are_the_standards(shared, letter):
    path = shared / "channels" / "cdl" / f"CDL-{letter}.json"
    profile = TABLES[letter]
    assert len(profile.rows) - profile.direct == json.loads(path.read_text())["num_clusters"]
    assert_same_problem(load(f"CDL-{letter}", links=2), load(path, links=2), 0)


def test_the_first_insite_path_is_the_line_of_sight_between_its_coordinates(shared):
    problem = load(shared / "channels" / FILES[1])
    line = np.subtract([4.490798, 19.5, 1.801], [50, 17, 5])
    # With arrival negated, both ends point along the direction of travel.
    for theta, phi in (problem.theta_t, problem.phi_t), (problem.theta_r, problem.phi_r):
        theta, phi = float(theta[0, 0]), float(phi[0, 0])
        direction = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
        np.testing.assert_allclose(direction, line / np.linalg.norm(line), atol=1e-5)
