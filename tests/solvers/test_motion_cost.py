"""A cost of motion: the plan maximises throughput less that cost."""

import csv

import numpy as np
import pytest
import scipy.io
import torch

from ctfa_torch import InputError, Problem, generate, save, solve, verify
from ctfa_torch.cli import main
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.solvers.admm.grid import spline
from ctfa_torch.study import curves

pytestmark = pytest.mark.usefixtures("kernel")

LINKS = generate(6, seed=3, steps=30)
COSTS = [10, 40, 40, 150, 400, 400]
CHARGED = LINKS.replace(motion_cost=COSTS)


def steps_of(solution):
    """Metres that each antenna covers in each step, (B, N, antennas)."""
    position = np.concatenate([solution.position_tx.double(), solution.position_rx.double()], 2)
    return np.linalg.norm(np.diff(position, axis=1), axis=-1)


def net(solution, costs=COSTS):
    return solution.throughput.numpy() - np.array(costs) * steps_of(solution).sum((1, 2))


def rail(costs):
    """One antenna that moves, and two paths. It starts on the side of a fade, 0.4 wavelengths from a peak."""
    ones = np.ones((len(costs), 2))
    return Problem(
        *(ones * np.pi / 2, ones * [np.pi / 3, 2 * np.pi / 3], ones, ones, ones * [0.8, 0.4]),
        start_tx=[[0.024, 0]],
        start_rx=[[0, 0]],
        region_tx=(0.05, 0),
        max_speed_rx=0,
        max_acceleration=10,
        motion_cost=costs,
    )


def best_on_rail(problem):
    """Each link's net throughput and distance. The rate rises all the way, so it dashes and then stops."""
    stop, times = np.linspace(0, 0.016, 8001)[:, None], problem.step * np.arange(problem.steps + 1)
    x = 0.024 + np.minimum(stop, problem.max_speed * np.maximum(times - problem.step / 2, 0))
    rate = np.log2(1 + 10 * (0.8 + 0.64 * np.cos(2 * np.pi * x / problem.wavelength)))
    value = rate.sum(1) * problem.step - problem.motion_cost.numpy()[:, None] * stop.T
    return value.max(1), stop[value.argmax(1), 0]


@pytest.mark.parametrize(
    ("options", "share"),
    [({"method": "fast"}, 0.99), ({"method": "best"}, 0.997), ({"method": "mm", "qcqp": "native"}, 0.97)],
)
def test_one_antenna_on_a_rail_stops_where_the_next_step_would_not_pay(options, share):
    problem = rail([50, 300, 700, 2000])
    solution, (best, distance) = solve(problem, engine="kernel", **options), best_on_rail(problem)
    assert 0.016 > distance[0] > distance[1] > distance[2] > distance[3] == 0
    np.testing.assert_allclose(solution.distance_moved, distance, atol=4e-4)
    fixed = solution.fixed_throughput.numpy()
    won = (solution.net_throughput.numpy() - fixed)[:3] / (best - fixed)[:3]
    assert (won > share).all() and (won < 1.001).all(), won
    assert solution.distance_moved[3] == 0


@pytest.mark.parametrize("engine", ["kernel", "torch"])
def test_throughput_is_what_is_carried_and_history_is_net(engine):
    solution = solve(CHARGED, engine=engine)
    assert verify(CHARGED, solution, continuous=True)
    np.testing.assert_allclose(solution.throughput, solution.rate.sum(1) * LINKS.step, rtol=1e-6)
    np.testing.assert_allclose(solution.distance_moved, steps_of(solution).sum((1, 2)), rtol=1e-12)
    np.testing.assert_allclose(solution.net_throughput, net(solution), rtol=1e-12)
    np.testing.assert_allclose(solution.history[:, -1], net(solution), rtol=1e-5)
    assert (solution.history.diff(dim=1) >= 0).all()


@pytest.mark.parametrize("options", [{}, {"method": "best"}, {"method": "mm", "qcqp": "native"}])
def test_an_antenna_moves_in_earnest_or_stands_exactly_still(options):
    solution = solve(CHARGED, engine="kernel", **options)
    steps = steps_of(solution)
    covered = steps.sum(1)
    assert (covered == 0).sum() >= 4 and covered[covered > 0].min() > 1e-4
    assert not steps[:, -5:].any() and not solution.velocity_tx[:, -5:].any()


@pytest.mark.parametrize("scheme", ["ctfa", "tx-only", "rx-only", "linear-1", "linear-2", "dash"])
def test_a_scheme_that_chooses_its_goal_weighs_the_cost(scheme):
    weighed, blind = (solve(each, scheme=scheme, engine="kernel") for each in (CHARGED, LINKS))
    assert verify(CHARGED, weighed, continuous=True)
    assert net(weighed).mean() > net(blind).mean() + 1
    assert (net(weighed) >= weighed.fixed_throughput.numpy() - 1e-9).all()
    assert (net(weighed) > weighed.fixed_throughput.numpy() + 1).any()


