import os
import signal
from functools import partial

import numpy as np
import pytest
import torch
from support.oracles import best_throughput_of_one_mover, random_problem

from ctfa_torch import InputError, Interrupted, ceiling, generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.runtime import hardware
from ctfa_torch.solvers.starts import GivenTrajectory, make_feasible

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("ignore:An antenna can move")]

HEAVY = {"max_speed": 0.05, "max_acceleration": 0.03, "duration": 3, "steps": 60}
REGIMES = {
    "default": {},
    "low snr": {"snr_db": -20},
    "high snr": {"snr_db": 50, "paths": 2},
    "many steps": {"steps": 1000},
    "few steps": {"steps": 5},
    "one step": {"steps": 1},
    "heavy motor": HEAVY | {"start_tx": [[0, 0], [0.02, 0]]},
    "slow motor": {"max_speed": 1e-3},
    "weak motor": {"max_acceleration": 1e-3},
    "quick motor": {"max_speed": 2, "max_acceleration": 50},
    "short run": {"duration": 0.2},
    "small region": {"region_side": 0.03},
    "large region": {"region_side": 4},
    "no spacing": {"min_distance": 0},
    "moving start": {"start_velocity_tx": [[0.01, 0.01]] * 2, "max_acceleration": 0.02},
}


def plan(problem, **settings):
    return solve(problem, **{"engine": "kernel", "warm_start": "none"} | settings)


@pytest.fixture(params=["none", "auto"])
def either(request):
    """`plan`, unlearned and then with the default start."""
    return partial(plan, warm_start=request.param)


@pytest.mark.parametrize("regime", REGIMES)
def test_fast_is_feasible_at_every_instant_and_matches_the_dash_baseline(regime, either):
    problem = generate(12, seed=21, **REGIMES[regime])
    solution = either(problem)
    assert verify(problem, solution, continuous=True)
    assert (solution.history.diff() >= 0).all()
    assert (solution.throughput >= plan(problem, scheme="fixed").throughput).all()
    assert solution.throughput.mean() > 0.999 * plan(problem, scheme="dash").throughput.mean()


HARD = (
    "low snr",
    "high snr",
    "one step",
    "heavy motor",
    "slow motor",
    "small region",
    "large region",
    "moving start",
)


@pytest.mark.parametrize("regime", HARD)
def test_the_torch_engine_keeps_up_in_the_hard_regimes(regime):
    problem = generate(3, seed=21, **REGIMES[regime])
    plain, compiled = (
        plan(problem, engine=name, starts=24, max_iterations=2) for name in ("torch", "kernel")
    )
    assert verify(problem, plain, continuous=True)
    assert plain.gain == pytest.approx(compiled.gain, rel=0.05)


@pytest.mark.parametrize("seed", range(16))
def test_random_limits_give_feasible_plans(seed, either):
    random = np.random.default_rng(seed)
    wavelength = 10 ** random.uniform(-3, -1)
    lengths = {
        "region_side": (0, 1),
        "max_speed": (-2, 1),
        "max_acceleration": (-2, 2),
        "min_distance": (-1, -0.2),
    }
    limits = {name: wavelength * 10 ** random.uniform(*span) for name, span in lengths.items()}
    limits |= {
        "wavelength": wavelength,
        "steps": int(random.integers(2, 150)),
        "snr_db": random.uniform(-20, 50, 4),
    }
    problem = random_problem(seed, paths=random.integers(1, 7, 2), **limits)
    solution = either(
        problem, end_at_rest=seed % 2 == 0, precision=("single", "double")[seed % 3 == 0], seed=seed
    )
    assert verify(problem, solution, continuous=True)
    assert (solution.throughput >= solution.fixed_throughput * (1 - 1e-12)).all()


def test_best_is_never_worse_than_fast(either):
    problem = generate(6, seed=2, paths=9)
    fast, best = either(problem), either(problem, method="best")
    assert verify(problem, best, continuous=True)
    assert (best.throughput >= fast.throughput).all()
    assert best.throughput.mean() > fast.throughput.mean()


@pytest.mark.parametrize(("snr_db", "paths"), [(10, 5), (-10, 12)])
def test_best_matches_an_exhaustive_dynamic_programme(snr_db, paths):
    problem = generate(3, 1, 2, seed=8, paths=paths, snr_db=snr_db, steps=20)
    found = plan(problem, method="best", scheme="tx-only").throughput.numpy()
    assert found == pytest.approx(
        [best_throughput_of_one_mover(problem, link) for link in range(3)], rel=0.005
    )


@pytest.mark.parametrize("method", ["fast", "best"])
def test_a_link_gets_the_same_plan_alone_shuffled_and_beside_a_nan_link(method, either):
    problem, order = generate(5, seed=3), [3, 0, 4, 2, 1]
    whole, gains = either(problem, method=method), problem.path_response.clone()
    gains[1, 2] = torch.nan
    spoilt = either(problem.replace(path_response=gains)[order], method=method)
    assert spoilt.status[-1] == "invalid_input" and spoilt.throughput[-1].isnan()
    torch.testing.assert_close(spoilt.position_tx[:4], whole.position_tx[order[:4]])
    torch.testing.assert_close(either(problem[2], method=method).throughput, whole.throughput[2:3])


def test_links_stop_on_their_own_unless_the_tolerance_is_zero():
    problem = generate(16, seed=3)
    assert len(set(plan(problem).iterations.tolist())) > 1
    exact = plan(problem, tolerance=0, max_iterations=4)
    assert set(exact.iterations.tolist()) == {4} and set(exact.status) == {"max_iterations"}


