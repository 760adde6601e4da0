"""`--objective`, `--channel` and `--constraint` in every command."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from support import own_models
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ctfa_torch import generate, load_solution, load_summary, save, solve, verify
from ctfa_torch.cli import main
from ctfa_torch.report import figures
from ctfa_torch.runtime.own_model import OwnModel
from ctfa_torch.study import curves

SMALL = "--links 3 --rx 1 --duration 2 --steps 8 --engine torch"  # so that nothing is compiled
OWN = "--objective own.py:level --channel own.py:Tilted"


@pytest.fixture
def ctfa(tmp_path, monkeypatch, capsys):
    """Runs a command line beside own.py, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(own_models.__file__, "own.py")

    def run(line, code=0):
        found = main(line.split())
        printed = capsys.readouterr()
        assert found == code, printed
        return printed.out + printed.err

    return run


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_shards_their_log_and_verify_follow_the_model(ctfa):
    line = f"solve {SMALL} {OWN} --scheme random --out run/ --shard-size 2 --logdir log"
    printed, found = ctfa(line), load_solution("run")
    assert "level (dB)" in printed and f"{found.gain:+.3f} dB·s" in printed
    assert "bit" not in printed and "% over" not in printed
    assert verify(found.problem, found, objective=own_models.level, channel=own_models.Tilted)
    assert {(row["objective"], row["unit"]) for row in rows("run/summary.csv")} == {("level", "dB·s")}
    events = EventAccumulator("log").Reload()
    assert events.Scalars("result/gain")[0].value == pytest.approx(found.gain, rel=1e-5)
    assert not [tag for tag in events.Tags()["scalars"] if "gain_percent" in tag]
    assert not [tag for tag in events.Tags()["tensors"] if "bit/" in str(events.Tensors(tag))]

    assert "every limit holds" in ctfa(f"verify run {OWN}")
    printed = ctfa("verify run", 2)
    assert "--objective" in printed and "every limit holds" not in printed
    assert "solved for the objective level" in ctfa(
        "verify run --objective own.py:power --channel own.py:Tilted", 1
    )
    assert "leaves out the motion of tilt" in ctfa("export run --out moves.csv")

    assert "3 links were solved by an earlier run" in ctfa(line)
    Path("own.py").write_text(Path("own.py").read_text().replace("- 15", "- 16"))
    assert "the source of the objective differs" in ctfa(line, 2)


def test_a_summary_only_folder_keeps_the_labels(ctfa):
    ctfa(f"solve {SMALL} {OWN} --scheme random --out run/ --summary-only")
    summary = load_summary("run")
    throughput, fixed, *_ = summary
    assert summary.model.unit == "dB" and summary.gain == pytest.approx((throughput - fixed).mean())


def test_a_plot_shows_the_objective_and_each_panel_in_its_unit(ctfa):
    ctfa(f"solve {SMALL} {OWN} --scheme random --out r.npz")
    link = load_solution("r.npz")[2]
    stored = OwnModel.of("own.py:level", "own.py:Tilted").stored(link.problem, link)
    shaded, bare = figures.overview(link, 2, stored=stored), figures.overview(link, 2)
    for figure in shaded, bare:
        axes = {ax.get_title("left"): ax for ax in figure.axes}
        assert axes["level over time"].get_ylabel() == "level (dB)" and "%" not in figure.get_suptitle()
        tilt = axes["Panel tilt"]
        assert (tilt.get_xlabel(), tilt.get_xlim()) == ("x (rad)", (-0.5, 0.5))
        np.testing.assert_allclose(tilt.lines[0].get_xydata()[-1], link.position_tilt[0, -1, 0], atol=1e-6)
        assert bool(tilt.collections) == (figure is shaded)
    assert "--objective" in ctfa("plot r.npz --out p.png --landscape", 2)
    assert "along this plan" in ctfa("plot r.npz --out p.png --objective rate --channel own.py:Tilted", 2)


