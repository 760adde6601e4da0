from dataclasses import replace

import pytest
import torch
from support.planted_faults import BETWEEN_SAMPLES, FAULTS, drive, edited, good_solution

from ctfa_torch import InputError, generate, solve, verify
from ctfa_torch.core.solution import MOTION
from ctfa_torch.runtime import verify as verification


@pytest.fixture(scope="module")
def good():
    return good_solution()


def test_a_good_plan_holds(good):
    report = verify(good.problem, good, continuous=True)
    assert report and report.faults == {} and str(report).endswith("every limit holds")
    torch.testing.assert_close(report.throughput, good.throughput)


@pytest.mark.parametrize("name", FAULTS)
def test_each_planted_fault_is_named_in_its_own_link(good, name):
    report = verify(good.problem, edited(good, FAULTS[name]))
    assert not report and report.faults[name] == [1]
    assert all(links == [1] for links in report.faults.values())
    assert f"{name}: 1 of 3 links, first 1" in str(report)


@pytest.mark.parametrize("name", [*MOTION, "covariance", "rate", "throughput", "fixed_throughput"])
@pytest.mark.parametrize("value", [torch.nan, torch.inf, 1e3])
def test_one_wrong_number_in_any_array_is_found(good, name, value):
    faults = verify(good.problem, edited(good, lambda link: link[name].view(-1)[-1].fill_(value))).faults
    assert faults and all(links == [1] for links in faults.values())


def test_a_collision_between_samples_needs_the_continuous_check(good):
    bad = edited(good, BETWEEN_SAMPLES)
    assert "tx spacing" not in verify(good.problem, bad).faults
    assert verify(good.problem, bad, continuous=True).faults["tx spacing"] == [1]


def test_free_start_excuses_the_start_alone(good):
    moved = good.problem.replace(start_tx=good.problem.start_tx + 0.001)
    assert "tx start" in verify(moved, good).faults
    assert set(verify(moved, good, free_start=True).faults) == {"reported fixed throughput"}


def test_start_velocities_are_the_problems():
    moving = good_solution(start_velocity_tx=[[0, 0.01], [0, -0.01]])
    assert verify(moving.problem, moving)
    at_rest = moving.problem.replace(start_velocity_tx=None)
    assert verify(at_rest, moving).faults == {"tx start velocity": [0, 1, 2]}


def test_end_at_rest_is_checked_if_the_settings_ask(good):
    coasting = edited(good, drive("rx", [-0.001] * 20))
    assert "rx end at rest" not in verify(good.problem, coasting).faults
    asked = replace(coasting, settings=replace(good.settings, end_at_rest=True))
    assert 1 in verify(good.problem, asked).faults["rx end at rest"]


def test_only_a_link_that_is_invalid_may_be_marked_so(good):
    theta = good.problem.theta_t.clone()
    theta[1, 0] = torch.nan
    broken = good.problem.replace(theta_t=theta)
    solution = solve(broken, warm_start="none", max_iterations=0)
    report = verify(broken, solution)
    assert report and report.invalid.tolist() == [False, True, False]
    assert verify(good.problem, solution).faults == {"wrongly marked invalid": [1]}
    assert verify(broken, good).faults["reported throughput"] == [1]


def test_chunks_do_not_change_the_findings(good, monkeypatch):
    bad = edited(good, FAULTS["tx speed"])
    whole = verify(good.problem, bad)
    monkeypatch.setattr(verification, "_CHUNK_VALUES", 1)
    assert str(verify(good.problem, bad)) == str(whole)


def test_a_single_antenna_has_no_spacing_to_break():
    problem = generate(1, 1, 1, steps=20)
    assert verify(problem, solve(problem, warm_start="none", max_iterations=0), continuous=True)


def test_another_problem_is_refused(good):
    with pytest.raises(InputError, match=r"position_tx has shape \(3, 21, 2, 2\).*needs \(3, 101, 2, 2\)"):
        verify(generate(3), good)
    with pytest.raises(InputError, match="a Problem, then a Solution"):
        verify(good, good.problem)