@pytest.mark.parametrize("scheme", ["fixed", "static", "random"])
def test_the_other_schemes_keep_their_plans_and_pay_for_them(scheme):
    charged, free = (solve(each, scheme=scheme, engine="kernel") for each in (CHARGED, LINKS))
    assert torch.equal(charged.position_tx, free.position_tx)
    np.testing.assert_allclose(charged.throughput, free.throughput, rtol=1e-12)
    np.testing.assert_allclose(charged.history[:, -1], net(free), rtol=1e-5)


def test_a_link_has_the_plan_of_its_own_cost_whatever_the_others_pay():
    mixed = solve(LINKS.replace(motion_cost=[0, 40, 0, np.nan, 400, np.inf]), engine="kernel")
    free, charged = solve(LINKS, engine="kernel"), solve(CHARGED, engine="kernel")
    assert torch.equal(mixed.position_rx[[0, 2]], free.position_rx[[0, 2]])
    assert torch.equal(mixed.position_rx[[1, 4]], charged.position_rx[[1, 4]])
    assert mixed.status[3] == mixed.status[5] == "invalid_input"


@pytest.mark.parametrize("cost", [1e5, 1e30])
def test_nothing_moves_at_a_cost_that_no_move_repays(cost):
    solution = solve(LINKS.replace(motion_cost=cost), engine="kernel")
    assert not solution.distance_moved.any() and set(solution.status) == {"converged"}


@pytest.mark.parametrize("engine", [TorchEngine, CompiledEngine])
def test_restoration_moves_one_antenna_round_another_that_stands_still(engine):
    links = Links.of(CHARGED[:1])
    grid, goal = spline(links.limits, 14), torch.zeros(1, 1, 1, 4, 2, dtype=torch.float64)
    goal[..., 0, :] = torch.tensor([0.5, 0.6])
    points, feasible = engine(links).restore(grid, engine(links).track(grid, goal))
    assert feasible.all() and not points[..., 1:, :].any()
    assert points[0, 0, -1, 0].norm() > 0.5 and torch.equal(points[:, :, -1], points[:, :, -3])


def test_bcd_mm_and_a_negative_cost_are_refused():
    with pytest.raises(InputError, match="bcd-mm .* motion_cost"):
        solve(CHARGED, method="bcd-mm")
    with pytest.raises(InputError, match="motion_cost holds -1"):
        LINKS.replace(motion_cost=-1)


@pytest.mark.parametrize(
    "how", ["--out r.mat", "--out r --shard-size 4", "--out r --shard-size 4 --summary-only"]
)
def test_every_kind_of_result_gives_the_distance_moved(how, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(CHARGED, "p.npz")
    assert main(["solve", "p.npz", "--engine", "kernel", *how.split()]) == 0
    solution, printed = solve(CHARGED, engine="kernel"), capsys.readouterr().out
    distance = steps_of(solution).sum((1, 2))
    assert f"distance moved   {1e3 * distance.mean():.1f} mm" in printed
    assert f"net of its cost  {net(solution).mean():.3f} bit/Hz" in printed
    if "shard" in how:
        stored = np.genfromtxt("r/summary.csv", delimiter=",", names=True)
    else:
        stored = scipy.io.loadmat("r.mat", squeeze_me=True)
        assert main(["verify", "p.npz", "r.mat", "--continuous"]) == 0
    np.testing.assert_allclose(stored["distance_moved"], distance, rtol=1e-9)
    np.testing.assert_allclose(stored["net_throughput"], net(solution), rtol=1e-9)


def test_a_sweep_over_the_cost_gives_distances_and_draws_the_trade_off(tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: drawn.update({stem.name: figure}))
    save(LINKS, tmp_path / "p.npz")
    words = "--vary snr_db=10,20 --vary motion_cost=0,150 --schemes ctfa --engine kernel"
    assert main(["sweep", str(tmp_path / "p.npz"), *words.split(), "--out", str(tmp_path / "s")]) == 0
    plans = [solve(LINKS.replace(motion_cost=cost), engine="kernel") for cost in (0, 150)]
    points = [(1e3 * steps_of(plan).sum((1, 2)).mean(), plan.throughput.mean()) for plan in plans]
    panels = drawn["trade-off"].axes
    assert [ax.get_title("left") for ax in panels] == ["SNR: 10 dB", "SNR: 20 dB"]
    np.testing.assert_allclose(panels[0].lines[0].get_xydata(), points, rtol=1e-9)
    with (tmp_path / "s" / "results.csv").open(encoding="utf-8") as file:
        row = next(row for row in csv.DictReader(file) if row["motion_cost"] == "150")
    assert float(row["distance_mm"]) == pytest.approx(points[1][0])
    assert float(row["net_throughput"]) == pytest.approx(net(plans[1], 150).mean())
