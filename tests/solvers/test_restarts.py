"""Any state of a plan is a valid start."""

import numpy as np
import pytest
import torch

from ctfa_torch import generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.core.settings import CHOICES

pytestmark = pytest.mark.usefixtures("kernel")


def restarted(solution, sample):
    """The problem that is left at a sample, and the rest of the plan."""
    problem, state = solution.problem, {}
    for side in "tx", "rx":
        state[f"start_{side}"] = getattr(solution, f"position_{side}")[:, sample]
        state[f"start_velocity_{side}"] = getattr(solution, f"velocity_{side}")[:, sample]
    steps = problem.steps - sample
    left = problem.replace(steps=steps, duration=steps * problem.step, **state)
    return left, (solution.position_tx[:, sample:], solution.position_rx[:, sample:])


@pytest.fixture(scope="module")
def hard(kernel):
    """Plans that cannot brake on straight lines at sample 20."""
    solution = solve(generate(32, 4, 4, seed=51, max_acceleration=0.05), engine="kernel")
    rows = (~Links.of(restarted(solution, 20)[0]).solvable()).nonzero()[:2, 0]
    assert len(rows) == 2
    return solution[rows]


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("method", CHOICES["method"])
def test_every_method_goes_on_from_a_state_that_cannot_brake_straight(hard, method, warm):
    problem, rest = restarted(hard, 20)
    settings = {"method": method, "max_iterations": 1, "qcqp": "native", "engine": "kernel"}
    solution = solve(problem, warm_start=rest if warm else "auto", **settings)
    assert not {"invalid_input", "steps_infeasible"} & set(solution.status)
    assert verify(problem, solution, continuous=method != "bcd-mm")
    planned = problem.step * hard.rate[:, 20:].sum(1)
    assert (solution.throughput > (0.9999 if warm else 0.97) * planned).all()


@pytest.mark.parametrize("scheme", CHOICES["scheme"][1:])
def test_every_baseline_swerves_to_a_stop_first(hard, scheme):
    problem = restarted(hard, 20)[0]
    solution = solve(problem, scheme=scheme, end_at_rest=True, engine="kernel")
    assert solution.throughput.isfinite().all()
    assert verify(problem, solution, continuous=True, free_start=scheme == "static")
    moving = torch.cat([solution.velocity_tx, solution.velocity_rx], 2)[:, 30:].any()
    assert moving == (scheme not in ("fixed", "static"))


@pytest.mark.parametrize(
    "keys",
    [
        {"region_side": 0.03, "max_speed": 0.04, "max_acceleration": 0.03},
        {"region_tx": (0.05, 0), "max_acceleration": 0.01},
        {"region_tx": (0.04, 0.015), "max_speed_tx": (0.03, 0.01), "max_acceleration_tx": (0.01, 0.02)},
    ],
    ids=["heavy", "rail", "stage"],
)
def test_a_loop_that_plans_again_for_new_channels_never_gets_stranded(keys):
    solution, swerves = solve(generate(6, seed=52, **keys), end_at_rest=True, engine="kernel"), 0
    for turn in range(4):
        gains = generate(6, seed=turn).path_response
        problem = restarted(solution, 14)[0].replace(steps=100, duration=5, path_response=gains)
        swerves += int((~Links.of(problem).solvable()).sum())
        solution = solve(problem, end_at_rest=True, engine="kernel")
        assert "invalid_input" not in solution.status and verify(problem, solution, continuous=True)
    assert swerves


def test_a_start_is_invalid_exactly_where_no_motion_keeps_the_limits():
    """On a rail, one antenna chases another. If both use all their acceleration, the gap closes by v²/4a."""
    speed, acceleration, least = 0.016, 0.02, 0.02
    gap = least + speed**2 / (4 * acceleration) * np.array([1.001, 0.99, 1.5])
    start, velocity = np.zeros((2, 3, 2, 2))
    start[:, 0, 0], start[:, 1, 0], velocity[:, 0, 0] = 0.1, 0.1 + gap, speed
    keys = {"region_tx": (0.3, 0), "max_acceleration": acceleration, "min_distance": least}
    problem = generate(3, **keys).replace(start_tx=start, start_velocity_tx=velocity)
    solution = solve(problem, engine="kernel")
    assert [status == "invalid_input" for status in solution.status] == [False, True, False]
    assert verify(problem, solution, continuous=True)


def test_a_link_at_rest_gets_the_same_plan_beside_one_in_motion():
    velocity = np.zeros((3, 2, 2))
    velocity[1, :, 1] = 0.01
    problem, seen = generate(3, seed=53, start_velocity_tx=velocity, max_acceleration=0.05), []
    solution = solve(problem, engine="kernel", progress=seen.append)
    for link in range(3):
        torch.testing.assert_close(
            solve(problem[link], engine="kernel").position_tx[0], solution.position_tx[link]
        )
    finished = [report.finished for report in seen]
    assert finished == sorted(finished) and finished[-1] == 3
