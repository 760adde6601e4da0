"""`fast` and `best` against the reference throughputs and the referee."""

import json

import numpy as np
import pytest

from ctfa_torch import generate, load, save, solve

CASES = ["paper-2x2", "paper-4x4", "factory-2x2", "low-snr-1x4", "heavy-motor-3x2"]


def refereed(referee, solution, folder):
    save(solution, folder / "result.npz")
    result = referee.load(folder / "result.npz")
    assert referee.faults(result, result, continuous=True) == []
    return referee.throughput(result, result)


@pytest.mark.parametrize("case", CASES)
def test_fast_matches_ipopt_and_best_the_best_known(case, shared, referee, tmp_path):
    problem = load(shared / "cases" / f"{case}.npz")
    known = {
        name: np.array(value)
        for name, value in json.loads((shared / "cases" / f"{case}.json").read_text()).items()
    }
    fast, best = (
        refereed(referee, solve(problem, method=method, engine="kernel"), tmp_path)
        for method in ("fast", "best")
    )
    assert fast.mean() >= known["ipopt"].mean() * (1 if case.startswith("paper") else 0.99)
    assert best.mean() >= 0.997 * known["best_known"].mean()
    assert (best >= 0.97 * known["best_known"]).all()


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize(("tx", "rx", "paths"), [(2, 2, 5), (2, 2, 1), (1, 1, 5), (1, 4, 1), (4, 4, 2)])
def test_the_referee_accepts_single_precision_at_any_snr(method, tx, rx, paths, referee, tmp_path):
    problem = generate(8, tx, rx, paths=paths, snr_db=np.linspace(-20, 50, 8), seed=12)
    solution = solve(problem, method=method, precision="single", engine="kernel")
    assert (refereed(referee, solution, tmp_path) >= solution.fixed_throughput.numpy() * (1 - 1e-5)).all()
