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
    assert done.returncode == 3 and b"16 invalid_input" in done.stdout
    assert done.stderr.startswith(b"warning: The median link receives") and done.stderr.count(b"\n") == 1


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


FORK = """
import multiprocessing
import ctfa_torch as ctfa, torch

def plan(seed):
    torch.ones(10**6).sum()
    return len(ctfa.solve(ctfa.generate(600, seed=seed)))

torch.set_num_threads(2)
plan(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(plan, [1, 2]).get(60) == [600, 600]
assert torch.get_num_threads() == 2
"""

OVERLAP = """
import threading
from concurrent.futures import ThreadPoolExecutor
import ctfa_torch as ctfa, torch

def in_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(torch.get_num_threads).result()

def plan(began, go_on):
    def wait(progress):
        assert torch.get_num_threads() == 1
        began.set()
        assert go_on.wait(60)

    ctfa.solve(problem, engine="kernel", progress=wait)
    return torch.get_num_threads()

torch.set_num_threads(2)
for problem in ctfa.generate(1), ctfa.generate(600):
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(plan, first_began, second_began)
        assert first_began.wait(300)
        counts = [in_a_new_thread()]
        second = pool.submit(plan, second_began, first_ended)
        counts.append(first.result())
        first_ended.set()
        counts.append(second.result())
    counts.append(in_a_new_thread())
    assert counts == [2, 2, 2, 2], counts
"""


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("program", [FORK, OVERLAP], ids=["fork", "overlap"])
def test_a_solve_leaves_forks_and_other_threads_in_working_order(program, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
