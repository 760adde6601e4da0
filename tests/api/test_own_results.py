"""What a result of the caller's own model holds, and what `verify`, `ceiling` and `refine` make of it."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from support.own_models import Beam, ScoredBeam, Tilted, level, power

import ctfa_torch
from ctfa_torch import (
    InputError,
    ceiling,
    export,
    generate,
    load,
    load_solution,
    rates,
    refine,
    save,
    solve,
    solve_sharded,
    verify,
)
from ctfa_torch.core.solution import tensors

SMALL = {"duration": 2, "steps": 8}
TORCH = {"engine": "torch"}  # so that nothing is compiled
RANDOM = TORCH | {"scheme": "random"}
QUICK = TORCH | {"starts": 8, "max_iterations": 1, "inner_iterations": 4}
OWN = {"objective": level, "channel": Tilted}
FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def tilted():
    problem = generate(3, 2, 1, seed=2, **SMALL)
    return solve(problem.replace(snr_db=[10, torch.nan, 0]), **OWN, **QUICK)


def by_hand(solution, first=0):
    """`level` on the channel `Tilted`, in NumPy, (B, N + 1)."""
    matrix = ctfa_torch.channel(
        solution.problem, solution.position_tx.double(), solution.position_rx.double()
    )
    off = solution.position_tilt[:, :, 0].numpy() - [0.2, -0.1]
    heard = (abs(matrix.numpy()) ** 2).sum((2, 3)) * np.exp(-8 * (off**2).sum(-1))
    numbers = first + np.arange(len(solution))
    return 10 * np.log10(heard) + (solution.problem.snr_db.numpy() - 15 - 0.1 * numbers)[:, None]


def test_the_scores_are_those_of_the_stored_plan_in_double_precision(tilted):
    assert tilted.position_tx.dtype == torch.float32 and tilted.status[1] == "invalid_input"
    np.testing.assert_allclose(tilted.throughput, by_hand(tilted).sum(1) * 0.25, rtol=1e-12)
    torch.testing.assert_close(tilted.history[:, -1], tilted.throughput, rtol=0, atol=0, equal_nan=True)
    assert (tilted.position_tilt[::2, -1, 0] - torch.tensor([0.2, -0.1])).abs().max() < 0.1


def test_a_signed_gain_is_a_difference(tilted):
    assert tilted.gain == pytest.approx((tilted.throughput - tilted.fixed_throughput).nanmean().item())
    assert repr(tilted).endswith(
        f"level {tilted.throughput.nanmean():.3f} dB·s, gain {tilted.gain:+.3f} dB·s)"
    )


@pytest.mark.parametrize(("shift", "signed"), [(0, False), (-1e3, True)])
def test_an_objective_that_does_not_say_is_signed_if_a_value_is_negative(shift, signed):
    solution = solve(generate(1, **SMALL), objective=lambda h: power(h) + shift, **RANDOM)
    assert solution.model.signed is signed and ("%" in repr(solution)) is not signed


@pytest.mark.parametrize("name", ["r.npz", "r.mat"])
def test_a_file_holds_the_model_and_the_extra_panel(tilted, name, tmp_path):
    save(tilted, tmp_path / name)
    stored = load_solution(tmp_path / name)
    assert stored.model == tilted.model and stored.model.panels[0].unit == "rad"
    torch.testing.assert_close(tensors(stored), tensors(tilted), rtol=0, atol=0, equal_nan=True)
    assert torch.equal(stored[2].velocity_tilt, tilted.velocity_tilt[2:]) and len(load(tmp_path / name)) == 3


def test_only_another_model_needs_format_3(tilted, tmp_path):
    save(tilted, tmp_path / "own.npz")
    save(solve(tilted.problem, scheme="fixed", **TORCH), tmp_path / "usual.npz")
    with np.load(tmp_path / "own.npz") as own, np.load(tmp_path / "usual.npz") as usual:
        assert own["format_version"] == 3 and json.loads(str(own["system_model"]))["unit"] == "dB"
        assert usual["format_version"] == 1 and "system_model" not in usual
        arrays = dict(own)
    for text in "[]", "{", str(arrays["system_model"]).replace('"region": [1.0', '"region": [-1.0'):
        np.savez(tmp_path / "bad.npz", **arrays | {"system_model": text})
        with pytest.raises(InputError, match="system_model"):
            load_solution(tmp_path / "bad.npz")


@pytest.mark.parametrize("name", ["result-v3-own.npz", "result-v3-own.mat"])
def test_a_stored_file_of_format_3_opens_whole(name):
    stored = load_solution(FORMATS / name)
    assert (stored.model.objective, stored.model.unit, stored.model.channel) == ("level", "dB", "tilted")
    np.testing.assert_allclose(stored.rate, by_hand(stored), rtol=1e-5)
    assert verify(stored.problem, stored, continuous=True, **OWN)


def test_without_its_functions_a_result_is_never_verified(tilted):
    assert verify(tilted.problem, tilted, continuous=True, **OWN)
    for given, missing in (
        ({}, "--objective FILE.py:NAME --channel"),
        ({"objective": level}, "with --channel"),
    ):
        report = verify(tilted.problem, tilted, **given)
        assert not report and not report.faults and report.throughput.isnan().all()
        assert missing in str(report) and "every limit" not in str(report) and "bit" not in str(report)
    fast = replace(tilted, extra=tilted.extra | {"velocity_tilt": tilted.velocity_tilt + 0.6})
    assert verify(tilted.problem, fast).faults["panel tilt speed"] == [0, 2]
    assert verify(tilted.problem, replace(tilted, throughput=tilted.throughput + 1)).faults


def test_a_part_is_verified_under_the_numbers_of_its_links(tilted):
    assert verify(tilted.problem[2], tilted[2], first_link=2, **OWN)
    assert "reported rate" in verify(tilted.problem[2], tilted[2], **OWN).faults


def test_a_tiny_objective_is_checked_as_closely_as_any():
    problem = generate(1, **SMALL)
    solution = solve(problem, objective=lambda h: 1e-12 * power(h), **RANDOM)
    assert verify(problem, solution, objective=lambda h: 1e-12 * power(h))
    assert "reported rate" in verify(problem, solution, objective=lambda h: 1.01e-12 * power(h)).faults


@pytest.mark.parametrize("users", [None, 2])
def test_what_the_usual_rate_sends_must_reach_it(users):
    problem, key = generate(2, users=users, **SMALL), "precoder" if users else "covariance"
    solution = solve(problem, objective=power, **RANDOM)
    assert verify(problem, solution, objective=power)
    silent = {key: 0 * getattr(solution, key)} | ({"user_rate": 0 * solution.user_rate} if users else {})
    assert verify(problem, replace(solution, **silent), objective=power).faults == {f"reported {key}": [0, 1]}


@pytest.mark.parametrize(("objective", "fault"), [(Beam, "reported precoder"), (ScoredBeam, "reported rate")])
def test_a_beam_is_checked_up_to_its_phase_and_against_its_own_power_limit(objective, fault):
    problem = generate(2, 3, 1, **SMALL)
    solution = solve(problem, objective=objective, **RANDOM)
    assert solution.covariance is None and solution.precoder.shape == (2, 9, 3)

    def faults(precoder):
        return verify(problem, replace(solution, precoder=precoder), objective=objective).faults

    assert faults(solution.precoder * 1j) == {}
    assert fault in faults(0 * solution.precoder) and fault in faults(solution.precoder.flip(-1))
    assert "power" in faults(1.01 * solution.precoder)


def wider(tx, rx, channel):
    return torch.cat([channel, 0.5 * channel[..., :1]], -1)


def twice(tx, rx, channel):
    return torch.stack([channel, channel.conj()], 2)


@pytest.mark.parametrize(
    ("users", "own", "sent"),
    [
        (None, {"channel": wider}, {"covariance": (3, 3)}),
        (None, {"channel": lambda tx, rx, channel: wider(tx, rx, channel.mT).mT}, {"covariance": (2, 2)}),
        (2, {"channel": wider}, {"precoder": (2, 3, 2), "user_rate": (2,)}),
        (2, {"channel": twice, "objective": power}, {}),
    ],
)
def test_a_channel_may_have_more_rows_columns_or_axes(users, own, sent, tmp_path):
    problem = generate(2, users=users, **SMALL).replace(snr_db=[torch.nan, 10])
    solve_sharded(problem, tmp_path, shard_size=1, **RANDOM, **own)  # no link of shard 0 is valid
    solution = load_solution(tmp_path)
    found = {name: getattr(solution, name) for name in ("covariance", "precoder", "user_rate")}
    assert {name: value.shape[2:] for name, value in found.items() if value is not None} == sent
    assert verify(problem, solution, **own)


def test_a_result_with_an_extra_panel_is_a_warm_start(tilted):
    again = solve(tilted.problem, warm_start=tilted, max_iterations=0, **OWN, **TORCH)
    torch.testing.assert_close(again.position_tilt, tilted.position_tilt, atol=1e-6, rtol=0, equal_nan=True)
    pair = solve(
        tilted.problem, warm_start=(tilted.position_tx, tilted.position_rx), max_iterations=0, **OWN, **TORCH
    )
    assert pair.position_tilt[::2].abs().max() < 1e-6


def test_export_says_that_it_leaves_extra_panels_out(tilted, tmp_path):
    with pytest.warns(UserWarning, match="leaves out the motion of tilt"):
        export(tilted, tmp_path / "moves.csv")


def test_rates_and_channel_take_the_functions(tilted):
    plan = tilted.position_tx.double(), tilted.position_rx.double()
    found = rates(tilted.problem, *plan, position_tilt=tilted.position_tilt, **OWN)
    np.testing.assert_allclose(found, by_hand(tilted), rtol=1e-12)
    at_rest = ctfa_torch.channel(tilted.problem, *plan, channel=Tilted)[::2]
    torch.testing.assert_close(at_rest, np.exp(-0.2) * ctfa_torch.channel(tilted.problem, *plan)[::2])
    with pytest.raises(InputError, match="position_tlt is neither.*position_tilt"):
        rates(tilted.problem, *plan, position_tlt=0, **OWN)


def test_the_ceiling_needs_the_functions(tilted):
    with pytest.raises(InputError, match="--objective"):
        ceiling(tilted.problem, tilted)


def test_a_built_in_name_works_as_the_key_does():
    problem = generate(2, 3, 1, users=2, **SMALL)
    named, keyed = problem.replace(objective="max-min"), solve(problem, objective="max-min", **RANDOM)
    torch.testing.assert_close(tensors(keyed), tensors(solve(named, **RANDOM)), rtol=0, atol=0)
    assert keyed.problem.objective == "max-min" and verify(problem, keyed) and verify(named, keyed)
    assert not verify(problem, keyed, objective="rate")
    found = rates(named, keyed.position_tx.double(), keyed.position_rx.double())
    torch.testing.assert_close(found.float(), keyed.user_rate.amin(2))


def test_refine_is_differentiable_in_the_functions_own_parameters():
    problem = generate(1, 1, 1, seed=3, **SMALL)
    proposal = (start[:, None].expand(-1, 2, -1, -1) for start in (problem.start_tx, problem.start_rx))
    step = partial(refine, problem, *proposal, iterations=1, channel=Tilted)

    def end(weight):
        def objective(channel, position_tilt):
            return power(channel).log() - weight * position_tilt.square().sum((2, 3))

        return step(objective=objective, position_tilt=[[[[0, 0]], [[0.1, 0]]]]).position_tilt[0, -1, 0, 0]

    weight = torch.tensor(3.0, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(end(weight), weight)
    assert slope < 0 and slope.item() == pytest.approx((end(3.01) - end(2.99)).item() / 0.02, rel=0.05)


def test_a_rerun_needs_the_same_functions_and_constants(tmp_path):
    def weighted(weight):
        weights = {"power": torch.tensor(weight).expand(1)}
        return lambda channel: weights["power"] * power(channel)

    run = partial(solve_sharded, generate(2, **SMALL), tmp_path, scheme="fixed", **TORCH)
    run(objective=weighted(2))
    finished = []
    run(objective=weighted(2), progress=lambda links, total: finished.append(links))
    assert finished == [2]
    for other in weighted(3), lambda channel: 2 + power(channel), None:
        with pytest.raises(InputError, match="another run.*objective"):
            run(objective=other)


def test_progress_true_shows_a_bar(capsys):
    solve(generate(2, **SMALL), scheme="fixed", progress=True, **TORCH)
    assert "2 of 2 links done" in capsys.readouterr().err
