"""Algorithm 3 as a whole."""

from dataclasses import replace

import pytest
import torch
from support.oracles import held

from benchmarks import plain_cvxpy
from ctfa_torch import generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model.panel import SLACK
from ctfa_torch.solvers.mm.bcd_mm import bcd_iteration
from ctfa_torch.solvers.mm.qcqp import Solver

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:cvxpylayers")

BACKENDS = ["native", "cvxpylayers"]
SHORT = {"steps": 8, "duration": 2.0, "seed": 3}
PACKED = [[0, 0], [0.02, 0], [0, 0.02], [0.02, 0.02]]
HARD = {
    "corner": {"start_tx": [[0, 0], [0.02, 0]], "start_rx": [[0.12, 0.12]]},
    "one panel packed": {"start_tx": PACKED, "start_rx": [[0.01, 0.01]], "region_side": 0.02},
    "no spacing": {"min_distance": 0, "start_tx": [[0.05, 0.05]] * 2},
    "one step": {"steps": 1},
    "one antenna": {"tx": 1, "rx": 1},
    "low rank": {"tx": 3, "rx": 3, "paths": 2},
    "moving start": {"start_velocity_tx": [[0, 0.016], [0.01, 0]], "max_acceleration": 0.02},
    "heavy motor": {"max_acceleration": 2e-4},
    "weak": {"snr_db": -60},
    "strong": {"snr_db": 40},
    "300 GHz": {"wavelength": 0.001, "max_speed": 4e-4},
}


def run(problem, backend="native", **changes):
    settings = {"max_iterations": 2, "inner_iterations": 2, "tolerance": 0, "warm_start": "none"}
    return solve(problem, method="bcd-mm", qcqp=backend, **settings | changes)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("tx", "rx", "tolerance"), [(2, 2, 0), (3, 1, 0), (1, 2, 3e-3)])
def test_matches_the_plain_version(monkeypatch, backend, tx, rx, tolerance):
    monkeypatch.setattr(plain_cvxpy, "CLARABEL", {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-10})
    problem = generate(2, tx, rx, **SHORT)
    found = run(problem, backend, max_iterations=3, inner_iterations=3, tolerance=tolerance)
    expected = torch.tensor([plain_cvxpy.solve_link(problem, link, 3, 3, tolerance) for link in range(2)])
    gain = expected - found.fixed_throughput
    assert (gain > 0).all() and ((found.throughput - expected).abs() <= 2e-3 * gain).all()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", HARD)
