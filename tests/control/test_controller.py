import numpy as np
import pytest
import torch
from support.loops import assert_within_limits, channel_along, drive, joined, kept, noisy, wild

import ctfa_torch
from ctfa_torch import Controller, InputError, generate

PROBLEM = generate(2, seed=11)


def test_a_known_channel_keeps_the_gain_of_a_plan_and_the_antennas_then_stand_still():
    problem = generate(3, seed=11, duration=12, steps=240)
    moves = drive(Controller(problem), noisy(problem))
    assert_within_limits(problem, moves)
    assert kept(problem, moves) > 0.98
    assert {move.status for move in moves} == {("ok",) * 3}
    assert np.abs(joined(moves[-4:], "velocity_tx")).mean() < 0.02 * problem.max_speed


def test_one_path_gives_one_antenna_no_reason_to_move():
    problem = generate(2, paths=1, tx=1, rx=1, seed=3)
    moves = drive(Controller(problem), noisy(problem, snr_db=40))
    assert not joined(moves, "velocity_tx").any() and not joined(moves, "velocity_rx").any()


def test_a_blind_link_explores_unless_too_little_time_is_left():
    assert Controller(PROBLEM.replace(duration=30, steps=600), blind=True).step().status == ("exploring",) * 2
    move = Controller(PROBLEM.replace(duration=0.5, steps=10), blind=True).step()
    assert move.status == ("ok",) * 2 and not move.velocity_tx.any()
    assert move.uncertainty.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("spoilt", "value", "status"),
    [
        (np.s_[:], np.nan, "pilots_lost"),
        (np.s_[:], 0, "pilots_lost"),
        (np.s_[:], np.inf, "pilots_rejected"),
        (np.s_[:], 1e6, "pilots_rejected"),
        (np.s_[3], np.nan, "some_pilots_lost"),
        (np.s_[3, 0, 1], 9.0, "some_pilots_rejected"),
    ],
)
def test_bad_pilots_get_a_status_and_leave_the_other_link_alone(spoilt, value, status):
    sound, other = Controller(PROBLEM), Controller(PROBLEM)
    first, _ = sound.step(), other.step()
    pilots = channel_along(PROBLEM, first)
    expected = sound.step(pilots)
    pilots[0][spoilt] = value
    move = other.step(pilots)
    assert move.status == (status, "ok")
    assert_within_limits(PROBLEM, [first, move])
    torch.testing.assert_close(move.position_tx[1], expected.position_tx[1])


def test_without_pilots_the_antennas_come_to_rest():
    problem = PROBLEM.replace(duration=10, steps=200)
    moves = drive(Controller(problem), lambda move: None)
    assert_within_limits(problem, moves)
    assert moves[0].velocity_tx.any() and not moves[-1].velocity_tx.any()


def test_wild_pilots_break_no_limit_of_slow_motors_and_a_stop_ends_at_rest():
    problem = generate(4, seed=5, max_acceleration=0.01, duration=8, steps=160)
    controller = Controller(problem, 7, angle_error=5)
    moves = [*drive(controller, wild(problem, 0), 12), controller.stop()]
    assert_within_limits(problem, moves)
    assert moves[-1].velocity_tx[:, 0].any() and moves[-1].status == ("stopped",) * 4
    assert not moves[-1].velocity_tx[:, -1].any() and not moves[-1].velocity_rx[:, -1].any()


def test_a_stop_takes_the_time_of_full_braking_and_the_loop_can_go_on():
    problem = generate(1, tx=1, rx=1, seed=2, max_acceleration=0.04, duration=20, steps=400)
    controller, pilots = Controller(problem, blind=True), noisy(problem)
    moves = [controller.step(), controller.stop()]
    speed = max(float(each[0, -1].norm()) for each in (moves[0].velocity_tx, moves[0].velocity_rx))
    assert len(moves[1].times) - 1 == np.ceil(speed / 0.04 / problem.step) > 3
    assert_within_limits(problem, [*moves, controller.step(pilots(moves[1]))])


