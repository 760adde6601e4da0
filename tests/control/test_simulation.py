import csv

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ctfa_torch
from ctfa_torch.cli import main

ERRORS = {"angle_error": 5, "gain_error": 0.5, "doppler_error": 0.1}


def test_the_command_writes_a_result_that_verifies_a_picture_and_a_log(tmp_path, capsys):
    out, picture, log = (tmp_path / name for name in ("loop.npz", "loop.png", "log"))
    errors = [word for name, value in ERRORS.items() for word in ("--" + name.replace("_", "-"), value)]
    assert main(["simulate", "--links", 3, *errors, "--out", out, "--plot", picture, "--logdir", log]) == 0
    found = ctfa_torch.simulate(ctfa_torch.generate(3), **ERRORS)
    assert f"{found.kept:.0%} of the gain" in capsys.readouterr().out
    assert main(["verify", out, "--continuous"]) == 0
    assert picture.stat().st_size > 10_000

    loop, truth = ctfa_torch.load_solution(out), found.known.problem
    assert torch.equal(loop.problem.doppler, truth.doppler) and truth.doppler.any()
    rate = ctfa_torch.rates(truth, loop.position_tx.double(), loop.position_rx.double())
    torch.testing.assert_close(rate.sum(1) * truth.step, loop.throughput, rtol=1e-5, atol=0)
    assert found.one_plan.gain < 0.75 * found.known.gain < loop.gain
    assert found.kept == pytest.approx(loop.gain / found.known.gain, rel=1e-4)

    assert {path.name for path in log.iterdir()} == {
        "closed-loop",
        "one-plan",
        "known-channel",
        "fixed-antennas",
    }
    curve = EventAccumulator(str(log / "closed-loop")).Reload().Scalars("over_time/mean")
    assert [point.value for point in curve] == pytest.approx(rate.mean(0).tolist(), rel=1e-4)


def test_ctrl_c_keeps_the_moves_so_far_and_then_brakes():
    def interrupt(made, steps):
        if made == 20:
            raise KeyboardInterrupt

    with pytest.raises(ctfa_torch.Interrupted) as caught:
        ctfa_torch.simulate(ctfa_torch.generate(2), progress=interrupt)
    solution = caught.value.solution
    assert solution.status == ("interrupted",) * 2 and ctfa_torch.verify(
        solution.problem, solution, continuous=True
    )
    assert solution.velocity_tx[:, 20].any() and not solution.velocity_tx[:, 22:].any()


def test_an_invalid_link_is_left_out():
    problem = ctfa_torch.generate(2, duration=1, steps=20)
    found = ctfa_torch.simulate(problem.replace(theta_t=problem.theta_t * torch.tensor([[torch.nan], [1]])))
    assert found.loop.status == ("invalid_input", "converged") and found.kept > 0.8


def test_the_loop_is_a_scheme_of_a_sweep(tmp_path):
    words = ["sweep", "--links", 2, "--duration", 2, "--steps", 40, "--vary", "period=20", "--out", tmp_path]
    assert main([*words, "--schemes", "ctfa"]) == 2
    assert main([*words, "--schemes", "loop", "--angle-error", 5, "--doppler-error", 0.1]) == 0
    rows = csv.DictReader((tmp_path / "results.csv").read_text(encoding="utf-8-sig").splitlines())
    row = next(row for row in rows if row["scheme"] == "loop")
    problem = ctfa_torch.generate(2, duration=2, steps=40)
    alone = ctfa_torch.simulate(problem, 20, angle_error=5, doppler_error=0.1)
    assert float(row["throughput"]) == pytest.approx(float(alone.loop.throughput.mean()), rel=1e-4)
