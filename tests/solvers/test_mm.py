"""`mm`, its convex step against CVXPY, and its gradients against finite differences."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from support.v2_cases import MODELS, PANELS, random_v2

from ctfa_torch import InputError, generate, rates, refine, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model.objectives.capacity import Capacity
from ctfa_torch.model.panel import SLACK
from ctfa_torch.runtime import resolve as api
from ctfa_torch.solvers.mm import step
from ctfa_torch.solvers.mm.qcqp import Solver
from ctfa_torch.solvers.mm.qcqp.joint import JointQcqp
from ctfa_torch.solvers.mm.spline_limits import spline_of

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("ignore:An antenna can move")]
BACKENDS = [("native", "clarabel"), ("cvxpylayers", "clarabel"), ("cvxpylayers", "moreau")]
each_backend = pytest.mark.parametrize("backend", BACKENDS, ids=["native", "clarabel", "moreau"])
SHAPES = {"square": {"max_acceleration": 0.02}} | PANELS


def solver(backend):
    if backend[1] == "moreau":
        pytest.importorskip("moreau")
    return Solver(*backend)


@cache
def pulled(shape, seed=0):
    """A joint step from rest whose pull is strong enough to meet every limit, on a spline of five arcs."""
    links = Links.of(random_v2(seed, 3, **SHAPES[shape] | {"steps": 5}), end_at_rest=shape == "stage")
    spline, random = spline_of(links.limits), torch.Generator().manual_seed(seed)
    points = links.start.new_zeros(3, len(spline.grid), *links.start.shape[1:])
    slope = 2 * torch.randn(points[:, 1:].shape, generator=random).double() * spline.free
    root = torch.randn(*slope.shape[:2], *[spline.free.numel()] * 2, generator=random).double() / 3
    root = root * spline.free.flatten()[:, None]
    curvature = root @ root.mT + 0.1 * torch.eye(root.shape[-1])
    return links, spline, JointQcqp(slope, curvature, *spline.constraints(links, points))


@cache
def optimum(shape):
    """The first link's best objective, with the limits stated on the motion itself."""
    links, _, qcqp = pulled(shape)
    limits, start, dt = links.limits, links.start[0].numpy(), links.limits.step
    antennas, count = len(start), qcqp.slope.shape[1]
    v = [np.zeros((antennas, 2)), *(cp.Variable((antennas, 2)) for _ in range(limits.steps))]
    q = [start]
    for before, after in zip(v, v[1:], strict=False):
        q.append(q[-1] + (before + after) * dt / 2)
    middle = [at + speed * dt / 2 for at, speed in zip(q[:-1], v, strict=False)]
    points = [*middle[1:], q[-1]][:count]
    constraints = [v[-1] == 0] if limits.end_at_rest else []
    for panel in limits.panels:
        own = panel.antennas
        constraints += [
            c for at in points for c in (at[own] >= 0, at[own] <= np.tile(panel.region, (panel.count, 1)))
        ]
        for before, after in zip(v, v[1:], strict=False):
            for vector, bound in (after[own], panel.speed), ((after - before)[own] / dt, panel.acceleration):
                most = np.tile(bound[:2], (panel.count, 1))
                constraints.append(
                    cp.norm(vector, axis=1) <= bound.x if bound.round else cp.abs(vector) <= most
                )
        for i in range(panel.first, own.stop):
            for j in range(panel.first, i):
                away = (start[i] - start[j]) / np.linalg.norm(start[i] - start[j])
                constraints += [away @ (at[i] - at[j]) >= panel.min_distance for at in points]
    shifts = [cp.vec(at - start, order="C") for at in points]
    terms = zip(shifts, qcqp.slope[0].flatten(1).numpy(), qcqp.curvature[0].numpy(), strict=True)
    objective = sum(slope @ x - cp.quad_form(x, cp.psd_wrap(bend)) / 2 for x, slope, bend in terms)
    return cp.Problem(cp.Maximize(objective), constraints).solve(cp.CLARABEL)


@each_backend
@pytest.mark.parametrize("shape", SHAPES)
def test_the_joint_step_agrees_with_cvxpy_and_keeps_the_limits_at_every_instant(shape, backend):
    links, spline, qcqp = pulled(shape)
    shift, refused = solver(backend).joint(qcqp)
    assert not refused.any() and float(qcqp.rise(shift)[0]) == pytest.approx(optimum(shape), rel=3e-4)
    points = torch.nn.functional.pad(shift, (0, 0, 0, 0, 1, 0))
    motion = (spline.at(rows, links, points) for rows in (spline.position, spline.velocity))
    assert links.limits.worst_excess(*motion, substeps=32).abs().max() <= 1e-3  # so a limit binds
    assert qcqp.excess(shift).max() <= SLACK