def test_an_invalid_link_is_marked_and_spoils_no_other():
    problem = PROBLEM.replace(snr_db=[np.nan, 10])
    moves = drive(Controller(problem), noisy(problem), 3)
    assert moves[-1].status == ("invalid_input", "ok") and moves[-1].position_tx[0].isnan().all()
    assert joined(moves, "velocity_tx")[1].any()
    none = Controller(problem[0])
    assert none.step().status == none.step(None).status == none.stop().status == ("invalid_input",)


def test_the_last_move_ends_with_the_duration():
    controller = Controller(PROBLEM.replace(duration=0.65, steps=13))
    moves = drive(controller, lambda move: None)
    torch.testing.assert_close(moves[1].times, 0.05 * torch.arange(10.0, 14).double())
    with pytest.raises(InputError, match=r"0\.65 s is over"):
        controller.step()


def test_a_restored_controller_makes_the_same_moves(tmp_path):
    problem = PROBLEM.replace(duration=20, steps=400)
    first, pilots = Controller(problem, blind=True), noisy(problem)
    move = drive(first, pilots, 6)[-1]
    first.save(tmp_path / "state.npz")
    assert all(each.dtype.kind in "biufc" for each in np.load(tmp_path / "state.npz").values())
    second = Controller(problem, blind=True)
    second.restore(tmp_path / "state.npz")
    for _ in range(3):
        measured = pilots(move)
        move, again = first.step(measured), second.step(measured)
        assert all(
            torch.equal(getattr(move, name), getattr(again, name)) for name in ("position_rx", "times")
        )


def test_a_state_of_another_rig_or_a_damaged_one_is_refused(tmp_path):
    path, controller = tmp_path / "state.npz", Controller(PROBLEM)
    controller.step()
    controller.save(path)
    with pytest.raises(InputError, match="differs in limits"):
        Controller(PROBLEM.replace(max_acceleration=0.5)).restore(path)
    arrays, fresh = dict(np.load(path)), Controller(PROBLEM)
    changes = {
        "state.course.velocity": 2 * arrays["state.course.velocity"],
        "state.course.position": arrays["state.course.position"][:, :5],
        "state.routes.points": arrays["state.routes.points"][:1],
        "state.trackers.0.0.paths.power": np.ones(2),
        "state.trackers.0.0.unit": np.nan,
    }
    for name, value in changes.items():
        np.savez(path, **arrays | {name: value})
        with pytest.raises(InputError, match="damaged"):
            fresh.restore(path)
    ctfa_torch.save(PROBLEM, path)
    with pytest.raises(InputError, match="not the state of a controller"):
        fresh.restore(path)
    assert fresh.time == 0


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"period": 0}, "period is 0"),
        ({}, {"pilot_snr_db": np.nan}, "pilot_snr_db is nan"),
        ({}, {"angle_error": -1}, "angle_error is -1"),
        ({}, {"objective": lambda channel, times: channel.abs().sum((-2, -1)) * times}, "asks for times"),
        ({"subcarriers": 4, "bandwidth": 1e6}, {}, "tracks one frequency"),
        ({"coupling_tx": 0.1}, {}, "does not model coupling_tx"),
    ],
)
def test_what_it_cannot_serve_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        Controller(PROBLEM.replace(**changes), **options)


def test_pilots_of_the_wrong_shape_are_refused_and_nothing_is_lost():
    controller = Controller(PROBLEM)
    with pytest.raises(InputError, match="no move has been made"):
        controller.step(np.ones((2, 10, 2, 2)))
    move = controller.step()
    with pytest.raises(InputError, match=r"needs \(2, 10, 2, 2\)"):
        controller.step(np.ones((2, 11, 2, 2)))
    assert controller.step(torch.from_numpy(channel_along(PROBLEM, move))).status == ("ok", "ok")