def test_a_users_text_stays_text(ctfa, monkeypatch):
    own, name = "--objective own.py:awkward", own_models.awkward.name
    ctfa(f"solve {SMALL} {own} --scheme random --out run/ --logdir log")
    assert rows("run/summary.csv")[0]["objective"] == f"'{name}"
    assert "<b>" not in str(EventAccumulator("log").Reload().Tensors("settings/text_summary"))
    ctfa(f"plot run {own} --out p.png")  # mathtext would fail on the name
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: figure.draw_without_rendering())
    ctfa(f"sweep {SMALL} {own} --schemes random --vary snr_db=0 --out sweep")
    assert rows("sweep/results.csv")[0]["unit"].startswith("'@")
    assert r"=1+\$\textbackslash{}foo\_\{\&$<$b$>$$|$" in Path("sweep/tables.tex").read_text(encoding="utf-8")
    assert "<b>" not in Path("sweep/tables.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("errors", ["", "--angle-error 1e-9"])
def test_a_sweep_gives_what_solve_gives(ctfa, monkeypatch, errors):
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: None)
    monkeypatch.setattr("ctfa_torch.study.run.part_size", lambda *_: 2)
    line = f"sweep {SMALL} --schemes random --vary snr_db=10 --out sweep {errors}"
    assert "Gain over fixed antennas (dB·s)" in ctfa(f"{line} {OWN}")
    fixed = rows("sweep/results.csv")[-1]
    problem = generate(3, rx=1, duration=2, steps=8)
    wanted = solve(
        problem, objective=own_models.level, channel=own_models.Tilted, scheme="fixed", engine="torch"
    )
    assert float(fixed["throughput"]) == pytest.approx(wanted.throughput.mean().item(), rel=1e-6)
    assert "gain" in fixed and "gain_percent" not in fixed
    assert "another run" in ctfa(f"{line} --channel own.py:Tilted", 2)


@pytest.mark.parametrize(
    ("text", "flag", "message"),
    [
        ("", "own.py:broken", "own.py, line {broken}: AttributeError"),
        ("x = 1\ndef f(:", "bad.py:f", "bad.py, line 2: SyntaxError"),
        ("\n\nimport no_such_module", "bad.py:f", "bad.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)", "bad.py:f", "bad.py, line 1: SystemExit"),
        ("def g(h): ...", "bad.py:f", "has no f; it defines g"),
        ("def f(h):\n y = h.abs().sum((2, 3)).exp()\n return y.mul_(2)", "bad.py:f", "cannot differentiate"),
        ("", "absent.py:f", "Cannot read"),
        ("", "own.py", "give FILE.py:NAME"),
    ],
)
def test_a_mistake_in_the_file_is_one_message(ctfa, text, flag, message):
    Path("bad.py").write_text(text)
    printed = ctfa(f"solve {SMALL} --objective {flag} --out r.npz", 2)
    assert message.format(broken=own_models.broken.__code__.co_firstlineno + 1) in printed
    assert printed.count("error:") == 1 and "Traceback" not in printed


def test_no_file_causes_code_to_run(ctfa):
    Path("trap.py").write_text("open('ran', 'w').close()\ndef f(channel): ...")
    for key in "objective", "channel", "constraint":
        Path("run.toml").write_text(f'{key} = "trap.py:f"')
        assert "may not name code" in ctfa(f"solve {SMALL} --config run.toml --out r.npz", 2)

    def trap(channel):
        return torch.real(channel).sum((2, 3))

    trap.name = "trap.py:f"
    save(solve(generate(1, steps=20), objective=trap, scheme="fixed", engine="torch"), "r.npz")
    ctfa("verify r.npz", 2)
    assert "not shaded" in ctfa("plot r.npz --out p.png")
    assert not Path("ran").exists()


def test_train_refuses_another_objective(ctfa):
    assert "learns only the rate" in ctfa("train --objective own.py:level", 2)


def test_constraints_are_kept_checked_and_reported(ctfa):
    quick = f"solve {SMALL} --starts 8 --max-iterations 1 --inner-iterations 4 --constraint own.py:near_start"
    assert "near_start" in ctfa(f"{quick} --links 1 --out r.npz")
    found = load_solution("r.npz")
    assert (found.position_tx - found.problem.start_tx[:, None]).norm(dim=-1).max() < 0.002 + 1e-7
    assert "every limit holds" in ctfa("verify r.npz --constraint own.py:near_start")
    printed = ctfa("verify r.npz", 2)
    assert "mean throughput" in printed and "the constraint near_start with --constraint" in printed

    both = "--constraint own.py:near_start --constraint own.py:impossible"
    assert "3 constraints_unmet" in ctfa(f"solve {SMALL} {both} --scheme fixed --out run/", 3)
    printed = ctfa(f"verify run {both}", 1)
    assert "constraint impossible: 3 of 3 links" in printed and "constraint near_start" not in printed


def test_a_built_in_objective_needs_no_flag_after_the_solve(ctfa):
    ctfa(f"solve {SMALL} --users 2 --objective max-min --scheme random --out run/ --shard-size 2")
    assert "mean throughput of max-min" in ctfa("verify run")
    assert "learns only the rate" in ctfa("train run/shard-000000.npz", 2)
    axes = figures.overview(load_solution("run")[0], 0, False).axes
    assert "max-min (bit/s/Hz)" in [ax.get_ylabel() for ax in axes]
