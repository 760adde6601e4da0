"""The controller on many rigs and objectives, and for longer than the quick tests run it."""

import numpy as np
import pytest
from support.loops import assert_within_limits, drive, joined, kept, noisy, wild

from ctfa_torch import Controller, channel, estimate, generate, simulate, verify

RIGS = [
    {"max_acceleration": 0.002},
    {"max_acceleration": 0.01, "max_speed": 0.05, "region_side": 0.05},
    {"max_acceleration_tx": (0.004, 0.05), "max_speed_tx": (0.02, 0.003), "max_acceleration_rx": 0.005},
    {"max_acceleration": 0.01, "region_tx": (0.1, 0), "region_rx": (0.02, 0.02)},
    {"max_acceleration": 0.01, "tx": 4, "rx": 4, "region_side": 0.06},
    {"max_acceleration": 0.005, "tx": 4, "rx": 1, "users": 3},
    {"max_acceleration": 0.02, "start_velocity_tx": [[0.0, 0.01], [0.0, -0.01]], "max_speed_rx": 0},
    {"max_speed_tx": 0, "max_speed_rx": 0},
]
ERRORS = {"angle_error": 5, "gain_error": 0.5, "doppler_error": 0.1}


@pytest.mark.parametrize("seed", range(2 * len(RIGS)))
def test_wild_pilots_break_no_limit_of_slow_motors(seed):
    random = np.random.default_rng(seed)
    problem = generate(3, seed=seed, duration=20, steps=200, **RIGS[seed // 2])
    options = {"blind": bool(seed % 2), "common_phase": seed % 3 == 0, **ERRORS}
    controller, pilots = Controller(problem, int(random.integers(1, 9)), **options), wild(problem, seed)
    moves = [controller.step()]
    while len(moves) < 30 and not controller.done:
        moves.append(controller.stop() if random.random() < 0.07 else controller.step(pilots(moves[-1])))
    moves.append(controller.stop())
    assert_within_limits(problem, moves)
    assert not moves[-1].velocity_tx[:, -1].any() and not moves[-1].velocity_rx[:, -1].any()
    assert joined(moves, "velocity_tx").any() == (problem.max_speed_tx != 0)


@pytest.mark.parametrize(
    ("drawn", "options", "least"),
    [
        ({}, ERRORS, 0.93),
        ({}, ERRORS | {"common_phase": True}, 0.85),
        ({}, {"blind": True}, 0.75),
        ({"users": 3, "tx": 4, "rx": 1, "max_speed_rx": 0}, ERRORS, 0.9),
        ({"users": 2, "tx": 2, "rx": 1, "objective": "max-min"}, ERRORS, 0.8),
        ({}, ERRORS | {"objective": lambda channel: channel.abs().square().sum((-2, -1))}, 0.8),
        ({"distance": (0.5, 1)}, ERRORS, 0.8),
    ],
)
def test_the_loop_keeps_most_of_the_gain_that_one_plan_loses(drawn, options, least):
    found = simulate(generate(6, seed=31, duration=20, steps=400, **drawn), **options)
    assert verify(found.loop.problem, found.loop, continuous=True, objective=options.get("objective"))
    assert found.kept > least and found.one_plan.gain < 0.5 * found.known.gain


def test_a_cost_of_motion_that_nothing_repays_holds_the_antennas_still():
    problem = generate(2, seed=1, motion_cost=1e5, duration=20, steps=400)
    for blind in False, True:
        assert not joined(drive(Controller(problem, blind=blind), noisy(problem), 5), "velocity_tx").any()


def test_the_torch_engine_serves_too():
    problem = generate(1, seed=1, duration=2, steps=40)
    assert kept(problem, drive(Controller(problem, engine="torch"), noisy(problem))) > 0.9


def test_it_starts_from_an_estimate():
    truth, random = generate(3, seed=8, duration=10, steps=200), np.random.default_rng(0)
    tx, rx = random.uniform(0, truth.region_side, (2, 3, 64, 2))
    response = channel(truth, tx[:, :, None], rx[:, :, None])[..., 0, 0].numpy()
    response += random.normal(size=(3, 64, 2)) @ [0.2, 0.2j]
    measured = {"probe_tx": tx, "probe_rx": rx, "response": response, "wavelength": truth.wavelength}
    belief = estimate(measured, duration=10, steps=200).problem
    assert kept(truth, drive(Controller(belief), noisy(truth))) > 0.9


def test_the_state_does_not_grow(tmp_path):
    truth = generate(1, seed=2, max_doppler=0.1, duration=200, steps=4000)
    controller, pilots, sizes = Controller(truth.replace(doppler=None), doppler_error=0.1), noisy(truth), []
    move = controller.step()
    for number in range(1, 400):
        move = controller.step(pilots(move))
        if number % 57 == 0:
            controller.save(tmp_path / "state.npz")
            sizes.append((tmp_path / "state.npz").stat().st_size)
    assert max(sizes) < 1.05 * sizes[0] and float(move.uncertainty) < 0.05