@each_backend
def test_a_step_with_no_answer_is_refused_and_spoils_no_other(backend):
    qcqp = pulled("square")[2]
    clean = solver(backend).joint(qcqp)[0]
    broken = qcqp.select(torch.arange(3))
    broken.slope[0, 1], broken.planes[0].room[1] = torch.nan, -50
    shift, refused = solver(backend).joint(broken)
    assert refused.tolist() == [True, True, False] and not shift[:2].any()
    torch.testing.assert_close(shift[2], clean[2], rtol=0, atol=1e-7)


@pytest.mark.parametrize("at_once", [3, 16])
def test_the_curvature_is_the_hessian_with_positive_eigenvalues(monkeypatch, at_once):
    monkeypatch.setattr(step, "_NUDGES_AT_ONCE", at_once)
    links = Links.of(random_v2(2, 2, doppler=True, steps=8))
    engine, spline = TorchEngine(links), spline_of(links.limits)
    position = links.rest().position + 0.1
    found = step._hessian(engine, spline, position, engine.gradients(position)[1])[:, -1]
    nudges, end = 1e-4 * torch.eye(8).double().view(8, 4, 2), links.limits.times[-1:]

    def value(a, b):
        layouts = position[:, -1, None, None] + a * nudges[:, None] + b * nudges
        return engine.values(layouts.flatten(1, 2), end).view(2, 8, 8)

    hessian = (value(1, 1) - value(1, -1) - value(-1, 1) + value(-1, -1)) / 4e-8
    assert (found - hessian).norm() <= 0.05 * hessian.norm()
    values, vectors = torch.linalg.eigh(hessian)
    assert (
        step._absolute(hessian) - vectors * values.abs()[:, None] @ vectors.mT
    ).norm() <= 0.01 * hessian.norm()


@each_backend
def test_mm_rises_to_the_gain_of_fast_with_smooth_feasible_plans(backend):
    problem, options = generate(6, seed=31), {"qcqp": backend[0], "qcqp_solver": solver(backend).solver}
    found, fast = solve(problem, method="mm", **options), solve(problem)
    assert verify(problem, found, continuous=True) and set(found.status) == {"converged"}
    assert found.warm_start == "learned" and (found.history.diff() >= 0).all()
    assert found.gain >= 0.985 * fast.gain and (found.history[:, -1] > found.history[:, 0]).all()
    jerks = found.acceleration_tx.diff(dim=1).abs().amax((2, 3)) > 1e-9
    assert jerks.sum(1).max() < 16


@pytest.mark.parametrize("qcqp", ["native", "cvxpylayers"])
@pytest.mark.parametrize("name", [*PANELS, "sight", "doppler", "everything"])
def test_mm_takes_every_panel_and_model(name, qcqp):
    problem = random_v2(3, 2, **(PANELS | MODELS)[name] | {"steps": 12})
    start = "auto" if name in PANELS else (problem.start_tx[:, None], problem.start_rx[:, None])
    start = start if start == "auto" else tuple(at.repeat_interleave(2, 1) for at in start)
    found = solve(problem, method="mm", qcqp=qcqp, warm_start=start, end_at_rest=True, max_iterations=2)
    assert verify(problem, found, continuous=True) and (found.history[:, -1] > found.history[:, 0]).all()


def test_mm_searches_for_a_start_where_the_network_cannot_propose():
    found = solve(random_v2(3, 2, doppler=True, steps=12), method="mm", qcqp="native", starts=16)
    assert found.warm_start == "none" and verify(found.problem, found, continuous=True) and found.gain > 0.05


@pytest.mark.parametrize("qcqp", ["native", "cvxpylayers"])
@pytest.mark.parametrize("name", PANELS)
def test_bcd_mm_honours_panels(name, qcqp):
    problem = random_v2(3, 2, **PANELS[name] | {"steps": 12})
    options = {"method": "bcd-mm", "warm_start": "none", "max_iterations": 2, "tolerance": 0}
    found = solve(problem, qcqp=qcqp, **options)
    assert verify(problem, found) and (found.history.diff() > 0).all()


