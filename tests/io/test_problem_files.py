"""Problem and result files: round trips, MATLAB's habits, overrides, mistakes and safe writing."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from support.io_helpers import TABLE, assert_same_problem, save_v73, write

import ctfa_torch
from ctfa_torch import InputError, Problem, generate
from ctfa_torch.core.solution import MOTION, TENSORS
from ctfa_torch.io.atomic import atomic_path, check_writable
from ctfa_torch.io.read import count_links, load, read
from ctfa_torch.io.store import files
from ctfa_torch.io.store.files import read_result, save, to_arrays
from ctfa_torch.io.store.shards import load_solution
from ctfa_torch.model.keys import ANGLES

pytestmark = pytest.mark.filterwarnings("ignore:.*(it gives no carrier|each row is taken)")
FORMATS = Path(__file__).parents[1] / "formats"
WRITERS = {
    "npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "mat": scipy.io.savemat,
    "compressed.mat": lambda path, arrays: scipy.io.savemat(
        path, arrays, do_compression=True, oned_as="column"
    ),
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"links": arrays}),
    "v73.mat": save_v73,
}


def assert_same_solution(found, expected):
    assert_same_problem(found.problem, expected.problem, 0)
    for name in TENSORS:
        torch.testing.assert_close(
            getattr(found, name), getattr(expected, name), rtol=0, atol=0, equal_nan=True
        )
    for name in "settings", "status", "warm_start", "seconds", "version":
        assert getattr(found, name) == getattr(expected, name)


@pytest.fixture
def problem_file(tmp_path):
    def make(**changes):
        arrays = to_arrays(generate(3)) | changes
        np.savez(tmp_path / "p.npz", **{name: value for name, value in arrays.items() if value is not None})
        return tmp_path / "p.npz"

    return make


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(("links", "tx", "paths"), [(3, 2, 14), (1, 1, 1)])
def test_a_result_comes_back_exactly_and_is_a_problem_too(tmp_path, suffix, links, tx, paths):
    problem = generate(links, tx, paths=paths, steps=3, snr_db=np.arange(links) - 1.5)
    problem = problem.replace(
        names=["=Büro 室 📡 ", "", "007"][:links], start_velocity_rx=[[0.001, 0], [0.002, 0]]
    )
    problem.theta_t[1:2] = torch.nan
    solution = ctfa_torch.solve(problem, max_iterations=0, seed=2**60 + 1, engine="torch")
    save(solution, path := tmp_path / f"result.{suffix}")
    assert_same_solution(load_solution(path), solution)
    assert_same_problem(load(path), problem, 0)
    plain = dict(np.load(path, allow_pickle=False)) if suffix == "npz" else scipy.io.loadmat(path)
    assert plain["path_response"].shape == (links, paths, paths)
    assert (plain["format_version"], plain["seed"], plain["steps"]) == (1, 2**60 + 1, 3)


@pytest.mark.parametrize("name", ["result-v1.npz", "result-v1.mat"])
def test_files_of_version_1_still_open(name):
    solution = load_solution(FORMATS / name)
    assert solution.problem.names == ("north", "süd")
    assert (solution.settings.method, solution.version, solution.problem.steps) == ("fast", "0.1.0", 4)
    assert_same_problem(load(FORMATS / "problem-v1.npz"), solution.problem, 0)
    problem = solution.problem
    np.testing.assert_allclose(solution.position_tx[:, 0], problem.start_tx, atol=1e-8)
    np.testing.assert_allclose(solution.rate.sum(1) * problem.step, solution.throughput, rtol=1e-6)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("links", "l_rx", "l_tx"),
    [(3, 4, 2), (3, 3, 3), (1, 3, 3), (1, 2, 4), (1, 3, 1), (3, 2, 1), (2, 1, 2), (2, 1, 1)],
)
def test_axes_of_length_one_may_come_and_go(tmp_path, writer, links, l_rx, l_tx):
    random = np.random.default_rng(0)
    angles = [random.uniform(0, 3, (links, paths)) for paths in (l_tx, l_tx, l_rx, l_rx)]
    response = random.normal(size=(links, l_rx, l_tx, 2)) @ [1, 1j]
    limits = {"snr_db": np.arange(links) - 3.0, "steps": 40.0, "start_tx": np.array([[0.01, 0.02]])}
    expected = Problem(*angles, response, **limits)
    arrays = {name: value[0] if links == 1 else value for name, value in zip(ANGLES, angles, strict=True)}
    WRITERS[writer](path := tmp_path / f"p.{writer}", arrays | limits | {"path_response": response.squeeze()})
    assert_same_problem(load(path), expected)
    assert_same_problem(load(path, select=slice(-1, None)), expected[-1])


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("select", "rows"),
    [(slice(2, 5), [2, 3, 4]), ("::-3", [6, 3, 0]), ([5, 1, 1], [5, 1, 1]), ("1:3,6", [1, 2, 6])],
)
def test_a_subset_of_a_file_is_that_subset_of_its_links(tmp_path, writer, select, rows):
    problem = generate(7, snr_db=np.arange(7), names=list("abcdefg"))
    problem = problem.replace(start_rx=problem.start_rx + torch.arange(7)[:, None, None] / 1000)
    arrays = to_arrays(problem)
    arrays["phi_t"] = np.asfortranarray(arrays["phi_t"]).astype(">f8")
    WRITERS[writer](path := tmp_path / f"p.{writer}", arrays)
    assert_same_problem(load(path, select=select), problem[rows])
    assert count_links(path) == 7


def test_a_subset_of_unnamed_links_is_named_by_place(problem_file):
    assert load(problem_file(), select="2,0").names == ("2", "0")


def test_a_diagonal_too_large_to_write_in_full_becomes_path_gains(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_FULL_BYTES", 100)
    save(problem := generate(2), tmp_path / "p.npz")
    assert "path_gains" in np.load(tmp_path / "p.npz")
    assert_same_problem(load(tmp_path / "p.npz"), problem)


def test_dicts_and_problems_are_sources_too():
    problem = generate(3)
    assert_same_problem(load(to_arrays(problem)), problem)
    assert_same_problem(load(problem, links=2, rx=4), generate(2, rx=4))


def test_a_result_from_another_tool_is_read_against_its_problem(tmp_path):
    solution = load_solution(FORMATS / "result-v1.npz")
    arrays = {name: getattr(solution, name).numpy() for name in (*MOTION, "covariance", "throughput")}
    scipy.io.savemat(tmp_path / "peer.mat", arrays)
    np.testing.assert_equal(read_result(tmp_path / "peer.mat", solution.problem), arrays)
    with pytest.raises(InputError, match="but the problem needs"):
        read_result(tmp_path / "peer.mat", solution.problem[:1])
    with pytest.raises(InputError, match="holds no plan"):
        load_solution(FORMATS / "problem-v1.npz")


@pytest.mark.parametrize(
    "changes", [{"tx": 4}, {"wavelength": 0.001}, {"region_side": 0.03}, {"min_distance": 0.03, "steps": 7}]
)
def test_a_files_defaults_follow_an_override(problem_file, changes):
    assert_same_problem(load(problem_file(), **changes), generate(3, **changes))


def test_a_files_own_values_stay_under_an_override(problem_file):
    start = np.array([[0.0, 0.0], [0.1, 0.0]])
    problem, line = read(problem_file(start_tx=start, region_side=0.2), frequency=15e9, tx=2)
    assert problem.start_tx[0].tolist() == start.tolist()
    assert (problem.region_side, problem.min_distance) == (0.2, problem.wavelength / 2)
    assert "min_distance" in line


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta_t": np.full((3, 5), 95.0)}, "theta_t reaches 95.*degrees"),
        ({"region_side": 3.0}, "wavelengths or millimetres. Give metres: 0.12"),
        ({"region_side": 120, "min_distance": 20}, "millimetres"),
        ({"min_distance": 0.5}, "min_distance is 0.5 m.*wavelengths"),
        ({"wavelength": 40}, "millimetres"),
        ({"start_tx": np.array([[1.25, 1.5], [1.75, 1.5]])}, "outside the region.*metres"),
        ({"wavelength": None, "wavelenght": 0.01}, "Did you mean wavelength"),
        ({"wavelenght": 0.01}, "Did you mean wavelength"),
        ({"snr_db": None, "SNR": 3}, "Did you mean snr_db"),
        ({"phi_r": None, "phi_rx": np.zeros((3, 5))}, "Did you mean phi_r"),
        ({"phi_r": None}, "lacks phi_r"),
        ({"path_gains": np.ones((3, 5))}, "both"),
        ({"phi_t": np.zeros((5, 3))}, r"shape \(5, 3\); give \(3, 5\)"),
        ({"theta_t": np.array([[1], [1, 2], []], object)}, "never loaded"),
        ({"steps": 2.5}, "whole number"),
        ({"steps": 10**9}, "100,000"),
        ({"duration": np.ones(2)}, "one number"),
        ({"format_version": 99}, "format_version 99.*Upgrade"),
    ],
)
def test_mistakes_in_a_file_are_named(problem_file, changes, message):
    with pytest.raises(InputError, match=message):
        load(problem_file(**changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strongst": 2}, "Did you mean strongest"),
        ({"select": "7"}, "links are 0 to 2"),
        ({"select": "a:b"}, "such as 0:24"),
        ({"frequency": 28}, "28e9"),
        ({"noise_dbm": -90, "snr_db": 3}, "keep one"),
        ({"tx_power_dbm": 20}, "--noise-dbm"),
        ({"tx_orientation": 30}, "yaw, pitch and roll"),
        ({"region_side": np.float32(3)}, "wavelengths"),
        ({"tx": 65}, "1 to 64"),
    ],
)
def test_mistakes_in_options_are_named(problem_file, options, message):
    with pytest.raises(InputError, match=message):
        load(problem_file(), **options)


@pytest.mark.parametrize("version", [1, 2.0, np.uint8(3)])
def test_older_format_versions_open(problem_file, version):
    assert_same_problem(load(problem_file(format_version=version)), generate(3))


@pytest.mark.parametrize("version", [0, -1, 1.5, np.nan, np.inf, "1", True, 1j, [1, 1], []])
def test_a_nonsense_format_version_is_not_told_to_upgrade(problem_file, version):
    with pytest.raises(InputError, match="no release of ctfa-torch writes") as caught:
        load(problem_file(format_version=version))
    assert "Upgrade" not in str(caught.value)


def test_degrees_odd_lengths_and_other_keys_can_be_meant(problem_file):
    degrees = {name: np.degrees(getattr(generate(3), name).numpy()) for name in ANGLES}
    assert_same_problem(load(problem_file(**degrees), angle_unit="deg"), generate(3))
    assert load(problem_file(region_side=3), trust_units=True).region_side == 3
    assert "ignored: 'user_xyz', 'notes'" in read(problem_file(user_xyz=np.ones(3), notes=np.array([{}])))[1]


def test_throughput_does_not_depend_on_the_scale_of_lengths_or_gains(problem_file):
    def throughput(**changes):
        return ctfa_torch.solve(load(problem_file(steps=20, **changes))).throughput

    arrays = to_arrays(generate(3))
    lengths = "wavelength region_side min_distance max_speed max_acceleration start_tx start_rx"
    expected = throughput()
    at_300_ghz = throughput(**{name: arrays[name] / 40 for name in lengths.split()})
    faint = throughput(path_response=1e-7 * arrays["path_response"], snr_db=150)
    np.testing.assert_allclose(at_300_ghz, expected, rtol=1e-4)
    np.testing.assert_allclose(faint, expected, rtol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"method": "best"}, {"method": "bcd-mm", "qcqp": "native"}])
def test_a_link_with_no_path_has_no_throughput_and_stays_still(tmp_path, settings):
    problem, line = read(write(tmp_path / "t.csv", TABLE + "cellar,,,,,,\n"), steps=6, select="0,3")
    solution = ctfa_torch.solve(problem, max_iterations=1, **settings)
    assert "1 link with no path" in line
    assert solution.throughput[0] > solution.throughput[1] == 0
    assert not solution.velocity_tx[1].any() and not solution.velocity_rx[1].any()


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = write(tmp_path / "result.npz", "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_outputs_that_cannot_be_written_are_found_beforehand(tmp_path):
    source = write(tmp_path / "input.npz", "data")
    (tmp_path / "alias.npz").symlink_to(source)
    refused = {tmp_path / "alias.npz": "is the input", tmp_path: "folder", source / "x.npz": "Cannot write"}
    for path, message in (refused | {tmp_path / ("n" * 300): "Cannot write"}).items():
        with pytest.raises(InputError, match=message):
            check_writable(path, [None, "CDL-A", source])
    check_writable(tmp_path / "new" / "folder" / "x.npz", [source])
    assert len(list(tmp_path.iterdir())) == 2


def test_settings_from_a_later_release_are_ignored(tmp_path):
    arrays = dict(np.load(FORMATS / "result-v1.npz")) | {"settings": '{"seed": 4, "momentum": 0.5}'}
    np.savez(tmp_path / "r.npz", **arrays)
    assert load_solution(tmp_path / "r.npz").settings.seed == 4


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_problem_or_solution_with_no_links_is_not_saved(tmp_path, suffix):
    solution, path = load_solution(FORMATS / "result-v1.npz"), write(tmp_path / f"old{suffix}", "old")
    for kind, item in ("problem", solution.problem[:0]), ("solution", solution[:0]):
        with pytest.raises(InputError, match=f"The {kind} has no links"):
            save(item, path)
    assert path.read_text() == "old"
