"""The caller's torch settings change no bit. Each runs in a new process, where nothing is cached yet."""

import subprocess
import sys

import pytest
import torch

from ctfa_torch import ceiling, generate
from ctfa_torch.runtime import ceiling as module

SCRIPT = """
import contextlib, hashlib, sys, torch
with contextlib.ExitStack() as stack:
    {state}
    import ctfa_torch as c
    problem, found = c.generate(2, steps=16, start_velocity_rx=[[0, 0.004]] * 2), []
    for options in (
        dict(engine="kernel"),
        dict(engine="torch", starts=0, max_iterations=1, inner_iterations=2),
        dict(method="bcd-mm", qcqp="native", max_iterations=1, inner_iterations=1),
        dict(scheme="dash"),
        dict(scheme="random"),
    ):
        solution = c.solve(problem, **options)
        found += [solution.position_tx, solution.covariance, solution.history]
    c.save(solution, "r.npz")
    found += [c.verify(c.load("r.npz"), c.load_solution("r.npz")).throughput, c.ceiling(problem)]
    found.append(c.rates(problem, solution.position_tx, solution.position_rx))
    found.append(torch.from_numpy(c.solve_sharded(problem, "shards").throughput))
    print(*(hashlib.sha256(value.numpy().tobytes()).hexdigest()[:8] for value in found))
"""
STATES = {
    "double": "torch.set_default_dtype(torch.float64); torch.set_default_device('meta')",
    "reduced": "torch.set_default_dtype(torch.bfloat16); stack.enter_context(torch.autocast('cpu')); "
    "torch.set_float32_matmul_precision('medium'); stack.enter_context(torch.inference_mode())",
}


def digests(state, folder):
    script = SCRIPT.format(state=state)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(scope="module")
def usual(tmp_path_factory, kernel):
    return digests("pass", tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
def test_results_do_not_depend_on_the_callers_torch(state, usual, tmp_path):
    assert digests(state, tmp_path) == usual and len(usual) == 19


def test_the_ceiling_halves_a_chunk_that_runs_out_of_memory(monkeypatch):
    problem, search = generate(4, steps=4), module.reachable_rates
    wanted = ceiling(problem)

    def limited(engine, *args):
        if len(engine.links) > 1:
            raise torch.OutOfMemoryError
        return search(engine, *args)

    monkeypatch.setattr(module, "reachable_rates", limited)
    torch.testing.assert_close(ceiling(problem), wanted)