def test_a_negative_objective_rises_too(monkeypatch):
    problem, bits = generate(2, seed=5, steps=20), Capacity._bits
    options = {"method": "mm", "qcqp": "native", "engine": "torch", "max_iterations": 2, "tolerance": 0}
    usual = solve(problem, warm_start=(start := solve(problem, max_iterations=0)), **options)
    monkeypatch.setattr(Capacity, "_bits", lambda *args: bits(*args) - 100)
    lowered = solve(problem, warm_start=start, **options)
    assert (lowered.history < 0).all() and (usual.history.diff()[:, 0] > 0).all()
    torch.testing.assert_close(lowered.history.diff(), usual.history.diff(), rtol=0, atol=1e-4)


def test_moreau_is_refused_where_it_cannot_serve(monkeypatch):
    with pytest.raises(InputError, match="qcqp is 'native'"):
        solve(generate(1), method="mm", qcqp="native", qcqp_solver="moreau")
    monkeypatch.setattr(api, "find_spec", {"cvxpylayers": True}.get)
    with pytest.raises(InputError, match="pip install moreau"):
        solve(generate(1), method="mm", qcqp_solver="moreau")


def test_a_platform_without_cvxpylayers_is_pointed_to_the_native_back_end(monkeypatch):
    monkeypatch.setattr(api, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="Use the qcqp native"):
        solve(generate(1), method="mm")
    assert solve(generate(1), method="mm", qcqp="native", max_iterations=1).gain > 0


def wandering(problem, seed):
    """A proposal that breaks the speed limit, and takes the antennas of each panel apart."""
    random, share = (
        torch.Generator().manual_seed(seed),
        torch.linspace(0, 1, 4).double()[:, None, None] ** 0.2,
    )
    for start in problem.start_tx[:, None], problem.start_rx[:, None]:
        noise = torch.randn(len(start), 4, *start.shape[2:], generator=random)
        yield start + share * (2.5 * (start - start.mean(2, keepdim=True)) + 0.004 * noise)


@pytest.mark.parametrize(
    ("keys", "name"), [({}, "clarabel"), ({}, "moreau"), (PANELS["stage"] | MODELS["doppler"], "clarabel")]
)
def test_gradients_in_the_proposal_and_the_channel_match_finite_differences(keys, name):
    problem, name = random_v2(1, 2, **keys | {"steps": 12}), solver(("cvxpylayers", name)).solver
    torch.manual_seed(0)
    weight = torch.randn(2, 13, 2, 2)

    def loss(tx, rx, response, theta, snr_db):
        links = problem.replace(path_response=response, theta_t=theta, snr_db=snr_db)
        found = refine(links, tx, rx, iterations=2, qcqp_solver=name)
        assert found.followed.all()
        return (
            found.throughput + 30 * (weight * (found.position_tx + found.velocity_rx)).sum((1, 2, 3))
        ).sum()

    inputs = [*wandering(problem, 0), problem.path_response, problem.theta_t, problem.snr_db]
    leaves = [value.clone().requires_grad_() for value in inputs]
    for place, gradient in enumerate(torch.autograd.grad(loss(*leaves), leaves)):
        nudge = torch.randn_like(gradient) * (inputs[place] != 0) * (1e-6 if place < 2 else 1e-4)
        ahead, behind = (
            loss(*inputs[:place], inputs[place] + d, *inputs[place + 1 :]) for d in (nudge, -nudge)
        )
        assert float((gradient.conj() * nudge).real.sum()) == pytest.approx(
            float(ahead - behind) / 2, rel=1e-2
        )


def test_refine_gives_feasible_plans_whatever_the_proposal_and_bad_links_spoil_no_gradient():
    problem = generate(4, seed=2, steps=12).replace(snr_db=[10, 10, torch.nan, 10])
    tx, rx = (value.clone() for value in wandering(problem, 1))
    tx[1, 1:], rx[3, 2] = problem.start_tx[1].flip(0), torch.nan  # a swap, through each other
    found = refine(problem, tx.requires_grad_(), rx)
    assert found.followed.tolist() == [True, False, False, True] and found.position_tx[2].isnan().all()
    good, unit = [0, 1, 3], problem.wavelength
    motion = (torch.cat(pair, 2)[good].detach() / unit for pair in (found[:2], found[2:4]))
    assert Links.of(problem).limits.worst_excess(*motion, substeps=32).max() <= SLACK
    sums = rates(problem[good], found.position_tx[good], found.position_rx[good]).sum(1) * problem.step
    torch.testing.assert_close(found.throughput[good], sums)
    found.throughput.nansum().backward()
    assert (tx.grad.abs().sum((1, 2, 3)) > 0).tolist() == [
        True,
        False,
        False,
        True,
    ] and tx.grad.isfinite().all()
    with pytest.raises(InputError, match="The proposal has shapes"):
        refine(problem, tx[:2], rx)
