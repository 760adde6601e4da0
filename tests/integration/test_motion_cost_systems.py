"""A cost of motion against IPOPT, and together with the other models."""

import numpy as np
import pytest
import torch

from ctfa_torch import ceiling, generate, refine, solve, verify

COST = 60.0


def drawn(*sizes, **keys):
    return generate(3, *sizes, seed=21, steps=30, **keys)


def ipopt_net_throughput(link, solution):
    """From the solution's plan, for a 2×2 link at a high SNR, where water-filling uses both streams."""
    ca = pytest.importorskip("casadi")
    unit, step, opti = link.wavelength, link.step, ca.Opti()
    position, velocity = (
        np.concatenate([getattr(solution, f"{state}_{side}")[0] for side in ("tx", "rx")], 1) / unit
        for state in ("position", "velocity")
    )
    gains = link.path_response[0].numpy() * 10 ** (float(link.snr_db) / 20)
    gains = gains if gains.ndim == 1 else gains.diagonal()
    waves = [
        np.stack([np.sin(theta) * np.cos(phi), np.cos(theta)], 1)
        for theta, phi in np.array([[link.theta_t[0], link.phi_t[0]], [link.theta_r[0], link.phi_r[0]]])
    ]

    def rate(q):
        def entry(rx, tx):
            phase = 2 * np.pi * (waves[0] @ q[tx, :].T - waves[1] @ q[2 + rx, :].T) + np.angle(gains)
            return ca.dot(abs(gains), ca.cos(phase)), ca.dot(abs(gains), ca.sin(phase))

        a, b, c, d = (entry(rx, tx) for rx in (0, 1) for tx in (0, 1))
        trace = sum(x**2 + y**2 for x, y in (a, b, c, d))
        det = (a[0] * d[0] - a[1] * d[1] - b[0] * c[0] + b[1] * c[1]) ** 2
        det += (a[0] * d[1] + a[1] * d[0] - b[0] * c[1] - b[1] * c[0]) ** 2
        return ca.log(det * ((1 + trace / det) / 2) ** 2) / np.log(2)

    q, v = ca.DM(position[0].astype(float)), ca.DM.zeros(4, 2)
    carried, squares = step * rate(q), []
    for there, speed in zip(position[1:], velocity[1:], strict=True):
        next_q, next_v = opti.variable(4, 2), opti.variable(4, 2)
        opti.set_initial(next_q, there)
        opti.set_initial(next_v, speed)
        opti.subject_to(ca.vec(next_q - q - step * (v + next_v) / 2) == 0)
        opti.subject_to(opti.bounded(0, ca.vec(next_q), link.region_side / unit))
        opti.subject_to(ca.sum2(next_v**2) <= (link.max_speed / unit) ** 2)
        opti.subject_to(ca.sum2((next_v - v) ** 2) <= (link.max_acceleration * step / unit) ** 2)
        opti.subject_to(
            ca.sum2((next_q[[0, 2], :] - next_q[[1, 3], :]) ** 2) >= (link.min_distance / unit) ** 2
        )
        carried += step * rate(next_q)
        squares.append(ca.sum2((next_q - q) ** 2))
        q, v = next_q, next_v
    squares = ca.vertcat(*squares)
    length = opti.variable(squares.numel())  # bounds each step from above, with its corner at zero rounded
    opti.set_initial(length, np.linalg.norm(np.diff(position, axis=0), axis=-1).ravel() + 1e-3)
    opti.subject_to(length >= 1e-5)
    opti.subject_to((squares + 1e-8) / length <= length)
    opti.minimize(COST * unit * ca.sum1(length) - carried)
    opti.solver(
        "ipopt",
        {"print_time": False, "expand": True, "detect_simple_bounds": True},
        {"print_level": 0, "sb": "yes", "max_iter": 500, "mu_init": 1e-4, "tol": 1e-6},
    )
    return opti.solve().value(carried - COST * unit * ca.sum1(ca.sqrt(squares)))


