import errno
import re
import signal
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import torch
from support.planted_faults import FAULTS, edited, good_solution

from ctfa_torch import Problem, Settings, generate, load, load_solution, save, verify
from ctfa_torch.cli import COMMANDS, flags, main
from ctfa_torch.model.keys import KEYS

SMALL = "--links 2 --steps 20 --max-iterations 1 --warm-start none"


@pytest.fixture
def ctfa(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        found = main(line.split())
        printed = capsys.readouterr()
        assert found == code, printed
        return printed

    return run


@pytest.fixture(scope="module")
def good():
    return good_solution()


def with_nan(problem):
    phi = problem.phi_r.clone()
    phi[0, 1] = torch.nan
    return problem.replace(phi_r=phi)


def test_every_setting_and_limit_has_a_flag():
    assert set(flags.SETTINGS) == {field.name for field in fields(Settings)}
    channel = {name for name, key in KEYS.items() if key.of_paths} | {"names", "users"}
    assert set(flags.PROBLEM) == {field.name for field in fields(Problem)} - channel | {"tx", "rx"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(ctfa, command):
    assert command in ctfa("--help").out
    assert ctfa(f"{command} --help").out.startswith(f"usage: ctfa {command}")


def test_solve_draws_the_links_of_generate_and_reports_its_file(ctfa):
    drawn = "--paths 3 --k-factor 2 --seed 7"
    out = ctfa(f"solve {SMALL} {drawn} --ceiling --out r.npz").out
    ctfa(f"generate --links 2 {drawn} --out p.npz")
    solution, expected = load_solution("r.npz"), generate(2, paths=3, k_factor=2, seed=7)
    assert torch.equal(solution.problem.theta_r, expected.theta_r)
    assert torch.equal(load("p.npz").theta_r, expected.theta_r)
    assert f"{solution.throughput.mean():.3f} bit/Hz" in out and f"{solution.gain:+.2%} over fixed" in out
    assert "links/s" in out and "fast, no warm start" in out
    assert 80 < float(re.search(r"an estimate.* reach ([\d.]+)%", out)[1]) < 100.5


def test_flags_override_the_config_which_overrides_the_file(ctfa):
    ctfa("generate --links 1 --snr-db 3 --max-speed 0.01 --duration 2 --steps 10 --out p.npz")
    Path("c.toml").write_text(
        "input = 'p.npz'\nout = 'r.npz'\nsnr-db = 5\nmax_speed = 0.012\nend_at_rest = true\n"
        "start_rx = [[0.01, 0.02], [0.05, 0.06]]\n[solver]\nmax_iterations = 0\nwarm_start = 'none'\n"
    )
    ctfa("solve --config c.toml --snr-db -1e1 --start-velocity-tx -0.002,0;0,0")
    solution = load_solution("r.npz")
    problem = solution.problem
    assert (problem.snr_db.item(), problem.max_speed, problem.duration) == (-10, 0.012, 2)
    assert problem.start_rx.tolist() == [[[0.01, 0.02], [0.05, 0.06]]]
    assert problem.start_velocity_tx[0, 0, 0] == -0.002
    assert solution.settings.end_at_rest and solution.settings.max_iterations == 0
    ctfa("solve --config c.toml --no-end-at-rest")
    assert not load_solution("r.npz").settings.end_at_rest


def test_frequency_sets_the_wavelength_of_drawn_links(ctfa):
    ctfa("generate --frequency 28e9 --out p.mat")
    assert load("p.mat").wavelength == pytest.approx(299_792_458 / 28e9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solv", "invalid choice"),
        ("solve", "required: --out"),
        ("solve --out r.npz --metod fast", "closest flag is --method"),
        ("solve --out r.npz --max-iter 3", "closest flag is --max-iterations"),
        ("solve --out r.npz --tolerance -1", "tolerance is -1"),
        ("solve --out r.npz --links 0", "links is 0"),
        ("solve --out r.npz --tx 60", "need a region"),
        ("solve --out r.npz --snr-db nan", "finite"),
        ("solve --out r.npz --start-tx 1,2,3", "list of pairs"),
        ("solve --out r.npz --start-tx 0.01,0.01;0.01,0.02", "closer than min_distance"),
        ("solve --out r.npz --tx 3 --start-tx 0.01,0.01", "has 1 positions"),
        ("solve --out r.npz --region-side 3", "looks like a length in wavelengths"),
        ("solve --out r.npz --frequency 28e9 --wavelength 0.01", "keep one"),
        ("solve --out r.npz --strongest 3", "--strongest is for channel files"),
        ("solve --out r.npz --device cuda:99", "CUDA"),
        ("solve --out r.npz --warm-start missing", "missing"),
        ("solve --out r.npz --config missing.toml", "missing.toml"),
        ("solve --out r.npz --links 1 --logdir p.npz", "Cannot log to p.npz"),
        ("solve --out r.npz --links 1000000000000", "--out FOLDER/"),
        ("solve --out r.csv", "end it in .npz or .mat"),
        ("solve --out p.npz/r.npz", "Cannot write"),
        ("solve --out r/ --log-links 3", "give a logdir too"),
        ("solve --out r.npz --logdir log --log-links 3,16", "from 0 to 15"),
        ("solve missing.npz --out r.npz", "missing.npz"),
        ("solve p.npz --out p.npz", "is the input"),
        ("solve p.npz --out r.npz --paths 3", "--paths is for drawn links"),
        ("convert p.npz --out p.npz", "is the input"),
        ("verify p.npz", "no plan"),
        ("verify p.npz p.npz", "lacks position_tx"),
        ("verify good.npz --snr-db 3", "needs a PROBLEM"),
        ("verify p.npz good.npz", "has 1 links"),
        ("plot good.npz --out f.bmp", "end its name in"),
        ("plot good.npz --out f.png --link 3", "holds links 0 to 2"),
        ("export good.npz --out m.csv --link -1", "holds links 0 to 2"),
        ("export good.npz --out m.csv --rate nan", "rate is nan"),
        ("export good.npz --out good.npz", "is the input"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(ctfa, good, line, message):
    save(generate(1), "p.npz")
    save(good, "good.npz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (error,) = ctfa(line, code=2).err.splitlines()
    assert error.startswith("error: ") and message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("snr_bd = 3", "Did you mean snr_db?"),
        ("steps = 2.5", "steps is 2.5; give a whole number"),
        ("snr_db = true", "give a number"),
        ("method = 'quick'", "choose one of fast"),
        ("end_at_rest = 'no'", "give true or false"),
        ("start_tx = [1, 2, 3]", "list of pairs"),
        ("warm_start = false", "give text"),
        ("logdir = {a = 1}", "give text"),
    ],
)
def test_a_config_value_is_checked_as_its_flag_is(ctfa, text, message):
    Path("c.toml").write_text(text)
    error = ctfa("solve --config c.toml --out r.npz", code=2).err
    assert "c.toml" in error and message in error


def test_an_invalid_link_is_explained_and_the_rest_are_solved(ctfa):
    save(with_nan(generate(2)).replace(names=["roof", "yard"]), "p.npz")
    out = ctfa(f"solve p.npz {SMALL} --out r.npz", code=3).out
    assert "1 invalid_input" in out and "invalid ('roof'): NaN or infinity in phi_r" in out
    assert "no plan for 1 of 2 links" in ctfa("verify r.npz").out
    assert "1 of 2 links" in ctfa("export r.npz --out m.csv", code=3).out
    assert "link 1" in ctfa("plot r.npz --out f.svg --no-landscape").out
    assert "status is invalid_input" in ctfa("plot r.npz --out f.png --link 0", code=2).err


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("--snr-db 200", "above 130 dB"), ("--start-velocity-tx 0.01,0;-0.01,0", "too fast to brake")],
)
def test_the_other_causes_of_an_invalid_link_are_named(ctfa, flag, cause):
    assert cause in ctfa(f"solve {SMALL} {flag} --ceiling --out r.npz", code=3).out


def test_coarse_steps_get_one_warning_whose_remedy_works(ctfa):
    error = ctfa(f"solve {SMALL} --steps 15 --out r.npz").err
    assert error.count("warning: ") == 1 and "16 steps" in error
    assert "warning" not in ctfa(f"solve {SMALL} --steps 16 --out r.npz").err


def test_ctrl_c_writes_the_plans_so_far(ctfa, monkeypatch):
    def press_once(bar, text, refresh):
        if text.endswith("iteration 0"):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("tqdm.tqdm.set_postfix_str", press_once)
    line = f"solve {SMALL} --links 1 --method bcd-mm --qcqp native --out r.npz"
    assert "--warm-start r.npz" in ctfa(line, code=130).err
    solution = load_solution("r.npz")
    assert solution.status == ("interrupted",) and verify(solution.problem, solution)


def test_a_result_that_cannot_be_written_is_kept_elsewhere(ctfa, monkeypatch, tmp_path):
    replace = Path.replace

    def full_disk(path, target):
        if target.name == "r.npz":
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", full_disk)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    error = ctfa(f"solve {SMALL} --out r.npz", code=2).err
    assert "No space left" in error and len(load_solution(re.search(r"is in (.+) instead", error)[1])) == 2


def test_verify_exits_1_on_a_broken_limit(ctfa, good):
    save(good.problem, "p.npz")
    save(good, "good.npz")
    save(edited(good, FAULTS["tx speed"]), "bad.npz")
    assert "every limit holds" in ctfa("verify p.npz --continuous good.npz").out
    assert "tx speed: 1 of 3 links, first 1" in ctfa("verify p.npz bad.npz", code=1).out
    assert "solved with another snr_db" in ctfa("verify p.npz good.npz --snr-db 11", code=1).err


def test_verify_checks_a_bare_plan_from_another_tool(ctfa, good):
    save(good, "good.npz")
    with np.load("good.npz") as file:
        plan = {
            k: file[k] for k in file if re.match("position|velocity|acceleration|covariance|throughput", k)
        }
    np.savez("bare.npz", **plan)
    np.savez("boast.npz", **plan | {"throughput": plan["throughput"] * 1.01})
    ctfa("verify good.npz bare.npz")
    assert "reported throughput" in ctfa("verify good.npz boast.npz", code=1).out


def test_a_folder_is_solved_resumed_verified_and_exported(ctfa):
    ctfa("generate --links 3 --steps 20 --out p.npz")
    line = "solve p.npz --max-iterations 0 --warm-start none --shard-size 2 --out"
    ctfa(f"{line} run")
    Path("run/shard-000001.npz").unlink()
    assert "not complete" in ctfa("verify p.npz run", code=2).err
    assert "2 links were solved by an earlier run" in ctfa(f"{line} run").out
    ctfa("verify p.npz run")
    ctfa("export run --rate 1 --out all.csv")
    ctfa("export run --rate 1 --link 2 --out one.csv")
    assert Path("all.csv").read_text().splitlines()[-24:] == Path("one.csv").read_text().splitlines()[1:]
    ctfa(f"{line} brief --summary-only")
    assert "summary-only" in ctfa("verify p.npz brief").err
