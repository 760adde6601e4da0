"""Files with the keys of format 2: stored ones, bad ones, and overrides."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from support.io_helpers import save_v73, write
from support.tracer_files import octave_text
from support.v2_cases import MODELS, PANELS, random_v2

from ctfa_torch import InputError, generate, load, load_solution, save, verify
from ctfa_torch.core.problem import arrays, full_response, shared
from ctfa_torch.io.read import read
from ctfa_torch.io.store.files import to_arrays

FORMATS = Path(__file__).parents[1] / "formats"
STORED = dict(np.load(FORMATS / "problem-v2.npz"))


def assert_same(found, expected):
    assert shared(found) == shared(expected)
    pair = [arrays(problem) | {"path_response": full_response(problem)} for problem in (found, expected)]
    torch.testing.assert_close(*pair, atol=1e-15, rtol=1e-12)


@pytest.mark.parametrize("name", ["result-v2.npz", "result-v2.mat"])
def test_a_stored_result_of_version_2_keeps_its_meaning(name):
    problem, solution = load(FORMATS / "problem-v2.npz"), load_solution(FORMATS / name)
    assert (problem.users, problem.subcarriers, problem.region_tx, problem.names) == (
        2,
        2,
        (0.2, 0),
        ("a", "b"),
    )
    assert_same(solution.problem, problem)
    assert solution.covariance is None and solution.precoder.shape == (2, 5, 2, 2, 2, 1)
    assert (report := verify(problem, solution, continuous=True))
    assert report.throughput.tolist() == pytest.approx([11.635649, 12.460629])


def test_only_a_problem_with_a_newer_key_is_written_as_version_2(tmp_path):
    save(load(FORMATS / "problem-v1.npz"), tmp_path / "p.npz")
    assert np.load(tmp_path / "p.npz").keys() == np.load(FORMATS / "problem-v1.npz").keys()
    assert to_arrays(generate(2, users=None, line_of_sight=False))["format_version"] == 1
    assert {int(to_arrays(random_v2(**keys))["format_version"]) for keys in (PANELS | MODELS).values()} == {2}


WRITERS = {
    "npz": lambda path, values: np.savez(path, **values),
    "mat": scipy.io.savemat,
    "v73.mat": save_v73,
    "octave.mat": lambda path, values: write(path, octave_text(values)),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("links", "users", "paths"), [(2, 2, 2), (1, 2, 1), (3, 1, 2), (1, 1, 1), (2, None, 2)]
)
def test_every_key_comes_back_from_every_container(kind, links, users, paths, tmp_path):
    keys = {
        "distance": (1, 2),
        "line_of_sight": True,
        "max_doppler": 1,
        "delay_spread": 1e-7,
        "subcarriers": 2,
    }
    keys |= PANELS["stage"] | {"user_weights": users and 1 + np.arange(links * users).reshape(links, users)}
    problem = generate(links, paths=paths, users=users, bandwidth=1e7, **keys)
    WRITERS[kind](path := tmp_path / f"p.{kind}", to_arrays(problem))
    assert_same(load(path), problem)
    assert_same(load(path, select=[links - 1]), problem[links - 1])


BAD = {
    "users": [3, 0, 2.5, 10**9, [2, 2], "two", np.nan],
    "subcarriers": [0, 2.5, 10**9, [2, 2], np.inf],
    "bandwidth": [-1, np.nan, [1e6, 2e6], 20],
    "user_weights": [[1, 2, 3], [1, -1], [1j, 1]],
    "doppler": [np.zeros((2, 2)), np.zeros((2, 2, 3)), np.zeros((2, 2, 2), complex), 0.1],
    "delay": [np.zeros((3, 2, 2)), np.full((2, 2, 2), 50.0)],
    "distance_t": [np.zeros((2, 2, 2)), np.ones(2)],
    "distance_r": [-np.ones((2, 2, 2))],
    "path_length": [np.zeros((2, 2, 2)), None],
    "panel_alignment": [np.full((2, 2, 2, 2, 2), 2.0), np.ones((2, 2, 2)), None],
    "region_tx": [0.2, [0.2, -1], [1, 2, 3], [0.01, 0], [200, 0], [np.nan, 0]],
    "min_distance_tx": [-1, [0.01, 0.01], 30],
    "max_speed_rx": [-1, [1, 2, 3], [np.inf, 1]],
    "max_acceleration_rx": [np.nan, "fast"],
    "start_rx": [np.zeros((3, 1, 2)), np.ones((1, 2))],
    "theta_r": [np.zeros((2, 2)), np.zeros((2, 3, 2))],
}


@pytest.mark.parametrize(("key", "value"), [(key, value) for key in BAD for value in BAD[key]])
def test_a_bad_shape_or_value_is_refused_by_its_key(key, value):
    values = {name: array for name, array in (STORED | {key: value}).items() if array is not None}
    with pytest.raises(InputError, match=key):
        load(values)


@pytest.mark.parametrize(("key", "limit"), [("users", "32"), ("subcarriers", "4,096")])
def test_the_limits_are_stated_before_memory_is_taken(key, limit, tmp_path):
    large = np.broadcast_to(0.0, (20_000, 33 if key == "users" else 2, 2))
    values = dict.fromkeys(("theta_t", "phi_t", "theta_r", "phi_r", "path_gains"), large)
    np.savez_compressed(tmp_path / "p.npz", **values, users=large.shape[1], subcarriers=4097, bandwidth=1e7)
    keywords = {"users": large.shape[1], "subcarriers": 4097, "bandwidth": 1e7}
    tracemalloc.start()
    try:
        for make in lambda: load(tmp_path / "p.npz"), lambda: generate(20_000, **keywords):
            with pytest.raises(InputError, match=f"{key} is .* from 1 to {limit}"):
                make()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("own", ["delays", "distance", "Doppler", "user", "bandwidth"])
def test_a_first_format_file_with_a_like_named_variable_still_opens_with_a_warning(own):
    with pytest.warns(UserWarning, match=f"{own}'? is ignored"):
        assert_same(load(to_arrays(generate(2)) | {own: 3}), generate(2))


def test_beside_newer_keys_a_misspelt_one_is_refused():
    with pytest.raises(InputError, match="--map doppler=dopler"):
        load({name.replace("doppler", "dopler"): value for name, value in STORED.items()})


def test_a_default_start_follows_a_new_panel_and_a_chosen_one_stays():
    assert_same(load(generate(2, 4), region_tx=(0.4, 0)), generate(2, 4, region_tx=(0.4, 0)))
    rails = [generate(2, users=2, region_rx=(length, 0)) for length in (0.2, 0.4)]
    assert_same(load(to_arrays(rails[0]), region_rx=(0.4, 0)), rails[1])
    assert_same(load(rails[0], rx=3), generate(2, 2, 3, users=2, region_rx=(0.2, 0)))
    chosen = generate(1, start_tx=[[0.01, 0], [0.05, 0]])
    assert load(chosen, region_tx=(0.4, 0)).start_tx.equal(chosen.start_tx)


def test_an_override_that_changes_less_than_it_seems_to_says_so():
    assert "its max_speed_rx kept" in read(generate(1, max_speed_rx=0), max_speed=0.1)[1]
    with pytest.warns(UserWarning, match="max_speed changes nothing"):
        load(generate(1, max_speed_tx=0.1, max_speed_rx=0), max_speed=0.1)
    with pytest.warns(UserWarning, match="every subcarrier has the same channel"):
        load(generate(1), bandwidth=1e7, subcarriers=2)
