"""Both back ends of the convex step, against the problem as the paper states it, in CVXPY."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy import sparse
from support.qcqp_cases import KINDS, random_qcqp

from ctfa_torch.model.panel import SLACK
from ctfa_torch.solvers.mm.qcqp import Solver, banded, layer, native
from ctfa_torch.solvers.mm.qcqp.compilation import SparseProblem, half_plane_values, half_planes
from ctfa_torch.solvers.mm.qcqp.problem import Motion, Qcqp

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:cvxpylayers")

BACKENDS = ["native", "cvxpylayers"]
BINDING = {"region": "region", "spacing": "spacing", "speed": "speed", "acceleration": "acceleration"}
BINDING |= {"corner": "region", "channel": "spacing", "packed": "spacing", "moving": "speed"}


def oracle(qcqp, link):
    """Optimal positions (2, N + 1), with position, velocity and acceleration all as unknowns."""
    limits, dt = qcqp.limits, qcqp.limits.step
    here, start_velocity, weight, target, normal, room = (
        value[..., link].numpy()
        for value in (*qcqp.current, qcqp.weight, qcqp.target, qcqp.normal, qcqp.room)
    )
    shift, v, a = cp.Variable(here.shape), cp.Variable(here.shape), cp.Variable((2, limits.steps))
    q = here + shift
    constraints = [
        shift[:, 0] == 0,
        v[:, 0] == start_velocity[:, 0],
        v[:, 1:] == v[:, :-1] + a * dt,
        q[:, 1:] == q[:, :-1] + v[:, :-1] * dt + a * dt**2 / 2,
        q >= 0,
        q <= qcqp.panel.side,
        cp.norm(v[:, 1:], axis=0) <= qcqp.panel.max_speed,
        cp.norm(a, axis=0) <= qcqp.panel.max_acceleration,
        *(cp.sum(cp.multiply(n, shift), axis=0) <= r for n, r in zip(normal, room, strict=True)),
        *([v[:, -1] == 0] if limits.end_at_rest else []),
    ]
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(cp.multiply(np.sqrt([weight] * 2), q - target))), constraints
    )
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return torch.from_numpy(q.value)


@cache
def solved(kind, steps):
    qcqp = random_qcqp(kind, links=3, seed=steps, steps=steps)
    return qcqp, torch.stack([oracle(qcqp, link) for link in range(3)], -1)


def limit_excess(kind, qcqp, motion):
    """The model's own check of the antenna among its still neighbours, so not the linearised one."""
    position, velocity = (value.permute(2, 1, 0)[:, :, None] for value in motion)
    others = torch.tensor(KINDS[kind][2]).double().reshape(-1, 2).expand(*position.shape[:2], -1, -1)
    position, velocity, step = (
        torch.cat([position, others], 2),
        torch.cat([velocity, 0 * others], 2),
        qcqp.limits.step,
    )
    found = qcqp.panel.excess(position, velocity, velocity.diff(dim=1) / step, step)
    return found | ({"end at rest": velocity[:, -1].norm(dim=-1).amax(1)} if qcqp.limits.end_at_rest else {})


def assert_optimal(qcqp, motion, best):
    least = qcqp.rise(Motion(best, None))
    assert ((qcqp.rise(motion) - least).abs() <= 3e-4 * least.abs() + 1e-5).all()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("kind", "steps"),
    [(kind, 13) for kind in KINDS]
    + [("rest", 1), ("rest", 2), ("rest", 60), ("corner", 1), ("corner", 2), ("moving", 60)],
)
def test_agrees_with_cvxpy_where_each_limit_binds(kind, steps, backend):
    qcqp, best = solved(kind, steps)
    motion = Solver(backend)(qcqp)
    assert_optimal(qcqp, motion, best)
    torch.testing.assert_close(motion.position, best, rtol=0, atol=5e-3)
    found = {name: float(value.max()) for name, value in limit_excess(kind, qcqp, motion).items()}
    assert max(found.values()) <= 1e-6
    if kind in BINDING:
        assert found[BINDING[kind]] > -1e-3
    if kind not in ("none", "packed"):
        assert (motion.position - qcqp.target)[:, 1:].abs().max() > 0.02  # so the limits changed the answer


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("size", [1e-8, 1e-4, 0.1])
def test_a_target_within_reach_is_met_at_any_scale(backend, size):
    qcqp = random_qcqp("none", size=size)
    qcqp = replace(qcqp, weight=qcqp.weight * size**3)
    assert (Solver(backend)(qcqp).position - qcqp.target)[:, 1:].abs().max() <= 0.02 * size


@pytest.mark.parametrize("kind", ["speed", "rest", "channel", "corner"])
@pytest.mark.parametrize("size", [0.003, 0.2, 5.0])
def test_native_does_not_jam_on_long_horizons_or_far_targets(kind, size):
    qcqp = random_qcqp(kind, links=3, size=size, steps=150, step=0.02)
    assert_optimal(qcqp, Solver("native")(qcqp), Solver("cvxpylayers")(qcqp).position)


@pytest.mark.parametrize("backend", BACKENDS)
def test_bad_and_idle_rows_keep_their_motion_and_spoil_no_other(backend):
    qcqp = random_qcqp("moving", links=6)
    clean = Solver(backend)(qcqp)
    qcqp.weight[:, 0], qcqp.weight[3, 1], qcqp.target[0, 5, 2], qcqp.room[0, 4, 3] = (
        0,
        torch.nan,
        torch.inf,
        torch.nan,
    )
    for found, current, expected in zip(Solver(backend)(qcqp), qcqp.current, clean, strict=True):
        assert torch.equal(found[..., :4], current[..., :4])
        torch.testing.assert_close(found[..., 4:], expected[..., 4:], rtol=0, atol=1e-8)
    idle = replace(qcqp, weight=torch.zeros_like(qcqp.weight))
    assert torch.equal(Solver(backend)(idle).position, qcqp.current.position)


