"""Whole plans from the kernel, against zero forcing to every subset of users. Each size is compiled."""

import pytest
from support.zero_forcing import assert_no_worse_than_zero_forcing, hard_problem

from ctfa_torch import solve, verify


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    ("links", "size"), [(200, (4, 6)), (100, (4, 3, 2, 2)), (16, (2, 32))], ids=["six", "arrays", "many"]
)
def test_no_planned_or_fixed_rate_is_below_zero_forcing(links, size):
    problem = hard_problem(links, *size)
    solution = solve(problem, engine="kernel")
    assert_no_worse_than_zero_forcing(solution)
    assert verify(problem, solution, continuous=True)
    assert (solution.throughput > 1.001 * solution.fixed_throughput).all()