def test_ipopt_finds_next_to_nothing_to_add():
    problem = drawn(snr_db=25, motion_cost=COST)
    solution = solve(problem, method="best", engine="kernel")
    polished = np.array([ipopt_net_throughput(problem[n], solution[n]) for n in range(len(problem))])
    fixed = solution.fixed_throughput.numpy()
    won = (solution.net_throughput.numpy() - fixed) / (polished - fixed)
    print(won)
    assert (won > 0.995).all() and (won < 1.005).all()


SYSTEMS = {
    "Doppler": (drawn(max_doppler=0.2), {}),
    "stages": (drawn(max_speed_tx=(0.016, 0.005), max_speed_rx=(0.01, 0.01)), {}),
    "a motor whose speed limit cannot bind": (drawn(max_speed=5, max_acceleration=200), {}),
    "a thin region": (drawn(region_tx=(0.3, 0.004)), {}),
    "a flying start": (drawn(start_velocity_tx=[[0, 0.01], [0.005, -0.01]], max_acceleration=0.05), {}),
    "ending at rest": (drawn(max_speed=0.003), {"end_at_rest": True}),
    "mm through cvxpylayers": (drawn(), {"method": "mm", "qcqp": "cvxpylayers"}),
    "min-power": (drawn(2, 1, users=2, objective="min-power", sinr_target_db=3), {"engine": "torch"}),
}


@pytest.mark.filterwarnings("ignore:An antenna can move")
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_plan_that_weighs_the_cost_nets_more_than_one_that_does_not(name):
    problem, options = SYSTEMS[name]
    charged = problem.replace(motion_cost=100)
    weighed, blind = (solve(each, **{"engine": "kernel"} | options) for each in (charged, problem))
    assert verify(charged, weighed, continuous=True)
    assert weighed.net_throughput.mean() > (blind.throughput - 100 * blind.distance_moved).mean() + 0.3
    assert (weighed.net_throughput > weighed.fixed_throughput).all()
    torch.testing.assert_close(weighed.history[:, -1], weighed.net_throughput, rtol=1e-5, atol=0)


def test_antennas_turn_for_free_where_moving_costs_too_much():
    gimbal = {"max_rotation_tx": 0.6, "max_rotation_speed_tx": 0.5, "max_rotation_acceleration_tx": 5}
    problem = drawn(pattern_tx="cosine:1", **gimbal)
    turning = solve(problem.replace(max_speed_tx=0, max_speed_rx=0), engine="torch")
    charged = solve(problem.replace(motion_cost=1e5), engine="torch")
    assert not charged.distance_moved.any()
    assert charged.gain > 0.98 * turning.gain > 0.01


def test_a_constraint_holds_and_the_cost_still_counts():
    def keep_low(channel, position_tx):
        return 0.061 - position_tx[..., 1]

    problem, options = drawn(), {"constraints": keep_low, "engine": "kernel"}
    charged = problem.replace(motion_cost=COST)
    weighed, blind = solve(charged, **options), solve(problem, **options)
    assert weighed.position_tx[..., 1].max() <= 0.061 + 1e-6 < solve(charged).position_tx[..., 1].max()
    assert weighed.net_throughput.mean() > (blind.throughput - COST * blind.distance_moved).mean() + 0.3
    torch.testing.assert_close(weighed.history[:, -1], weighed.net_throughput, rtol=1e-5, atol=0)


def test_the_ceiling_ignores_the_cost():
    problem = drawn()[:1]
    torch.testing.assert_close(ceiling(problem.replace(motion_cost=COST)), ceiling(problem), rtol=0, atol=0)


def test_refine_shortens_a_proposal_that_does_not_pay():
    problem = drawn()[:1]
    free = solve(problem, engine="kernel")
    proposal = free.position_tx.double().requires_grad_()
    refined = refine(problem.replace(motion_cost=300), proposal, free.position_rx, iterations=4)
    moved = sum(at.diff(dim=1).norm(dim=-1).sum() for at in (refined.position_tx, refined.position_rx))
    assert refined.throughput - 300 * moved > free.throughput - 300 * free.distance_moved + 1
    assert torch.autograd.grad(refined.throughput.sum(), proposal)[0].isfinite().all()
