"""Sweeps and the reproduction: their statistics, channel errors, files and resumption."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from ctfa_torch import generate, save, solve
from ctfa_torch.cli import main
from ctfa_torch.core.links import Links
from ctfa_torch.estimation.uncertainty import Errors
from ctfa_torch.model.errors import InputError
from ctfa_torch.study import axes, curves, run, statistics
from ctfa_torch.study.estimation import estimate, true_throughput
from ctfa_torch.study.paper import report as reproduce
from ctfa_torch.study.tables import Table

SMALL = ["--links", 6, "--steps", 20, "--max-iterations", 1, "--warm-start", "none"]
CHEAP = ["--vary", "snr_db=0,10", "--schemes", "random", *SMALL]


@pytest.fixture
def no_figures(monkeypatch):
    for module in curves, reproduce:
        monkeypatch.setattr(module, "save_both", lambda figure, stem: None)


@pytest.fixture
def solves(monkeypatch):
    """The number of links in each call of `solve`."""
    calls, real = [], run.solve

    def counting(problem, *args, **options):
        calls.append(len(problem))
        return real(problem, *args, **options)

    monkeypatch.setattr(run, "solve", counting)
    return calls


def table(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "text, parsed",
    [
        ("SNR-dB = 10, -5 0", [("snr_db", (-5, 0, 10))]),
        ("speed=0:0.1:0.3", [("max_speed", (0, 0.1, 0.2, 0.3))]),
        ("tolerance=1e-3,1E-4;antennas=4:-2:2", [("tolerance", (1e-4, 1e-3)), ("antennas", (2, 4))]),
    ],
)
def test_values_as_people_type_them(text, parsed):
    assert axes.parse(text) == parsed


@pytest.mark.parametrize(
    "text, cause",
    [
        ("snr_db=0:20:5", "FIRST:STEP:LAST"),
        ("snr_db=0:1e-9:1", "whole steps"),
        ("snr_db=nan", "finite"),
        ("durration=1", "Did you mean duration"),
        ("paths=2.5", "whole numbers"),
        ("duration=0,5;0,25", "point for decimals"),
        ("duration=1,5;2,25", "point for decimals"),
        ("snr_db", "a setting and its values"),
    ],
)
def test_doubtful_values_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        axes.parse(text)


def test_mean_has_students_interval():
    values = np.random.default_rng(0).normal(size=7)
    value, margin = statistics.mean(values)
    assert (value - margin, value + margin) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert statistics.mean(values[:1]).text() == f"{values[0]:.2f}"


def test_the_gain_interval_covers_the_true_gain_95_times_in_100():
    random = np.random.default_rng(0)
    fixed = random.gamma(9, 3, (2000, 200))
    moved = 0.8 * fixed + random.normal(13.5, 3, fixed.shape)  # a mean of 35.1 over 27: +30%
    covered = [abs(value - 30) <= margin for value, margin in map(statistics.gain, moved, fixed)]
    assert 0.935 < np.mean(covered) < 0.965


@pytest.mark.parametrize("full", [False, True])
def test_estimates_have_the_stated_errors_and_are_right_at_the_start(full):
    truth = generate(2000, 1, 1, start_tx=[[0.01, 0.1]])
    if full:
        truth = truth.replace(path_response=truth.path_response[:, :, None] * truth.path_response[:, None])
    seen = estimate(truth, Errors(angle=3), seed=0)
    error = torch.cat([seen.theta_t - truth.theta_t, seen.phi_r - truth.phi_r])
    assert error.std() == pytest.approx(math.radians(3), rel=0.02)
    assert abs(np.corrcoef(error[:2000, 0].abs(), truth.theta_t[:, 0])[0, 1]) < 0.08
    assert torch.allclose(*(links.matrix(links.start[:, None]) for links in map(Links.of, (truth, seen))))
    seen = estimate(truth, Errors(gain=0.2), seed=0)
    assert (seen.path_response / truth.path_response - 1).abs().square().mean() == pytest.approx(
        0.04, rel=0.04
    )
    assert torch.allclose(estimate(truth[5:9], Errors(gain=0.2), 0, 5).path_response, seen.path_response[5:9])


def test_true_throughput_keeps_the_planned_covariance():
    truth = generate(1, steps=20)
    plan = solve(estimate(truth, Errors(10, 0.5), 0), scheme="random", precision="double")

    def field(theta, phi, position):
        direction = np.stack([np.sin(theta[0].numpy()) * np.cos(phi[0].numpy()), np.cos(theta[0].numpy())], 1)
        return np.exp(2j * np.pi / 0.04 * direction @ position.numpy().T)

    total = 0
    for tx, rx, q in zip(plan.position_tx[0], plan.position_rx[0], plan.covariance[0].numpy(), strict=True):
        f, g = field(truth.theta_r, truth.phi_r, rx), field(truth.theta_t, truth.phi_t, tx)
        h = f.conj().T @ np.diag(truth.path_response[0].numpy()) @ g
        total += 0.25 * np.log2(np.linalg.det(np.eye(2) + 10 * h @ q @ h.conj().T).real)
    assert true_throughput(truth, plan).item() == pytest.approx(total, rel=1e-9)


def test_a_sweep_matches_plain_solves_and_writes_every_file(tmp_path):
    assert main(["sweep", "--vary", "snr=0,10", "--schemes", "ctfa,linear-1", *SMALL, "--out", tmp_path]) == 0
    rows, each = table(tmp_path), np.load(tmp_path / "links.npz")
    assert [(row["snr_db"], row["scheme"]) for row in rows[2:4]] == [("0", "fixed"), ("10", "ctfa")]
    for number, row in enumerate(rows[3:], 3):
        alone = solve(generate(6, steps=20), scheme=row["scheme"], max_iterations=1, warm_start="none")
        assert np.allclose(each[f"arr_{number}"], alone.throughput, rtol=1e-3)
        assert float(row["gain_percent"]) == pytest.approx(100 * alone.gain, abs=0.05)
        assert float(row["rate"]) == pytest.approx(alone.rate.mean().item(), rel=1e-3)
        assert f"{float(row['throughput']):.2f} $\\pm$" in (tmp_path / "tables.tex").read_text()
    for name in "throughput", "gain":
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_errors_cost_throughput_even_with_fixed_antennas(tmp_path, no_figures):
    assert main(["sweep", "--vary", "gain_error=0,1", "--schemes", "dash", *SMALL, "--out", tmp_path]) == 0
    dash, fixed, dash_wrong, fixed_wrong = (float(row["throughput"]) for row in table(tmp_path))
    assert dash_wrong < 0.95 * dash and fixed_wrong < fixed


def test_fresh_pilots_mend_the_precoder_but_not_the_positions(tmp_path, no_figures):
    words = [
        "--vary",
        "doppler_error=0,0.3",
        "--vary",
        "precoder=estimate,fresh",
        "--schemes",
        "dash",
        *SMALL,
    ]
    assert main(["sweep", *words, "--out", tmp_path]) == 0
    rows = [float(row["throughput"]) for row in table(tmp_path)]
    (known, known_fresh, stale, fresh), fixed = rows[::2], rows[1::2]
    assert stale < fresh < 0.95 * known and known == known_fresh and fixed[2] < fixed[3]


def test_resumes_after_ctrl_c_and_after_damage(tmp_path, monkeypatch, no_figures, solves):
    words = ["sweep", *CHEAP, "--angle-error", 2, "--out"]
    assert main([*words, tmp_path / "whole"]) == 0
    monkeypatch.setattr(run, "part_size", lambda *_: 4)
    counting, out = run.solve, tmp_path / "cut"

    def interrupted(*args, **options):
        if len(solves) == 5:
            raise KeyboardInterrupt
        return counting(*args, **options)

    solves.clear()
    with monkeypatch.context() as patch:
        patch.setattr(run, "solve", interrupted)
        assert main([*words, out]) == 130
    assert [row["snr_db"] for row in table(out)] == ["0", "0"]
    (out / "parts" / "0_random_4_6.npz").write_bytes(b"PK")
    solves.clear()
    assert main([*words, out]) == 0
    assert solves == [2, 2, 4, 2]
    for row, expected in zip(table(out), table(tmp_path / "whole"), strict=True):
        assert float(row["throughput"]) == pytest.approx(float(expected["throughput"]), rel=1e-6)


def test_refuses_a_changed_setup_and_keeps_the_folder(tmp_path, capsys, no_figures):
    assert main(["sweep", *CHEAP, "--out", tmp_path]) == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for change in ["--seed", 1], ["--max-speed", 0.01], ["--gain-error", 0.1], ["--schemes", "dash"]:
        assert main(["sweep", *CHEAP, *change, "--out", tmp_path]) == 2
        assert "holds another run" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


@pytest.mark.parametrize(
    "words, cause",
    [
        (["--vary", "region_side=0.12,0.01"], "need a region"),
        (["--vary", "region_side=0.12,3"], "looks like a length"),
        (["--vary", "antennas=2,4", "--tx", 2], "keep one"),
        (["--vary", "angle_error=-1"], "at least 0"),
        (["--vary", "snr=0", "--schemes", "linear"], "linear-1"),
    ],
)
def test_a_bad_point_is_found_before_any_work(tmp_path, capsys, words, cause):
    assert main(["sweep", *words, "--out", tmp_path / "out"]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_toml_file_sweeps_supplied_channels_and_leaves_out_a_bad_link(tmp_path, no_figures):
    problem = generate(5, steps=20)
    problem.theta_t[2, 0] = math.nan
    save(problem, tmp_path / "links.npz")
    (tmp_path / "s.toml").write_text("schemes = ['fixed']\n[vary]\npaths = [1, 5]\nduration = '1:1:2'\n")
    assert (
        main(["sweep", tmp_path / "links.npz", "--config", tmp_path / "s.toml", "--out", tmp_path / "o"]) == 3
    )
    rows = table(tmp_path / "o")
    assert [(row["paths"], row["duration"]) for row in rows] == [
        ("1", "1"),
        ("1", "2"),
        ("5", "1"),
        ("5", "2"),
    ]
    expected = solve(problem.replace(duration=2), scheme="fixed").throughput.nanmean().item()
    assert (rows[3]["links"], float(rows[3]["throughput"])) == ("4", pytest.approx(expected))
    gain = problem.path_response.abs().amax(1)[[0, 1, 3, 4]]
    assert float(rows[0]["rate"]) == pytest.approx((1 + 40 * gain**2).log2().mean().item())


def test_a_folder_of_format_1_opens_and_a_newer_one_is_refused(tmp_path, capsys, no_figures, solves):
    out = shutil.copytree(Path(__file__).parents[1] / "formats" / "sweep-1", tmp_path / "out")
    words = ["sweep", "--vary", "paths=1", "--schemes", "fixed", "--links", 2, "--steps", 20, "--out", out]
    assert main(words) == 0 and not solves
    rate = (1 + 40 * generate(2, paths=1).path_response.abs() ** 2).log2().mean().item()
    assert float(table(out)[0]["rate"]) == pytest.approx(rate)
    (out / "sweep.json").write_text(json.dumps({"format_version": 2}))
    assert main(words) == 2 and "format_version 2" in capsys.readouterr().err


def test_latex_cells_are_escaped():
    text = Table("95% of 2×2", ["a (m/s²)", "b"], [["x", "-1.0 ± 0.2"]]).latex()
    assert r"95\% of 2$\times$2" in text and r"x & $-$1.0 $\pm$ 0.2 \\" in text and text.isascii()
