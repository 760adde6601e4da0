"""Plans with little room, against an exact solver and the baselines."""

import pytest
import torch

from ctfa_torch import ceiling, generate, solve, verify

pytestmark = pytest.mark.usefixtures("kernel")


def plan(problem, **settings):
    solution = solve(problem, engine="kernel", **settings)
    assert verify(problem, solution, continuous=True, free_start=settings.get("scheme") == "static")
    return solution


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"max_speed": 8e-4}, 0.994),
        ({"max_speed": 1.6e-4}, 0.99),
        ({"region_tx": (0.02, 0.01), "max_speed_rx": 0}, 0.97),
        ({"tx": 4, "rx": 4, "region_tx": (0.06, 0.015), "max_speed_rx": 0}, 0.97),
    ],
    ids=["reach of a tenth", "reach of a fiftieth", "row of two", "row of four"],
)
def test_an_exact_solver_finds_little_more(keys, share):
    problem = generate(12, seed=33, **keys)
    fast = plan(problem)
    polished = plan(problem, method="mm", qcqp="native", warm_start=fast, max_iterations=4)
    assert fast.gain > share * polished.gain > 0


def test_a_row_that_spans_a_square_turns_and_spoils_no_other_link():
    row = torch.tensor([[0.02 * n, 0.03] for n in range(4)], dtype=torch.float64)
    problem = generate(6, 4, 4, seed=34, region_tx=(0.06, 0.06), max_speed_rx=0, steps=60, duration=3)
    mixed = problem.replace(start_tx=torch.cat([row.expand(5, -1, -1), problem.start_tx[5:]]))
    solution = plan(mixed)
    assert solution[:5].gain > plan(mixed[:5], scheme="dash").gain > 0.05
    torch.testing.assert_close(solution.throughput[5:], plan(mixed[5]).throughput)
    assert (ceiling(mixed[:2]) > 0.99 * solution.rate[:2]).all()