def test_every_iteration_is_feasible_and_raises_the_throughput(backend, case):
    """Without the outer loop, which would hide a fall by refusing it."""
    links = Links.of(generate(2, **SHORT | HARD[case]), end_at_rest=case in ("corner", "moving start"))
    plan = links.rest()
    for _ in range(2):
        before, plan = (
            TorchEngine(links).throughput(plan.position),
            bcd_iteration(links, plan, Solver(backend)),
        )
        assert (TorchEngine(links).throughput(plan.position) > before).all()
        assert (links.limits.worst_excess(*plan) <= SLACK / 10).all()
        assert torch.equal(plan.velocity[:, 0], links.start_velocity)
        torch.testing.assert_close(plan.position, links.follow(plan.velocity).position, rtol=0, atol=1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_antennas_with_nothing_to_gain_stay_still(backend):
    problem = generate(2, **SHORT)
    blocked = problem.replace(path_response=problem.path_response * torch.tensor([[0], [1]]))
    found = run(blocked, backend, tolerance=1e-9)
    assert found.status == ("converged", "max_iterations") and found.throughput[0] == 0
    assert not found.velocity_tx[0].any() and not found.velocity_rx[0].any()
    assert not run(generate(1, paths=1, tx=1, rx=1, **SHORT), backend).velocity_tx.any()


@pytest.mark.parametrize("movable", [(True, False), (False, True)])
def test_only_movable_panels_move(movable):
    links = held(Links.of(generate(2, **SHORT)), movable)
    plan = bcd_iteration(links, links.rest(), Solver("native"))
    assert tuple(bool(plan.velocity[:, :, panel.antennas].any()) for panel in links.panels) == movable


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_link_gets_the_same_plan_alone_shuffled_and_beside_a_nan_link(backend):
    problem, settings = (
        generate(4, **SHORT | {"max_acceleration": 0.003}),
        {"max_iterations": 4, "tolerance": 4e-3},
    )
    together = run(problem, backend, **settings)
    assert len(set(together.iterations.tolist())) > 1
    spoilt = problem.replace(path_response=problem.path_response * torch.tensor([[1], [torch.nan], [1], [1]]))
    beside = run(spoilt, backend, **settings)
    assert beside.status[1] == "invalid_input"
    others = [([0, 2, 3], beside[[0, 2, 3]])]
    others += [(order, run(problem[order], backend, **settings)) for order in ([2], [3, 0, 2, 1])]
    for order, found in others:
        expected = together[order]
        assert found.status == expected.status and torch.equal(found.iterations, expected.iterations)
        torch.testing.assert_close(found.position_tx, expected.position_tx, rtol=0, atol=1e-8)
        torch.testing.assert_close(found.throughput, expected.throughput, rtol=1e-8, atol=0)


def test_inner_steps_are_exact_at_tolerance_0_and_stop_link_by_link_otherwise(monkeypatch):
    running, real = [], Solver.__call__

    def counted(solver, qcqp):
        running.append(int(qcqp.worth_solving().sum()))
        return real(solver, qcqp)

    monkeypatch.setattr(Solver, "__call__", counted)
    problem = generate(6, 1, 1, **SHORT)
    assert run(problem, max_iterations=3, inner_iterations=4).iterations.tolist() == [3] * 6
    assert running == [6] * (3 * 4 * 2)
    running.clear()
    run(problem, max_iterations=1, inner_iterations=1000, tolerance=1e-2)
    assert len(running) < 100 and 0 < min(running) < 6 and running[0] == 6


@pytest.mark.parametrize("backend", BACKENDS)
def test_single_precision_is_close_to_double_and_feasible(backend):
    problem = generate(2, 3, 2, **SHORT)
    single, double = (run(problem, backend, precision=precision) for precision in ("single", "double"))
    assert single.position_tx.dtype == torch.float32 and verify(problem, single)
    torch.testing.assert_close(single.throughput.double(), double.throughput, rtol=1e-5, atol=0)


def test_a_start_trajectory_is_continued():
    problem = generate(2, **SHORT)
    resumed = run(problem, max_iterations=1, warm_start=run(problem, max_iterations=1))
    torch.testing.assert_close(resumed.throughput, run(problem).throughput, rtol=1e-6, atol=0)


@pytest.mark.parametrize("snr_db", [-10, 10], ids=["one mode", "two modes"])
def test_an_iteration_is_differentiable_in_the_plan_and_the_channel(snr_db):
    links = Links.of(generate(1, steps=2, duration=1.0, snr_db=snr_db, min_distance=0.01, seed=1))
    torch.manual_seed(0)
    probe = torch.randn(1, 3, 4, 2, dtype=torch.float64)

    def moved(velocity, response):
        """The move alone, whose gradient the identity would swamp."""
        plan = links.follow(torch.cat([links.start_velocity[:, None], velocity], 1))
        after = bcd_iteration(replace(links, channel=replace(links.paths, response=response)), plan, Solver())
        return ((after.position - plan.position) * probe).sum()

    inputs = (
        (0.05 * torch.randn(1, 2, 4, 2, dtype=torch.float64)).requires_grad_(),
        links.paths.response.clone().requires_grad_(),
    )
    gradients = torch.autograd.grad(moved(*inputs), inputs)
    for which, gradient in enumerate(gradients):
        for direction in (gradient / gradient.norm(), torch.randn_like(gradient) / 4):
            ends = [
                moved(
                    *(
                        value.detach() + sign * 1e-3 * direction if k == which else value.detach()
                        for k, value in enumerate(inputs)
                    )
                )
                for sign in (1, -1)
            ]
            slope = (gradient.conj() * direction).real.sum()
            assert abs((ends[0] - ends[1]) / 2e-3 - slope) <= 0.02 * gradient.norm()
