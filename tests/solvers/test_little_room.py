"""Thin regions and short reaches."""

import pytest
import torch

from ctfa_torch import generate, solve, verify

pytestmark = pytest.mark.usefixtures("kernel")


def plan(problem, **settings):
    solution = solve(problem, engine="kernel", **settings)
    assert verify(problem, solution, continuous=True, free_start=settings.get("scheme") == "static")
    return solution


@pytest.mark.parametrize("scheme", ["ctfa", "dash", "static"])
@pytest.mark.parametrize(("side", "other", "upright"), [("tx", "rx", False), ("rx", "tx", True)])
def test_a_region_of_any_height_gains_at_least_what_its_rail_does(side, other, upright, scheme):
    def problem(height):
        region, start = (0.4, height), torch.tensor([[0.19, 0], [0.21, 0]], dtype=torch.float64)
        keys = {f"region_{side}": region[::-1] if upright else region, f"max_speed_{other}": 0}
        return generate(8, seed=31, **keys).replace(**{f"start_{side}": start.flip(1) if upright else start})

    rail = plan(problem(0), scheme=scheme).gain
    gains = [plan(problem(height), scheme=scheme).gain for height in (1e-9, 1e-5, 1e-3, 0.0199, 0.0201)]
    assert rail > 0.08 and min(gains) > 0.98 * rail
    assert gains[:2] == pytest.approx([rail, rail], rel=0.02)
    if scheme != "dash":  # which may take another of several goals of one height
        assert gains[3] == pytest.approx(gains[4], rel=0.03)  # where antennas begin to fit side by side


@pytest.mark.parametrize("keys", [{"max_speed": 1.6e-5}, {"max_acceleration": 3.2e-5}], ids=str)
def test_a_tiny_reach_wins_what_the_gradient_promises(keys):
    """The rate is then linear in the positions, so each antenna should go straight uphill at full speed."""
    apart = [[0.04, 0.06], [0.08, 0.06]]
    problem = generate(8, seed=32, **keys).replace(start_tx=apart, start_rx=apart)
    assert plan(problem).gain > 0.985 * plan(problem, scheme="dash").gain > 0
