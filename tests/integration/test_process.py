"""The command as a whole process: its entry points, its exit, and Ctrl-C."""

import os
import pty
import re
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest

from ctfa_torch import load_solution, verify

ROOT = Path(__file__).resolve().parents[2]
CTFA = [sys.executable, "-m", "ctfa_torch"]


@pytest.fixture(autouse=True)
def buffered_in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    monkeypatch.chdir(tmp_path)


def test_solve_py_flushes_its_output_to_a_plain_terminal_and_keeps_its_exit_code(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    made = subprocess.run([*CTFA, "generate", "--snr-db", "200", "--out", "p.npz"], capture_output=True)
    assert made.returncode == 0 and b"Wrote p.npz" in made.stdout
    done = subprocess.run([sys.executable, ROOT / "solve.py", "p.npz", "--out", "r.npz"], capture_output=True)
    assert (done.returncode, done.stderr) == (3, b"") and b"16 invalid_input" in done.stdout


def test_a_closed_pipe_loses_no_result():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*CTFA, "solve", "--links", "1", "--out", "r.npz"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"") and len(load_solution("r.npz")) == 1


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_plans():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    endless = "solve --links 2 --method bcd-mm --qcqp native --warm-start none --out r.npz"
    endless += " --tolerance 0 --max-iterations 100000"
    with subprocess.Popen(CTFA + endless.split(), stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while not re.search(rb"0 of 2 links done, iteration [1-9]", shown):
            shown += os.read(ours, 1024)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    solution = load_solution("r.npz")
    assert process.returncode == 130 and solution.status == ("interrupted",) * 2
    assert solution.gain > 0 and verify(solution.problem, solution)
