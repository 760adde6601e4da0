"""`verify` and the referee, on the same files."""

import pytest
import torch
from support.planted_faults import BETWEEN_SAMPLES, FAULTS, edited, good_solution

from ctfa_torch import load, load_solution, save, verify
from ctfa_torch.cli import main

CASES = ["paper-2x2", "paper-4x4", "factory-2x2", "heavy-motor-3x2", "low-snr-1x4"]


@pytest.fixture(scope="module")
def good():
    return good_solution()


@pytest.mark.parametrize("case", CASES)
def test_both_accept_a_solved_case_and_score_it_alike(shared, referee, case, tmp_path):
    source, out = shared / "cases" / f"{case}.npz", tmp_path / "result.npz"
    assert main(["solve", source, "--out", out]) == 0
    assert main(["verify", source, out, "--continuous"]) == 0
    problem, result = referee.load(source), referee.load(out)
    assert referee.faults(problem, result, continuous=True) == []
    report = verify(load(source), load_solution(out))
    assert report.throughput.numpy() == pytest.approx(referee.throughput(problem, result), rel=1e-9)
    assert report.fixed_throughput.numpy() == pytest.approx(referee.fixed_throughput(problem), rel=1e-9)


@pytest.mark.parametrize("case", ["everything", "sight-2x2", "stages-3x2", "users-4x2x2", "wideband-2x2"])
def test_both_score_a_converted_case_of_format_2_alike(shared, referee, case, tmp_path):
    source, out = tmp_path / "problem.npz", tmp_path / "result.npz"
    assert main(["convert", shared / "cases" / "v2" / f"{case}.npz", "--links", 2, "--out", source]) == 0
    assert main(["solve", source, "--max-iterations", 1, "--starts", 16, "--out", out]) == 0
    problem, result = referee.load(source), referee.load(out)
    assert referee.faults(problem, result, continuous=True) == []
    # In the near field the referee squares the positions, in whatever precision they have.
    result |= {name: result[name].astype(float) for name in ("position_tx", "position_rx")}
    report = verify(load(source), load_solution(out), continuous=True)
    assert report and report.throughput.numpy() == pytest.approx(
        referee.throughput(problem, result), rel=1e-9
    )
    original = referee.fixed_throughput(referee.load(shared / "cases" / "v2" / f"{case}.npz"))
    if "users" in problem:  # the referee's WMMSE has one start, so it is only a floor
        assert (report.fixed_throughput.numpy() >= (1 - 2e-3) * original[:2]).all()
    else:
        assert report.fixed_throughput.numpy() == pytest.approx(original[:2], rel=2e-3)


@pytest.mark.parametrize("options", [{}, {"continuous": True}, {"free_start": True}], ids=str)
@pytest.mark.parametrize("name", [*FAULTS, "between samples"])
def test_both_find_the_same_faults_of_the_same_size(referee, good, name, options, tmp_path):
    bad = edited(good, FAULTS.get(name, BETWEEN_SAMPLES))
    save(bad, tmp_path / "bad.npz")
    arrays = referee.load(tmp_path / "bad.npz")
    theirs = {
        line.split(":")[0].replace("start at rest", "start velocity"): float(line.split()[-1])
        for line in referee.faults(arrays, arrays, **options)
    }
    report = verify(bad.problem, bad, **options)
    ours = {name: float(torch.max(report.excess[name])) for name in report.faults if name != "reported rate"}
    assert ours == pytest.approx(theirs, rel=0.01)