@pytest.mark.parametrize("backend", BACKENDS)
def test_samples_without_weight_are_free(backend):
    qcqp = random_qcqp("rest", links=2)
    qcqp.weight[2:9, 0], qcqp.weight[6:, 1] = 0, 0
    assert_optimal(qcqp, Solver(backend)(qcqp), torch.stack([oracle(qcqp, link) for link in range(2)], -1))


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_start_that_overlaps_by_rounding_still_moves_and_overlaps_no_more(backend):
    qcqp = random_qcqp("channel")
    qcqp = replace(qcqp, room=qcqp.room - SLACK / 2)
    motion = Solver(backend)(qcqp)
    assert (qcqp.rise(motion) < -0.01).all()
    assert (qcqp.excess(motion) <= SLACK / 2 + 1e-7).all()


@pytest.mark.parametrize(("backend", "module"), [("native", native), ("cvxpylayers", layer)])
@pytest.mark.parametrize("kind", ["region", "spacing", "speed", "acceleration", "rest"])
def test_an_infeasible_worse_or_nan_answer_is_never_accepted(monkeypatch, backend, module, kind):
    qcqp = random_qcqp(kind)
    good = module.best_velocity(qcqp).clone()
    loose = qcqp.panel if kind == "rest" else random_qcqp("none").panel
    free = replace(
        qcqp,
        panel=loose,
        limits=replace(qcqp.limits, end_at_rest=False),
        room=qcqp.room + (kind == "spacing"),
    )
    broken = qcqp.follow(native.best_velocity(free))
    assert (qcqp.rise(broken) < 0).all() and (qcqp.excess(broken) > SLACK).any()
    row = int(qcqp.excess(broken).argmax())
    for wrong in (broken.velocity, -good / 100 if kind != "spacing" else 0 * good, good * torch.nan):
        mixed = torch.where(torch.arange(4) == row, wrong, good)
        monkeypatch.setattr(module, "best_velocity", lambda *_, mixed=mixed: mixed)
        expected = torch.where(torch.arange(4) == row, qcqp.current.velocity, good)
        assert torch.equal(Solver(backend)(qcqp).velocity, expected)


def test_linearised_spacing_is_tight_here_and_never_overstates_the_distance():
    torch.manual_seed(0)
    base, others = random_qcqp("none"), 15 + torch.randn(3, 2, 14, 4, dtype=torch.float64)
    qcqp = Qcqp.among(others, base.current, base.weight, base.target, base.panel, base.limits)
    for size in (0, 1e-4, 1):
        shift = size * torch.randn_like(base.target)
        linear = qcqp.room - (qcqp.normal * shift).sum(1) + base.panel.min_distance
        error = (others - base.current.position - shift).norm(dim=1) - linear
        assert error.min() >= -1e-12 and error.max() <= 100 * size**2 + 1e-12


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("count", [1, 2, 3, 6, 13, 32, 57])
@pytest.mark.parametrize("dense_rows", [0, 52])
def test_cyclic_reduction_matches_a_dense_solve(monkeypatch, size, count, dense_rows):
    monkeypatch.setattr(banded, "_DENSE_ROWS", dense_rows)
    torch.manual_seed(count)
    block = torch.arange(size * count) // size
    root = torch.randn(3, size * count, size * count, dtype=torch.float64) * torch.isin(
        block[:, None] - block, torch.tensor([0, 1])
    )
    matrix, right = (
        root @ root.mT + torch.eye(size * count),
        torch.randn(3, size * count, dtype=torch.float64),
    )
    diagonal, upper = (
        matrix.view(3, count, size, count, size).diagonal(k, 1, 3).movedim(0, -1).clone() for k in (0, 1)
    )
    found = banded.BlockCholesky(diagonal, upper).solve_(right.view(3, count, size).permute(2, 1, 0).clone())
    torch.testing.assert_close(found.permute(2, 1, 0).flatten(1), torch.linalg.solve(matrix, right))


@pytest.mark.parametrize("kind", ["spacing", "speed"])
def test_layer_gradient_matches_finite_differences(kind):
    qcqp = random_qcqp(kind, links=1, steps=3, size=0.1)

    def position(target, weight):
        return Solver()(replace(qcqp, target=target, weight=weight)).position

    inputs = qcqp.target.clone().requires_grad_(), qcqp.weight.clone().requires_grad_()
    assert torch.autograd.gradcheck(position, inputs, eps=1e-3, atol=5e-3, rtol=1e-2, nondet_tol=1e-9)


def test_a_problem_in_parts_compiles_to_the_data_that_cvxpy_gives():
    random, points = np.random.default_rng(0), cp.Variable((5, 2))
    blend, normal, room = (random.normal(size=shape) for shape in ((600, 5), (600, 2), 600))
    inside, parameters = half_planes(sparse.csr_array(blend), points)
    values = half_plane_values(torch.tensor(normal[None]), torch.tensor(room[None]))
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value[0].numpy()
    centre = cp.Parameter((5, 2), value=normal[:5])
    others = [cp.SOC(np.arange(1, 6), centre + points, axis=1), points[0] == centre[1]]
    cost, plain = cp.Minimize(cp.sum(points)), cp.sum(cp.multiply(normal, blend @ points), axis=1) <= room
    found = SparseProblem(cost, [inside, *others]).get_problem_data("CLARABEL")[0]
    wanted = cp.Problem(cost, [plain, *others]).get_problem_data("CLARABEL")[0]
    np.testing.assert_allclose(found["A"].toarray(), wanted["A"].toarray())
    np.testing.assert_allclose(found["b"], wanted["b"])
