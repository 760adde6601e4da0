"""Patterns, coupling and rotation against the reference throughputs and the referee."""

import json

import numpy as np
import pytest
from support.antennas import gimbals

from ctfa_torch import channel, generate, load, solve, verify
from ctfa_torch.io.store.files import to_arrays

TURNING = {"pattern_tx": "cosine:1.5", "pattern_rx": "3gpp"} | gimbals("tx") | gimbals("rx", 1.2, 1.0)
COUPLED = {"coupling_tx": 0.05, "coupling_rx": 0.01, "min_distance": 0.004}
SYSTEMS = {
    "users": {"users": 2},
    "near field": {"distance": (0.5, 2)},
    "everything": {"users": 2, "distance": (0.5, 2), "line_of_sight": True, "max_doppler": 0.3}
    | {"delay_spread": 3e-8, "bandwidth": 2e7, "subcarriers": 3},
}


@pytest.mark.parametrize(("method", "least"), [("fast", 0.97), ("best", 0.995)])
@pytest.mark.parametrize("case", ["coupled", "rotating"])
def test_fast_and_best_win_their_share_of_the_best_known_gain(case, method, least, shared, referee):
    path = shared / "cases" / "v3" / f"{case}.npz"
    known = {name: np.mean(each) for name, each in json.loads(path.with_suffix(".json").read_text()).items()}
    solution = solve(load(path), method=method, engine="kernel")
    assert referee.faults(referee.load(path), to_arrays(solution), continuous=True) == []
    assert float(solution.fixed_throughput.mean()) == pytest.approx(known["fixed"], rel=1e-5)
    assert (solution.throughput.mean() - known["fixed"]) / (known["best_known"] - known["fixed"]) >= least


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("antennas", [TURNING | COUPLED, {"pattern_tx": "3gpp", "pattern_rx": "cosine:3"}])
def test_the_channel_and_a_plan_are_the_referees_in_any_system(antennas, system, referee):
    problem = generate(2, 3, 2, seed=61, duration=2, steps=12, **antennas, **SYSTEMS[system])
    solution = solve(problem, scheme="random", engine="torch")
    result = to_arrays(solution)
    assert referee.faults(result, result, continuous=True) == [] and verify(problem, solution)
    rotations = {name: getattr(solution, name) for name in ("rotation_tx", "rotation_rx") if name in result}
    found = channel(problem, solution.position_tx.double(), solution.position_rx.double(), **rotations)
    result |= {name: result[name].astype(float) for name in ("position_tx", "position_rx")}
    wanted = referee.planned(result, result) / 10**0.5
    np.testing.assert_allclose(found.numpy().ravel(), wanted.ravel(), atol=1e-9)
