"""Large links through cvxpylayers, each in a process of its own, so that its peak memory can be read."""

import os
import subprocess
import sys

import pytest

# The limit also catches arrays that are never touched, and spares the machine if the test fails.
SCRIPT = """
import re, resource
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
from ctfa_torch import generate, refine, solve, verify

def solved(problem, **options):
    rest = tuple(start[:, None].repeat_interleave(2, 1) for start in (problem.start_tx, problem.start_rx))
    found = solve(problem, warm_start=rest, engine="torch", device="cpu", max_iterations=1, **options)
    assert verify(problem, found) and found.history[0, 1] > found.history[0, 0]

def differentiated(problem):
    tx, rx = (start[:, None].repeat_interleave(2, 1) for start in (problem.start_tx, problem.start_rx))
    found = refine(problem, tx.requires_grad_(), rx, iterations=1)
    found.throughput.sum().backward()
    assert found.followed.all() and tx.grad.isfinite().all() and tx.grad.any()

{}
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
CASES = {
    "16x16": "solved(generate(1, 16, 16), method='mm'); differentiated(generate(1, 16, 16))",
    "32x2": "solved(generate(1, 32, 2), method='mm')",
    "users": "solved(generate(1, 4, 4, users=8, steps=16), method='mm')",
    "steps": "solved(generate(1, 4, 1, steps=5000), method='bcd-mm', inner_iterations=1)",
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("case", CASES)
def test_a_large_link_takes_under_1_5_gb(case):
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", SCRIPT.format(CASES[case])]
    run = subprocess.run(command, capture_output=True, text=True, env=one_thread)
    assert run.returncode == 0, run.stderr
    assert 1024 * int(run.stdout) < 1.5e9
