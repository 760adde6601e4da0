"""The commands on users, the near field, Doppler shifts, bands and panels."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from support.v2_cases import plain_entry

import ctfa_torch
from ctfa_torch import generate, load_solution, save, solve, verify
from ctfa_torch.cli import main
from ctfa_torch.core.links import Links
from ctfa_torch.core.solution import MOTION, tensors
from ctfa_torch.estimation.uncertainty import Errors
from ctfa_torch.report import figures
from ctfa_torch.report.landscape import landscape
from ctfa_torch.study import axes, curves
from ctfa_torch.study.estimation import estimate
from ctfa_torch.study.sweep import Sweep

pytestmark = pytest.mark.filterwarnings("ignore:An antenna can move")
FORMATS = Path(__file__).parents[1] / "formats"
QUICK = ["--starts", 4, "--max-iterations", 1, "--inner-iterations", 2, "--engine", "torch"]


@pytest.fixture(scope="module")
def everything():
    return load_solution(FORMATS / "result-v2.npz")


def changed(solution, name, edit):
    value = getattr(solution, name).clone()
    edit(value[1])
    return replace(solution, **{name: value})


@pytest.mark.parametrize(
    ("fault", "name", "edit"),
    [
        ("power", "precoder", lambda value: value[2].mul_(1.001)),
        ("power", "precoder", lambda value: value[2, 0].fill_(torch.nan)),
        ("reported user rate", "user_rate", lambda value: value[2, 1].add_(0.01)),
        ("reported throughput", "precoder", lambda value: value.copy_(value.flip(2))),
        ("tx region", "position_tx", lambda value: value[3, 0, 1].add_(1e-5)),
        ("rx start", "position_rx", lambda value: value[:, 1].add_(1e-5)),
        ("rx speed", "velocity_rx", lambda value: value[2, 1].copy_(torch.tensor([0, 0.0081]))),
    ],
)
def test_verify_finds_a_fault_of_any_user_and_axis(everything, fault, name, edit):
    assert verify(everything.problem, changed(everything, name, edit)).faults[fault] == [1]


def test_verify_does_not_believe_a_low_fixed_throughput(everything):
    boast = replace(everything, fixed_throughput=everything.fixed_throughput / 2)
    found = verify(everything.problem, boast).fixed_throughput
    torch.testing.assert_close(found, everything.fixed_throughput, rtol=1e-3, atol=0)


def test_verify_takes_another_tools_plan_for_users(everything, tmp_path, capsys):
    plan = {name: getattr(everything, name).numpy() for name in (*MOTION, "precoder", "throughput")}
    np.savez(tmp_path / "r.npz", **plan)
    assert main(["verify", FORMATS / "problem-v2.npz", tmp_path / "r.npz", "--continuous"]) == 0
    assert "12.048 bit/Hz" in capsys.readouterr().out
    assert main(["verify", FORMATS / "problem-v2.npz", tmp_path / "r.npz", "--subcarriers", 3]) == 2
    assert "precoder has shape" in capsys.readouterr().err


def test_channel_and_rates_have_the_documented_axes(everything):
    problem, tx, rx = everything.problem, everything.position_tx.double(), everything.position_rx.double()
    entry = plain_entry(problem, (1, 0), tx[1, 3, 1].numpy(), rx[1, 3, 0, 0].numpy(), 3 * problem.step, 1)
    assert complex(ctfa_torch.channel(problem, tx, rx)[1, 3, 1, 0, 0, 1]) == pytest.approx(entry)
    torch.testing.assert_close(ctfa_torch.rates(problem, tx, rx).float(), everything.rate, rtol=1e-3, atol=0)


def test_shards_of_a_converted_file_hold_the_whole_plan_and_the_summary_names_the_system(tmp_path, capsys):
    source, out = tmp_path / "p.mat", f"{tmp_path / 'run'}/"
    assert main(["convert", FORMATS / "problem-v2.npz", "--select", "0,1,0", "--out", source]) == 0
    assert main(["solve", source, "--shard-size", 2, "--out", out, *QUICK]) == 0
    text, joined = capsys.readouterr().out, load_solution(out)
    each = joined.user_rate[:2].sum(1).mean(0) * joined.problem.step
    assert f"{each[0]:.3f}, {each[1]:.3f} bit/Hz, over the first 2 links" in text
    assert "2 users with weights, near field, Doppler shifts" in text
    assert "2 subcarriers in 20 MHz, transmit rail" in text
    assert joined.problem.names == ("a", "b", "a") and main(["verify", source, out, "--continuous"]) == 0
    torch.testing.assert_close(
        *({**tensors(joined[link]), "history": 0} for link in (0, 2)), rtol=1e-3, atol=1e-4
    )
    assert main(["solve", source, "--bandwidth", 1e7, "--shard-size", 2, "--out", out, *QUICK]) == 2
    assert "bandwidth" in capsys.readouterr().err


def test_a_nan_in_a_newer_key_spoils_only_its_link_and_is_named(everything, tmp_path, capsys):
    doppler = everything.problem.doppler.clone()
    doppler[1, 1, 0] = torch.nan
    save(everything.problem.replace(doppler=doppler), tmp_path / "p.npz")
    assert main(["solve", tmp_path / "p.npz", "--scheme", "fixed", "--out", tmp_path / "r.npz", *QUICK]) == 3
    assert "NaN or infinity in doppler" in capsys.readouterr().out
    assert load_solution(tmp_path / "r.npz").throughput.isnan().tolist() == [False, True]


def test_only_a_spread_of_doppler_shifts_needs_more_steps(recwarn):
    problem = generate(1, paths=2)
    solve(problem.replace(doppler=[[50, 51.0]]), scheme="fixed", engine="torch")
    assert not recwarn
    with pytest.warns(UserWarning, match="0.5 cycles.*at least 200 steps"):
        solve(problem.replace(doppler=[[-4, 6.0]]), scheme="fixed", engine="torch")


def test_the_figure_shows_the_rail_each_users_panel_and_each_users_rate(everything):
    link, problem = everything[1], everything.problem[1]
    shown = {ax.get_title("left"): ax for ax in figures.overview(link, 1, False).axes}

    def ends(title):
        return np.array(
            [line.get_xydata()[[0, -1]] for line in shown[title].lines if len(line.get_xydata()) > 1]
        )

    along = link.position_tx[0, [0, -1], :, 0].T / 0.04
    np.testing.assert_allclose(ends("Transmit panel, a rail"), np.stack([along, [[0, 1]] * 2], -1), atol=1e-6)
    for user in range(2):
        np.testing.assert_allclose(
            ends(f"User {user}")[0], link.position_rx[0, [0, -1], user, 0] / 0.04, atol=1e-6
        )
        np.testing.assert_array_equal(
            shown["Each user's rate"].lines[user].get_ydata(), link.user_rate[0, :, user]
        )
    fixed = shown["Rate over time"].lines[1].get_ydata()
    assert np.ptp(fixed) > 0.01 and fixed.sum() * problem.step == pytest.approx(
        float(link.fixed_throughput), 1e-3
    )


def test_a_rectangle_is_drawn_whole():
    solution = solve(generate(1, region_rx=(0.32, 0.08)), scheme="fixed", engine="torch")
    shown = {ax.get_title("left"): ax for ax in figures.overview(solution, 0, False).axes}
    assert shown["Receive panel"].axis() == (0, 8, 0, 2)


def test_the_landscape_is_that_of_its_time():
    problem = generate(1, 1, 1, max_doppler=1)
    link, points = Links.of(problem), torch.tensor([[1.0, 2.0]] * 2, dtype=torch.float64)
    found = landscape(link, link.start[0], link.panels[0].antennas, points, points.new_tensor([0, 0.4]))
    entries = [
        plain_entry(problem, (0,), np.array([0.04, 0.08]), np.full(2, 0.06), time, 0) for time in (0, 0.4)
    ]
    np.testing.assert_allclose(found, np.log2(1 + 10 * np.abs(entries) ** 2))


def test_users_can_be_animated(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "_MOST_FRAMES", 2)
    assert main(["plot", FORMATS / "result-v2.npz", "--no-landscape", "--out", tmp_path / "a.gif"]) == 0
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 2


def swept(text, channels=None, **options):
    sweep = Sweep(axes.parse(text), ["fixed"], options={"links": 1} | options, channels=channels)
    return [point.source.part(0, 1)() for point in sweep.points()]


def test_each_axis_sets_its_key():
    assert [problem.users for problem in swept("users=1,3")] == [1, 3]
    assert [problem.bandwidth for problem in swept("bandwidth=0,2e7", subcarriers=2)] == [0, 2e7]
    assert [problem.distance_r.unique().item() for problem in swept("distance=0.5,2")] == [0.5, 2]
    for axis, key in ("doppler=0.1,0.3", "doppler"), ("delay_spread=1e-8,3e-8", "delay"):
        low, high = (getattr(problem, key) for problem in swept(axis))
        torch.testing.assert_close(3 * low / high, torch.ones_like(low))
    assert [problem.users for problem in swept("users=1,2", str(FORMATS / "problem-v2.npz"))] == [1, 2]


def test_a_panels_axis_keeps_the_proportions_of_the_flag_or_the_file():
    stored = str(FORMATS / "problem-v2.npz")
    assert swept("region_rx=0.2")[0].region_rx == (0.2, 0.2)
    assert swept("region_rx=0.2", region_rx=[1, 0.5])[0].region_rx == (0.2, 0.1)
    assert [problem.region_tx for problem in swept("region_tx=0.1,0.4", stored)] == [(0.1, 0), (0.4, 0)]
    assert [problem.max_speed_rx for problem in swept("max_speed_rx=0,0.04", stored)] == [
        (0, 0),
        (0.04, 0.02),
    ]
    assert swept("max_speed_tx=0.04", stored)[0].max_speed_tx == 0.04


def test_a_sweep_of_users_gives_what_solve_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: None)
    words = "--vary users=1,2 --vary gain_error=0,0.5 --schemes fixed --links 3 --steps 4 --engine torch"
    assert main(["sweep", *words.split(), "--out", tmp_path]) == 0
    with (tmp_path / "results.csv").open() as file:
        found = np.reshape([float(row["throughput"]) for row in csv.DictReader(file)], (2, 2))
    exact = [solve(generate(3, steps=4, users=users), scheme="fixed", engine="torch") for users in (1, 2)]
    assert found[:, 0] == pytest.approx([float(solution.throughput.mean()) for solution in exact])
    loss = 1 - found[:, 1] / found[:, 0]
    assert loss[1] > 3 * loss[0] > 0  # a wrong precoder also lets the other user's signal in


def test_an_angle_error_leaves_each_users_channel_right_at_the_centre_of_its_start():
    problem = generate(2, 1, 1, users=2, start_rx=np.random.default_rng(0).uniform(0, 0.1, (2, 2, 1, 2)))
    seen, at = estimate(problem, Errors(angle=5), 0), (problem.start_tx[:, None], problem.start_rx[:, None])
    torch.testing.assert_close(ctfa_torch.channel(seen, *at), ctfa_torch.channel(problem, *at))
    assert (seen.theta_t - problem.theta_t).std() == pytest.approx(np.radians(5), rel=0.4)


def test_training_on_users_is_refused_before_any_link_is_labelled(tmp_path, capsys):
    assert main(["train", "--users", 2, "--links", 4, "--out", tmp_path / "m.safetensors"]) == 2
    assert "only the paper's channel" in capsys.readouterr().err and not list(tmp_path.rglob("*.npz"))
