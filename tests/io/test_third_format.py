"""Files with the keys of format 3."""

import csv

import numpy as np
import pytest
import scipy.io
from support.io_helpers import save_v73, write
from support.tracer_files import octave_text

from ctfa_torch import InputError, generate, load, load_solution, save, solve
from ctfa_torch.cli import main
from ctfa_torch.io.formats.arrays import open_arrays
from ctfa_torch.io.measurements.arrays import read_arrays
from ctfa_torch.io.read import read
from ctfa_torch.io.store.files import to_arrays
from ctfa_torch.model.objectives import OBJECTIVES
from ctfa_torch.study import curves

PLAIN = to_arrays(generate(2, 2, 1, users=2))
WRITERS = {
    "npz": lambda path, values: np.savez(path, **values),
    "bytes.npz": lambda path, values: np.savez(path, **values | {"objective": b"other"}),
    "mat": scipy.io.savemat,
    "cell.mat": lambda path, values: scipy.io.savemat(
        path, values | {"objective": np.array(["other"], object)}
    ),
    "v73.mat": save_v73,
    "octave.mat": lambda path, values: write(path, octave_text(values | {"objective": "other"})),
}


@pytest.fixture(autouse=True)
def other_objective(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "other", OBJECTIVES["rate"])


@pytest.mark.parametrize("kind", WRITERS)
def test_the_objective_comes_back_from_every_container(kind, tmp_path):
    WRITERS[kind](path := tmp_path / f"p.{kind}", to_arrays(generate(2, 2, 1, users=2, objective="other")))
    assert load(path).objective == load(path, select=[1], skip_blocked=True).objective == "other"
    assert load(path, objective="rate").objective is None


@pytest.mark.parametrize(
    ("flags", "version", "stored"),
    [("", 1, None), ("--objective rate", 1, None), ("--users 2", 2, None), ("--objective other", 3, "other")],
)
def test_a_problem_is_written_in_the_lowest_format_that_holds_it(flags, version, stored, tmp_path):
    assert main(["generate", "--links", "1", *flags.split(), "--out", tmp_path / "p.npz"]) == 0
    with np.load(tmp_path / "p.npz") as file:
        assert (file["format_version"], file.get("objective")) == (version, stored)


def test_a_file_that_names_code_is_refused_and_runs_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path / "own.py", "open('ran', 'w').close()\ndef value(channel): ...")
    for name in "own.py:value", "own:value", "own":
        with pytest.raises(InputError, match=f"objective is '{name}'; choose from rate"):
            load(PLAIN | {"objective": name})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": ["rate", "other"]}, "objective has shape .*one text"),
        ({"objective": 1.5}, "objective holds type float64.*text"),
        ({"objectve": "other"}, "Did you mean objective"),
    ],
)
def test_a_bad_objective_in_format_3_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load(PLAIN | {"format_version": 3} | changes)


def test_an_earlier_file_with_a_like_named_variable_still_opens():
    problem, line = read(PLAIN | {"objective": np.arange(3.0)})
    assert problem.objective is None and "ignored: 'objective'" in line
    with pytest.warns(UserWarning, match="'objectives' is ignored"):
        assert load(PLAIN | {"objectives": np.arange(3.0)}).objective is None


@pytest.mark.parametrize("name", ["p.npz", "p.mat"])
@pytest.mark.parametrize("cost", [40, [0, 40, 5]])
def test_a_cost_of_motion_is_one_number_or_one_for_each_link(name, cost, tmp_path):
    save(generate(3, motion_cost=cost), tmp_path / name)
    assert load(tmp_path / name).motion_cost.tolist() == np.broadcast_to(cost, 3).tolist()
    assert load(tmp_path / name, select=[1]).motion_cost.tolist() == [40]


@pytest.mark.parametrize(("stored", "objective"), [("other", "other"), (1.5, None)])
def test_an_objective_beside_measurements_carries_over(stored, objective, tmp_path):
    probes = {"probe_tx": np.eye(2), "probe_rx": np.eye(2), "response": [1j, 1], "objective": stored}
    scipy.io.savemat(path := tmp_path / "m.mat", probes)
    with open_arrays(path) as arrays:
        assert read_arrays(path, arrays, {}).values.get("objective") == objective


@pytest.mark.parametrize("varied", ["objective=rate,other", "snr_db=0 objective=rate,other"])
def test_a_sweep_varies_the_objective(varied, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: figures.append(figure))
    words = ["--links", 2, "--steps", 20, "--schemes", "fixed", "--engine", "torch", "--out", tmp_path]
    assert main(["sweep", "--vary", varied, *words]) == 0
    with (tmp_path / "results.csv").open(newline="") as file:
        assert [row["objective"] for row in csv.DictReader(file)] == ["rate", "other"]
    axes = figures[0].axes
    labels = [ax.get_title("left") for ax in axes] + [tick.get_text() for tick in axes[0].get_xticklabels()]
    assert {"other", "Objective: other"} & set(labels)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_result_keeps_its_objective(suffix, tmp_path):
    problem = generate(2, 2, 1, users=2, steps=2, duration=0.2, objective="other")
    solution = solve(problem, scheme="fixed", engine="torch")
    save(solution, path := tmp_path / f"r.{suffix}")
    found = load_solution(path)
    assert found.problem.objective == load(path).objective == "other"
    assert found.precoder.equal(solution.precoder) and found.throughput.equal(solution.throughput)
    assert to_arrays(found)["format_version"] == 3
