"""Antennas that turn and couple, in every method, scheme and kind of run. All share one kernel."""

import pytest
import torch
from support.antennas import gimbals, tabulated, tilted
from support.traces import assert_agrees
from test_docs import ROOT, blocks, commands

from ctfa_torch import Generated, generate, load_solution, refine, save, solve, solve_sharded, verify
from ctfa_torch.cli import main
from ctfa_torch.core.settings import CHOICES

TURNING = {"pattern_tx": "cosine:2", "pattern_rx": "3gpp"} | gimbals("tx") | gimbals("rx")
KEYS = TURNING | {"coupling_tx": 0.05, "min_distance": 0.006, "duration": 2, "steps": 20, "seed": 8}
PROBLEM = generate(3, **KEYS)


@pytest.fixture(scope="module")
def fast():
    return solve(PROBLEM, engine="kernel")


def test_the_trace_of_a_table_with_a_full_response_agrees_with_autograd():
    problem = generate(3, paths=3, **KEYS | {"pattern_rx": tabulated(tilted, step=15)})
    assert_agrees(
        problem=problem.replace(path_response=problem.path_response[:, None].expand(-1, 3, -1) + 0.1)
    )


def test_turning_adds_to_what_moving_gains(fast):
    still = solve(PROBLEM.replace(max_rotation_speed_tx=0, max_rotation_speed_rx=0), engine="kernel")
    assert not still.rotation_tx.any() and (fast.throughput > 1.02 * still.throughput).all()
    torch.testing.assert_close(fast.fixed_throughput, still.fixed_throughput)


@pytest.mark.parametrize(
    "options", [{"method": "best"}, {"method": "mm", "qcqp": "native"}, {"method": "mm"}]
)
def test_other_methods_gain_as_much(fast, options):
    solution = solve(PROBLEM[:1], engine="kernel", **options)
    assert verify(PROBLEM[:1], solution, continuous=True) and solution.gain >= 0.95 * fast[:1].gain > 0


@pytest.mark.parametrize("scheme", CHOICES["scheme"])
def test_every_scheme_keeps_the_limits_and_turns_only_its_own_end(scheme):
    solution = solve(PROBLEM, scheme=scheme, engine="kernel")
    free_start = scheme in ("static", "ports", "selection")
    assert verify(PROBLEM, solution, continuous=True, free_start=free_start)
    assert solution.gain > 0.02 or scheme in ("fixed", "random")
    if scheme not in ("ports", "selection"):
        assert bool(solution.rotation_tx.any()) == (scheme not in ("fixed", "rx-only"))
        assert bool(solution.rotation_rx.any()) == (scheme not in ("fixed", "tx-only"))


def test_a_result_is_a_warm_start_and_a_proposal(fast):
    again = solve(PROBLEM, warm_start=fast, max_iterations=0, engine="kernel")
    torch.testing.assert_close(again.throughput, fast.throughput, rtol=1e-3, atol=0)
    rotation = fast.rotation_tx[:1].clone().requires_grad_()
    refined = refine(
        PROBLEM[:1], fast.position_tx[:1], fast.position_rx[:1], rotation_tx=rotation, iterations=1
    )
    refined.throughput.sum().backward()
    assert (
        refined.rotation_tx.shape == rotation.shape and rotation.grad.isfinite().all() and rotation.grad.any()
    )


def test_one_bad_link_spoils_no_other(fast):
    theta = PROBLEM.theta_t.clone()
    theta[1, 0] = torch.nan
    problem = PROBLEM.replace(theta_t=theta, pattern_rx=tabulated(tilted, step=15))
    solution = solve(problem, engine="kernel")
    assert solution.status[1] == "invalid_input" and solution.gain > 0.1 and verify(problem, solution)


@pytest.mark.parametrize(
    "keys",
    [
        {"objective": "zero-forcing"},
        {"objective": "uplink", "motion_cost": 20},
        {"objective": "max-min"},
        {"objective": "min-power", "sinr_target_db": 3},
        {"objective": "secrecy", "eavesdroppers": 1},
    ],
    ids=lambda keys: keys["objective"],
)
def test_every_objective_turns_the_users_antennas(keys):
    problem = generate(2, 2, 1, users=2, **KEYS, **keys)
    solution = solve(problem, engine="torch", starts=8, max_iterations=1)
    assert (
        verify(problem, solution, continuous=True) and (solution.throughput > solution.fixed_throughput).all()
    )
    assert solution.rotation_rx.shape == solution.position_rx.shape and solution.rotation_rx[:, :, 0].any()
    assert bool(solution.rotation_rx[:, :, 1].any()) == ("eavesdroppers" not in keys)


def test_shards_sweeps_and_pictures(fast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solve_sharded(Generated(3, **KEYS), "shards", shard_size=2, engine="kernel")
    torch.testing.assert_close(load_solution("shards").rotation_tx, fast.rotation_tx)
    save(PROBLEM.replace(pattern_rx=tabulated(tilted, step=15)), "problem.npz")
    for command in (
        "verify shards --continuous",
        "plot shards --out plan.png",
        "solve problem.npz --out table/ --shard-size 2 --logdir log",
        "sweep problem.npz --vary pattern_tx=isotropic,cosine:2 --vary max_rotation_tx=0,0.8 --out sweep",
    ):
        assert main(command.split()) == 0, command


def test_the_slow_commands_of_the_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, body in blocks(ROOT / "docs" / "antennas.md"):
        for words in commands(body, prompt="$ ") if kind == "console" else ():
            assert main(words) == 0, words
    assert load_solution("coupled.npz").gain > 0.1 and load_solution("turning.npz").gain > 0.5