def test_end_at_rest_stops_every_antenna():
    problem = generate(4, seed=5, **HEAVY)
    assert plan(problem).velocity_tx[:, -1].any()
    solution = plan(problem, end_at_rest=True)
    assert not solution.velocity_tx[:, -1].any() and not solution.velocity_rx[:, -1].any()
    assert solution.gain > 0.2
    with pytest.raises(InputError, match="at least 2 steps"):
        plan(problem.replace(steps=1), end_at_rest=True)


def test_a_packed_panel_stays_still_while_the_other_moves():
    problem = generate(4, 4, 1, seed=5, region_side=0.02)
    solution = plan(problem)
    assert verify(problem, solution, continuous=True)
    assert not solution.velocity_tx.any()
    assert solution.gain == plan(problem, scheme="rx-only").gain > 0.05
    assert plan(problem, scheme="static").gain > solution.gain


def test_a_link_that_cannot_brake_in_time_is_invalid_and_a_blocked_one_stays_still(either):
    velocity = np.zeros((3, 2, 2))
    velocity[0, :, 0] = 0.016
    problem = generate(3, start_velocity_tx=velocity, max_acceleration=1e-3)
    problem = problem.replace(path_response=problem.path_response * torch.tensor([[1], [0], [1]]))
    solution = either(problem)
    assert solution.status[:2] == ("invalid_input", "converged")
    assert solution.throughput[1] == 0 and not solution.velocity_rx[1].any()
    assert solution[2].gain > 0


def test_a_feasible_start_is_kept_and_never_made_worse():
    problem = generate(4, seed=6)
    first = plan(problem, method="best", precision="double")
    for start in (first, (first.position_tx, first.position_rx)):
        torch.testing.assert_close(
            plan(problem, warm_start=start, max_iterations=0).throughput, first.throughput
        )
    assert (plan(problem, warm_start=first).throughput >= first.throughput - 1e-9).all()
    finer = problem.replace(steps=250)
    moved = plan(finer, warm_start=first, max_iterations=0)
    assert verify(finer, moved, continuous=True)
    assert moved.gain == pytest.approx(first.gain, abs=0.01)


def test_a_wild_start_is_made_feasible():
    problem = generate(4, seed=6)
    wild = np.random.default_rng(0).uniform(-0.1, 0.2, (2, 4, 7, 2, 2))
    wild[0, 1, 3] = np.nan
    solution = plan(problem, warm_start=tuple(wild), max_iterations=0)
    assert verify(problem, solution, continuous=True)
    assert solution.velocity_tx.abs().amax((1, 2, 3)).min() > 0.005


def test_antennas_told_to_swap_places_go_round_each_other():
    links = Links.of(generate(1))
    goal = links.start[:, [1, 0, 3, 2]]
    found, feasible = make_feasible(
        TorchEngine(links), GivenTrajectory(links, torch.stack([links.start, goal, goal], 1))
    )
    assert feasible.all() and links.limits.worst_excess(*found, substeps=16) <= 1e-9
    assert (found.position[:, -1] - goal).abs().max() < 0.1


@pytest.mark.parametrize("starts", [0, 1, 40, 1000])
def test_any_number_of_starts_works(starts, either):
    assert either(generate(8, seed=7), starts=starts).gain > (0.2 if starts < 40 else 0.3)


def test_ctrl_c_keeps_a_feasible_plan_for_every_link(monkeypatch):
    monkeypatch.setattr(hardware, "chunk_size", lambda *_: 2)

    def press(progress):
        if progress.first_link == 0 and progress.iteration.number == 1:
            os.kill(os.getpid(), signal.SIGINT)

    problem = generate(6)
    with pytest.raises(Interrupted) as caught:
        solve(problem, engine="torch", warm_start="none", progress=press)
    solution = caught.value.solution
    assert verify(problem, solution) and solution.status[-1] == "interrupted"
    assert solution[0].gain > 0 and solution.iterations[-1] == 0


def test_the_ceiling_lies_just_above_the_best_plan_and_matches_a_grid_search():
    problem = generate(3, seed=4)
    rates, solution = ceiling(problem), plan(problem, method="best")
    torch.testing.assert_close(rates[:, 0], solution.rate[:, 0].double(), rtol=1e-6, atol=0)
    share = solution.throughput / (problem.step * rates.sum(1))
    assert ((share > 0.93) & (share < 1.001)).all()
    assert (rates >= 0.995 * solution.rate).all()  # found without any help from the plan

    # With one arrival path the receiver's place is irrelevant, so a 2-D grid covers every layout.
    lone = random_problem(3, 1, 1, 2, paths=(6, 1))
    links, axis = Links.of(lone), torch.linspace(0, 3, 301, dtype=torch.float64)
    layouts = links.start[:, None].repeat(1, 301**2, 1, 1)
    layouts[0, :, 0] = torch.cartesian_prod(axis, axis)
    grid = (1 + links.matrix(layouts).abs().square().sum((2, 3)))[0].log2()
    distance = (layouts[0, :, 0] - links.start[0, 0]).norm(dim=1)
    expected = [float(grid[distance <= 0.4 * (0.05 * n - 0.4 / 30)].max()) for n in (25, 50, 100)]
    assert ceiling(lone)[0, [25, 50, 100]].tolist() == pytest.approx(expected, rel=0.005)


def test_a_ceiling_ignores_the_start_velocities_of_other_links():
    velocity = np.zeros((2, 2, 2))
    velocity[1, :, 1] = 0.01
    problem = generate(2, steps=10, start_velocity_tx=velocity, max_acceleration=0.004)
    torch.testing.assert_close(ceiling(problem), torch.cat([ceiling(problem[0]), ceiling(problem[1])]))
    assert ceiling(problem)[1, 2] > ceiling(problem.replace(start_velocity_tx=None))[1, 2]
