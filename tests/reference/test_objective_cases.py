"""The objectives of format 3 against the reference values and the referee."""

import pytest
from support.reference_cases import opened, refereed

from ctfa_torch import generate, save, solve


@pytest.mark.parametrize("case", ["uplink", "max-min", "min-power"])
def test_fast_and_best_win_their_share_of_the_best_known_gain(case, shared, referee, tmp_path):
    problem, known = opened(shared / "cases" / "v3" / case)
    fixed, gain = known["fixed"], (known["best_known"] - known["fixed"]).sum()
    for method, wanted in ("fast", 0.97), ("best", 0.995):
        solution = solve(problem, method=method)
        share = (refereed(referee, solution, tmp_path) - fixed).sum() / gain
        print(f"{case}, {method}: {share:.2%}")
        assert share >= wanted and solution.fixed_throughput.numpy() == pytest.approx(fixed, abs=1e-3)


@pytest.mark.filterwarnings("ignore:An antenna can move")
def test_static_secrecy_beats_the_published_code(shared, referee, tmp_path):
    problem, known = opened(shared / "cases" / "v3" / "secrecy")
    refereed(referee, solve(problem), tmp_path)
    save(solve(problem, scheme="static"), tmp_path / "static.npz")
    result = referee.load(tmp_path / "static.npz")
    assert referee.faults(result, result, continuous=True, free_start=True) == []
    rate = referee.throughput(result, result) / (problem.step * (problem.steps + 1))
    print(
        f"secrecy: {rate.mean() / known['best_known'].mean():.2%}, least lead {min(rate - known['peer']):.2f}"
    )
    assert (rate > known["peer"]).all() and rate.mean() >= 0.98 * known["best_known"].mean()


@pytest.mark.parametrize("name", ["uplink", "zero-forcing", "secrecy"])
def test_the_referee_accepts_them_with_format_2_at_any_snr(name, referee, tmp_path):
    band = {"subcarriers": 3, "bandwidth": 2e7, "delay_spread": 3e-8, "max_doppler": 0.3, "distance": (1, 3)}
    keys = {"user_weights": [2, 1], "snr_db": [-10, 20, 50], "eavesdroppers": int(name == "secrecy")}
    problem = generate(3, 4, 2, users=2, objective=name, duration=1, steps=10, **band, **keys)
    solution = solve(problem, starts=30)
    assert (refereed(referee, solution, tmp_path) > solution.fixed_throughput.numpy()).all()
