"""Files of format 3, as the first release that wrote them stored them."""

from pathlib import Path

import pytest

from ctfa_torch import load, load_solution, verify

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("name", ["result-v3.npz", "result-v3.mat"])
def test_a_stored_result_of_version_3_keeps_its_meaning(name):
    problem, solution = load(FORMATS / "problem-v3.npz"), load_solution(FORMATS / name)
    assert problem.objective == solution.problem.objective == "max-min"
    assert (report := verify(problem, solution, continuous=True))
    assert report.throughput.tolist() == pytest.approx([4.834323, 1.79834], rel=1e-4)
