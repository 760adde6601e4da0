"""A start may be past a limit by as much as `verify` allows a plan to be."""

import pytest
import torch

from ctfa_torch import InputError, generate, solve, verify


def past_the_limits(share):
    """By this share of a wavelength, and of the top speed."""
    over = 0.04 * share
    start = [[-over, 0.05], [0.02 - 2 * over, 0.05]]
    return generate(2, steps=20, duration=1).replace(
        start_tx=start, start_velocity_rx=[[0, 0.016 * (1 + share)], [0, 0]]
    )


def test_a_state_that_verify_would_pass_is_moved_inside_the_limits():
    problem = past_the_limits(4e-6)
    torch.testing.assert_close(problem.start_tx, past_the_limits(0).start_tx, atol=4e-8, rtol=0)
    assert problem.start_velocity_rx.max() == pytest.approx(0.016, rel=1e-9)
    solution = solve(problem, max_iterations=1)
    assert solution.throughput.isfinite().all() and verify(problem, solution, continuous=True)


def test_one_further_out_is_refused():
    with pytest.raises(InputError, match="outside the region"):
        past_the_limits(2e-5)
