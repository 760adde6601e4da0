"""Run by core/test_keys.py, on a copy of the package whose table has three more keys."""

import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pytest

import ctfa_torch
from ctfa_torch import InputError, Problem, generate, load, save
from ctfa_torch.cli import command_parser, main
from ctfa_torch.study import axes
from ctfa_torch.study.sweep import Sweep, describe

from . import key_tables

SPREAD = np.arange(1.0, 31).reshape(3, 2, 5)


def check_problem():
    assert inspect.signature(Problem).parameters["wear_cost"].default is None
    assert {field.name: field.type for field in dataclasses.fields(Problem)}["wear_cost"] == float | None
    problem = generate(3, users=2, wear_cost=4, target_db=-3, spread=SPREAD).replace(steps=5)[1:]
    assert (problem.wear_cost, problem.target_db.tolist()) == (4, [-3, -3])
    assert problem.spread.tolist() == SPREAD[1:].tolist()
    for name, value in ("wear_cost", -1), ("target_db", [1, 2]), ("spread", -SPREAD), ("spread", SPREAD[0]):
        with pytest.raises(InputError, match=f"^{name} (is|has|holds)"):
            generate(3, users=2, **{name: value})


def check_files():
    for version, given in (1, {}), (3, {"wear_cost": 4}), (4, {"users": 2, "spread": SPREAD}):
        save(generate(3, **given), "p.npz")
        assert np.load("p.npz")["format_version"] == version
    for name in "p.npz", "p.mat":
        save(generate(3, users=2, wear_cost=4, target_db=[1, 2, 3], spread=SPREAD, objective="new"), name)
        found = load(name, select=[2])
        assert (found.wear_cost, found.target_db.tolist(), found.objective) == (4, [3], "new")
        assert found.spread.tolist() == SPREAD[2:].tolist()
        assert load(name, wear_cost=5).wear_cost == 5


def check_flags():
    words = ["--wear-cost", "2.5", "--target-db", "-1", "--objective", "new"]
    assert main(["generate", "--links", "1", *words, "--out", "q.npz"]) == 0
    assert [np.load("q.npz")[name].item() for name in ("wear_cost", "target_db")] == [2.5, -1]
    text = " ".join(command_parser("solve").format_help().split())
    assert "cost of wear, in bit/Hz/m (none)" in text and ", new, or a function" in text


def check_sweep():
    points = list(
        Sweep(axes.parse("wear_cost=2,1 objective=rate,new"), ["fixed"], options={"links": 1}).points()
    )
    links = [point.source.part(0, 1)() for point in points]
    assert [(link.wear_cost, link.objective) for link in links] == [
        (1, None),
        (1, "new"),
        (2, None),
        (2, "new"),
    ]
    assert len({str(describe(point)) for point in points}) == 4
    assert axes.AXES["target_db"].label == "Target (dB)" and "spread" not in axes.AXES


def check_generated():
    assert "| `spread` | B × L_r | Of each path, in rad | none |" in key_tables.key_table(4)
    assert "| `--wear-cost` | none | cost of wear, in bit/Hz/m |" in key_tables.flag_table()
    assert "wear_cost: float | None = None," in key_tables.typed_keys()


if __name__ == "__main__":
    assert Path(ctfa_torch.__file__).parents[1].samefile(".")
    check_problem()
    check_files()
    check_flags()
    check_sweep()
    check_generated()
    print("all followed")
