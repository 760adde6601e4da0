"""Every scheme on rails and stages, and on each channel model."""

import pytest
import torch
from support.v2_cases import MODELS, PANELS, random_v2

from ctfa_torch import InputError, ceiling, generate, load_solution, save, solve, verify
from ctfa_torch.core.settings import CHOICES
from ctfa_torch.core.solution import tensors

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("ignore:An antenna can move")]
QUICK = {"starts": 16, "max_iterations": 1, "inner_iterations": 10}


@pytest.mark.parametrize("keys", (PANELS | MODELS).values(), ids=PANELS | MODELS)
def test_a_plan_keeps_the_limits_gains_and_comes_back_from_its_file(keys, tmp_path):
    problem = random_v2(3, 2, **keys)
    solution = solve(problem, end_at_rest=True, **QUICK)
    assert verify(problem, solution, continuous=True) and solution.gain > 0.05
    for name in "r.npz", "r.mat":
        save(solution, tmp_path / name)
        stored = load_solution(tmp_path / name)
        torch.testing.assert_close(tensors(stored), tensors(solution), atol=0, rtol=0)
        assert verify(stored.problem, stored, continuous=True)


@pytest.mark.parametrize("scheme", CHOICES["scheme"][1:])
@pytest.mark.parametrize("keys", [*PANELS.values(), MODELS["everything"]], ids=[*PANELS, "everything"])
def test_every_scheme_keeps_the_limits(keys, scheme):
    problem = random_v2(4, 2, **keys)
    solution = solve(problem, scheme=scheme, end_at_rest=True, **QUICK)
    assert verify(problem, solution, continuous=True, free_start=scheme == "static")
    still = scheme == "fixed" or (scheme, keys) == ("rx-only", PANELS["one end"])
    assert (solution.gain == pytest.approx(0, abs=1e-9)) == still


def test_antennas_on_a_rail_keep_their_order_even_if_told_to_swap():
    problem = generate(2, 3, 1, region_tx=(0.3, 0), start_tx=[[0.2, 0], [0.1, 0], [0.15, 0]])
    swapped = (
        problem.start_tx.roll(1, 1)[:, None].expand(-1, 2, -1, -1),
        problem.start_rx[:, None].expand(-1, 2, -1, -1),
    )
    for start in "auto", swapped:
        solution = solve(problem, warm_start=start, **QUICK)
        assert verify(problem, solution, continuous=True) and solution.gain > 0
        assert (solution.position_tx[..., 0].argsort() == torch.tensor([1, 2, 0])).all()


def test_a_link_whose_panels_cannot_move_stays_still():
    problem = generate(2, max_speed_tx=0, region_rx=(0, 0), start_rx=1)
    solution = solve(problem, **QUICK)
    assert verify(problem, solution) and solution.gain == pytest.approx(0, abs=1e-12)
    torch.testing.assert_close(ceiling(problem), solution.rate.double(), rtol=1e-6, atol=0)


def test_bcd_mm_names_mm_for_what_the_paper_does_not_cover():
    with pytest.raises(InputError, match="method mm"):
        solve(random_v2(doppler=True), method="bcd-mm")
