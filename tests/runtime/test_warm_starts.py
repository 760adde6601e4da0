"""Each kind of `warm_start`, and the model file."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import safetensors.torch
import torch

from ctfa_torch import InputError, generate, save, solve, solve_sharded, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.io.store.model_file import load_model, shipped_path
from ctfa_torch.learn.features import Features

PROBLEM = generate(3, seed=11)


def start_of(problem, warm_start, **options):
    options = {"method": "bcd-mm", "qcqp": "native", "max_iterations": 0} | options
    return solve(problem, warm_start=warm_start, **options)


def test_the_shipped_model_wins_most_of_the_gain(kernel):
    problem = generate(48, seed=12)
    proposed = solve(problem, warm_start="learned", max_iterations=0, engine="kernel")
    assert proposed.warm_start == "learned" and not proposed.iterations.any()
    assert verify(problem, proposed, continuous=True)
    assert proposed.gain > 0.9 * solve(problem, method="best", warm_start="none").gain


@pytest.mark.parametrize("method", ["fast", "best", "bcd-mm"])
def test_every_method_refines_the_proposal(method, kernel):
    refined = start_of(PROBLEM, "learned", method=method, max_iterations=2, engine="kernel")
    alone = start_of(PROBLEM, "learned", engine="kernel")
    share = 0.95 if method == "fast" else 0.97  # before its own search, fast takes only a brief proposal
    assert refined.history[:, 0].mean() >= share * alone.throughput.mean() and refined.warm_start == "learned"
    assert (refined.throughput > refined.history[:, 0]).all() and verify(PROBLEM, refined)
    assert refined.throughput.mean() > alone.throughput.mean()


def test_fast_gains_from_the_network(kernel):
    problem = generate(128, 4, 4, seed=13)
    auto, none = (solve(problem, warm_start=start, engine="kernel") for start in ("auto", "none"))
    assert (auto.warm_start, none.warm_start) == ("learned", "none") and auto.gain > none.gain


@pytest.mark.parametrize(
    "options", [{"engine": "kernel"}, {"engine": "torch", "precision": "double"}], ids=str
)
def test_a_proposal_does_not_depend_on_its_batch(options, kernel):
    problem = generate(19, seed=14)
    whole = start_of(problem, "learned", method="fast", **options).throughput
    alone = [start_of(problem[link], "learned", method="fast", **options).throughput for link in range(6)]
    torch.testing.assert_close(torch.cat(alone), whole[:6], rtol=1e-10, atol=0)


def test_a_panel_that_may_not_move_stays():
    solution = start_of(PROBLEM, "learned", scheme="rx-only")
    assert not solution.velocity_tx.any() and solution.gain > 0.1


def test_the_solution_names_the_start_that_was_used():
    assert start_of(PROBLEM, "auto").warm_start == "learned"
    assert start_of(PROBLEM, "none").warm_start == "none"
    assert start_of(PROBLEM, "learned", scheme="fixed").warm_start == "none"


def test_a_model_that_does_not_fit_warns_and_auto_passes_it_over():
    crawling = PROBLEM.replace(max_speed=1e-5)
    assert start_of(crawling, "auto").warm_start == "none"
    with pytest.warns(UserWarning, match="reach in wavelengths is 0.00125, and the model was trained on"):
        assert start_of(crawling, "learned").warm_start == "learned"


@pytest.mark.parametrize("name", ["result.npz", "result.mat", "folder"])
def test_a_stored_result_is_a_start(name, tmp_path):
    first = start_of(PROBLEM, "learned")
    if name == "folder":
        solve_sharded(PROBLEM, tmp_path / name, first.settings, warm_start="learned")
    else:
        save(first, tmp_path / name)
    again = start_of(PROBLEM, tmp_path / name)
    assert again.warm_start == "given"
    torch.testing.assert_close(again.throughput, first.throughput, rtol=1e-5, atol=0)
    with pytest.raises(InputError, match="same links"):
        start_of(PROBLEM[:2], tmp_path / name)


@pytest.mark.parametrize("warm_start", ["lerned", "", "a\0b", 3, torch.zeros(3)])
def test_an_unknown_start_is_refused(warm_start):
    with pytest.raises(InputError, match="give auto, none, learned"):
        start_of(PROBLEM, warm_start)


def edited(path, weights=None, **about):
    with safetensors.safe_open(shipped_path(), "pt") as file:
        about = json.loads(file.metadata()["ctfa"]) | about
    weights = safetensors.torch.load_file(shipped_path()) | (weights or {})
    safetensors.torch.save_file(weights, path, {"ctfa": json.dumps(about)})


BAD_FILES = {
    "is empty": lambda path: path.touch(),
    "truncated": lambda path: path.write_bytes(shipped_path().read_bytes()[:-9]),
    "damaged": lambda path: torch.save({}, path),
    "not a warm-start model": lambda path: safetensors.torch.save_file({"x": torch.zeros(1)}, path),
    "format_version 2": lambda path: edited(path, format_version=2),
    "not finite": lambda path: edited(path, {"reviser.move.bias": torch.full((25,), torch.nan)}),
    "do not fit together": lambda path: edited(path, {"reviser.mix.weight": torch.zeros(10**6, 0)}),
    "optimiser.read.weight": lambda path: edited(path, {"reviser.read.weight": torch.zeros(3, 3)}),
    "antennas_per_panel": lambda path: edited(path, trained_on={}),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_model_file_is_refused(message, tmp_path):
    BAD_FILES[message](tmp_path / "m.safetensors")
    with pytest.raises(InputError, match=message):
        start_of(PROBLEM, tmp_path / "m.safetensors")


def test_a_model_of_format_1_still_draws_the_same_routes():
    network = load_model(Path(__file__).parents[1] / "formats" / "model-v1.safetensors").network
    value = network(Features(TorchEngine(Links.of(PROBLEM))), ((2, 2),))[0].value
    when_written = torch.tensor([[-0.2788, -1.9747, -1.4908], [-3.5547, -2.1962, -2.2205]])
    torch.testing.assert_close(value, when_written, atol=2e-3, rtol=0)


def test_loading_a_model_leaves_the_random_numbers_alone(tmp_path):
    edited(tmp_path / "m.safetensors")
    before = torch.get_rng_state()
    load_model(tmp_path / "m.safetensors")
    assert torch.equal(torch.get_rng_state(), before)


def test_proposing_loads_nothing_heavy():
    code = (
        "import sys, ctfa_torch as c; c.solve(c.generate(1), warm_start='learned', max_iterations=0);"
        "print({'lightning', 'cvxpy', 'scipy', 'matplotlib', 'torch._dynamo'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
