"""Both back ends against the reference runs of Algorithm 3, and before the referee."""

import json

import numpy as np
import pytest

from ctfa_torch import load, save, solve

CASES = ["paper-2x2", "paper-4x4", "heavy-motor-3x2", "low-snr-1x4"]


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("backend", ["native", "cvxpylayers"])
@pytest.mark.parametrize("case", CASES)
def test_five_by_three_iterations_match_the_reference(shared, referee, tmp_path, case, backend, precision):
    reference = json.loads((shared / "cases" / f"{case}.json").read_text())
    count = 1 if (backend, precision) == ("cvxpylayers", "single") else len(reference["bcd_mm_5x3"])
    expected, fixed = (np.array(reference[key][:count]) for key in ("bcd_mm_5x3", "fixed"))
    problem = load(shared / "cases" / f"{case}.npz")[:count]
    settings = {"max_iterations": 5, "inner_iterations": 3, "tolerance": 0, "precision": precision}
    save(
        solve(problem, method="bcd-mm", qcqp=backend, warm_start="none", **settings), tmp_path / "result.npz"
    )
    result, given = referee.load(tmp_path / "result.npz"), referee.load(shared / "cases" / f"{case}.npz")
    given |= {key: given[key][:count] for key in ("theta_t", "phi_t", "theta_r", "phi_r", "path_response")}
    assert referee.faults(given, result) == []
    assert (abs(result["throughput"] - expected) <= 0.01 * (expected - fixed) + 0.003).all()
