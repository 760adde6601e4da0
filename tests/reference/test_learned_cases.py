"""The shipped model on the reference cases, which no training or tuning has seen."""

import json

import numpy as np
import pytest

from ctfa_torch import load, solve, verify


@pytest.mark.parametrize("case", ["paper-2x2", "paper-4x4"])
def test_the_proposal_alone_wins_most_of_the_best_known_gain(case, shared):
    problem = load(shared / "cases" / f"{case}.npz")
    known = json.loads((shared / "cases" / f"{case}.json").read_text())
    solution = solve(problem, warm_start="learned", max_iterations=0)
    fixed, best = np.mean(known["fixed"]), np.mean(known["best_known"])
    assert verify(problem, solution, continuous=True)
    assert solution.throughput.mean() - fixed >= 0.85 * (best - fixed)


@pytest.mark.parametrize(
    "options", [{}, {"tx": 4, "rx": 4}, {"method": "bcd-mm", "qcqp": "native", "max_iterations": 1}], ids=str
)
def test_auto_is_no_worse_than_none_in_the_factory(options, shared):
    options = dict(options)
    antennas = {side: options.pop(side, 2) for side in ("tx", "rx")}
    problem = load(shared / "channels" / "factory-60ghz.csv", **antennas)
    auto, none = (solve(problem, warm_start=start, **options) for start in ("auto", "none"))
    assert auto.throughput.mean() >= none.throughput.mean()
