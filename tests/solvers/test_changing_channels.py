"""The baselines and the ceiling under Doppler shifts, where no layout stays the best."""

import numpy as np
import pytest
import torch

from ctfa_torch import ceiling, generate, solve, verify
from ctfa_torch.core.links import Links

pytestmark = pytest.mark.usefixtures("kernel")


def held(problem, layouts):
    """The throughput, (B, S), of standing at each of the layouts (S, M, 2) in wavelengths."""
    links = Links.of(problem)
    each = (links.values(one.expand(len(problem), problem.steps + 1, -1, -1)) for one in layouts)
    return problem.step * torch.stack([rates.sum(1) for rates in each], 1)


@pytest.mark.parametrize("doppler", [0.3, 1.2])
def test_static_beats_the_start_and_every_random_layout(doppler):
    problem = generate(6, seed=41, max_doppler=doppler, steps=50)
    layouts = torch.from_numpy(np.random.default_rng(0).uniform(0, 3, (150, 4, 2)))
    layouts = layouts[((layouts[:, ::2] - layouts[:, 1::2]).norm(dim=-1) >= 0.5).all(1)]
    solution = solve(problem, scheme="static", engine="kernel")
    assert verify(problem, solution, free_start=True)
    assert (solution.throughput > solution.fixed_throughput).all()
    assert (solution.throughput > held(problem, layouts).amax(1)).all()


def test_static_matches_a_grid_search_over_the_whole_duration():
    problem = generate(3, 1, 2, seed=42, max_doppler=0.4, steps=40, region_side=0.06, max_speed_rx=0)
    links, axis = Links.of(problem), torch.linspace(0, 1.5, 41, dtype=torch.float64)
    layouts = links.start[:, None].repeat(1, 41**2, 1, 1)
    layouts[:, :, 0] = torch.cartesian_prod(axis, axis)
    best = problem.step * sum(links.values(layouts, time[None]) for time in links.limits.times).amax(1)
    found = solve(problem, scheme="static", engine="kernel").throughput
    assert (found > 0.9995 * best).all() and (found < 1.003 * best).all()


@pytest.mark.parametrize("scheme", ["dash", "linear-2"])
def test_a_straight_move_never_loses_to_staying_still(scheme):
    problem = generate(8, seed=503, max_doppler=2)
    solution = solve(problem, scheme=scheme, engine="kernel")
    assert verify(problem, solution, continuous=True) and solution.gain > 0.05
    assert (solution.throughput >= solution.fixed_throughput * (1 - 1e-9)).all()


def test_the_ceiling_of_antennas_that_cannot_move_is_their_rate_at_every_sample():
    problem = generate(2, seed=44, max_doppler=2, steps=250, max_speed_tx=0, max_speed_rx=0)
    rate = solve(problem, scheme="fixed", precision="double").rate
    torch.testing.assert_close(ceiling(problem), rate, rtol=1e-6, atol=0)
