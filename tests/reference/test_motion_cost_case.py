"""Plans that pay to move, against the referee and the best known throughputs net of that cost."""

import json

import numpy as np
import pytest

from ctfa_torch import load, save, solve


@pytest.mark.parametrize(("method", "share"), [("fast", 0.97), ("best", 0.995), ("mm", 0.97)])
def test_a_method_wins_its_share_of_the_best_known_net_gain(method, share, shared, referee, tmp_path):
    case = shared / "cases" / "v3" / "motion-cost"
    known = {
        name: np.array(value) for name, value in json.loads(case.with_suffix(".json").read_text()).items()
    }
    problem, solution = (
        referee.load(case.with_suffix(".npz")),
        solve(load(case.with_suffix(".npz")), method=method),
    )
    save(solution, tmp_path / "result.npz")
    result = referee.load(tmp_path / "result.npz")
    assert referee.faults(problem, result, continuous=True) == []
    np.testing.assert_allclose(solution.distance_moved, referee.travel(result), rtol=1e-6)
    net = referee.throughput(problem, result) - problem["motion_cost"] * referee.travel(result)
    won = (net - known["fixed"]).sum() / (known["best_known"] - known["fixed"]).sum()
    print(f"{method}: {won:.2%} of the best known gain")
    assert won >= share
