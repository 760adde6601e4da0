"""`fast`, `best` and `mm` against the reference throughputs and the referee."""

import numpy as np
import pytest
from support.reference_cases import opened, refereed

from ctfa_torch import generate, solve

CASES = ["paper-2x2", "paper-4x4", "factory-2x2", "low-snr-1x4", "heavy-motor-3x2"]
SYSTEMS = ["users-4x4x1", "users-4x2x2", "near-3x2", "sight-2x2", "doppler-2x2", "wideband-2x2"]
SYSTEMS += ["stages-3x2", "everything"]


@pytest.mark.parametrize("case", CASES)
def test_fast_matches_ipopt_and_best_the_best_known(case, shared, referee, tmp_path):
    problem, known = opened(shared / "cases" / case)
    fast, best = (
        refereed(referee, solve(problem, method=method, engine="kernel"), tmp_path)
        for method in ("fast", "best")
    )
    assert fast.mean() >= known["ipopt"].mean() * (1 if case.startswith("paper") else 0.99)
    assert best.mean() >= 0.997 * known["best_known"].mean()
    assert (best >= 0.97 * known["best_known"]).all()


@pytest.mark.parametrize("case", SYSTEMS)
def test_they_do_so_beyond_the_papers_model(case, shared, referee, tmp_path):
    problem, known = opened(shared / "cases" / "v2" / case)
    fast, best = (refereed(referee, solve(problem, method=method), tmp_path) for method in ("fast", "best"))
    print(f"{case}: {fast.mean() / known['ipopt'].mean():.4f} {best.mean() / known['best_known'].mean():.4f}")
    assert fast.mean() >= known["ipopt"].mean() and best.mean() >= 0.995 * known["best_known"].mean()


@pytest.mark.parametrize("case", CASES)
def test_mm_has_nearly_the_gain_of_fast_or_the_throughput_of_ipopt(case, shared, referee, tmp_path):
    problem, known = opened(shared / "cases" / case)
    fast, mm = (refereed(referee, solve(problem, method=name), tmp_path).mean() for name in ("fast", "mm"))
    share = (mm - known["fixed"].mean()) / (fast - known["fixed"].mean())
    print(f"{case}: {share:.2%} of the gain of fast, {mm / known['ipopt'].mean():.2%} of IPOPT's throughput")
    assert share >= 0.985 if case.startswith("paper") else mm >= known["ipopt"].mean()


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize(("tx", "rx", "paths"), [(2, 2, 5), (2, 2, 1), (1, 1, 5), (1, 4, 1), (4, 4, 2)])
def test_the_referee_accepts_single_precision_at_any_snr(method, tx, rx, paths, referee, tmp_path):
    problem = generate(8, tx, rx, paths=paths, snr_db=np.linspace(-20, 50, 8), seed=12)
    solution = solve(problem, method=method, precision="single", engine="kernel")
    assert (refereed(referee, solution, tmp_path) >= solution.fixed_throughput.numpy() * (1 - 1e-5)).all()
