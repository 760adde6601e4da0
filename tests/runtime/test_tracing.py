"""Whole solves of models that are written in torch, in the kernel, and what happens to one that cannot be."""

import warnings

import numpy as np
import pytest
import torch
from support.model_kinds import MODELS, log_det
from support.traces import assert_agrees

from ctfa_torch import InputError, ceiling, generate, solve, verify
from ctfa_torch.engines import traced
from ctfa_torch.engines.tracer import source

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("error")]
SMALL = {"duration": 2, "steps": 10}
QUICK = {"starts": 30, "max_iterations": 2}


@pytest.fixture
def interpreted(monkeypatch):
    monkeypatch.setattr(source, "MOST_COST", 0)


def power(channel):
    return channel.abs().square().sum((-2, -1))


@pytest.mark.parametrize(
    "name", ["log det, 4×4", "mutual coupling", "outage over 12 draws", "shadowing, data by time"]
)
def test_the_kernel_finds_the_plans_of_the_torch_engine(name, interpreted):
    case, settings = MODELS[name], QUICK | {"keys": SMALL, "precision": "double", "warm_start": "none"}
    found, wanted = (case.solve(2, engine=engine, **settings) for engine in ("kernel", "torch"))
    assert found.settings.engine == "kernel" and found.gain > 0.02
    torch.testing.assert_close(found.throughput, wanted.throughput, atol=0, rtol=1e-5)
    assert verify(found.problem, found, objective=case.objective, channel=case.channel, continuous=True)


def test_a_function_sees_each_antennas_own_phase():
    """The usual rate does not depend on it, so the kernel leaves it out of that."""
    assert_agrees(lambda channel: channel.sum((-2, -1)).real, problem=generate(3, max_doppler=0.3))


def test_a_null_space_gets_its_true_gradient_which_autograd_lacks(interpreted):
    def by_svd(channel):
        beam = torch.linalg.svd(channel[:, :, :1])[2][:, :, 1].conj()
        return (channel[:, :, 1] * beam).sum(-1).abs().square().log1p()

    def by_determinant(channel):
        return (torch.linalg.det(channel).abs().square() / power(channel[:, :, :1])).log1p()

    problem, settings = generate(3, **SMALL), QUICK | {"precision": "double", "engine": "kernel"}
    found, wanted = (solve(problem, objective=each, **settings) for each in (by_svd, by_determinant))
    torch.testing.assert_close(found.throughput, wanted.throughput, atol=0, rtol=1e-5)


def test_a_captured_number_changes_the_plan_but_compiles_nothing(monkeypatch):
    built, load = [], traced.load_library
    monkeypatch.setattr(traced, "load_library", lambda program: built.append(program) or load(program))
    traced._stages.cache_clear()
    reached = []
    for weight, exponent, links in (0, 2.0, 2), (1, 1.0, 3), (900.0, 1.5, 2):
        goals = torch.full((links, 2), 0.05 + 0.001 * links, dtype=torch.float64)

        def pulled(channel, position_tx, links, weight=weight, exponent=exponent, goals=goals):
            away = (position_tx[:, :, 0] - goals[links, None]).norm(dim=-1)
            return power(channel).log() - weight * 10 * away**exponent

        found = solve(generate(links, **SMALL), objective=pulled, engine="kernel")
        reached.append(float((found.position_tx[:, -1, 0] - goals).norm(dim=-1).max()))
    assert len(built) == 1 and reached[2] < 1e-3 < reached[0]


def test_a_function_that_single_precision_cannot_hold_is_searched_in_double(interpreted):
    problem = generate(3, **SMALL)
    found = solve(problem, objective=lambda channel: (log_det(channel) + 1e9) - 1e9, engine="kernel")
    wanted = solve(problem, objective=log_det, engine="kernel")
    assert found.rate.dtype == torch.float32 and found.gain == pytest.approx(wanted.gain, rel=0.02)


def test_the_ceiling_gives_an_objective_the_time_of_each_sample(interpreted):
    def fading(channel, times):
        return 1 - times + 1e-6 * power(channel)

    found = ceiling(generate(1, duration=1, steps=5), objective=fading)
    torch.testing.assert_close(found[0], 1 - torch.arange(6).double() / 5, atol=1e-3, rtol=0)


class Reversed(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return x.clone()

    @staticmethod
    def backward(ctx, gradient):
        return 2 * gradient


def branching(channel):
    if power(channel).min() > 0:
        return power(channel).log()
    return power(channel)


def through_numpy(channel, links):
    return power(channel) * torch.from_numpy(np.arange(1.0, 9)[links.numpy()])[:, None]


def selecting(channel):
    return channel.abs()[channel.abs() >= 0].view(*channel.shape[:2], -1).sum(2)


def rare(channel):
    return power(channel).lgamma()


def across_slots(channel):
    return power(channel) + 0.01 * power(channel).mean()


def own_gradient(channel):
    return Reversed.apply(power(channel))


def noisy(channel):
    return power(channel) + torch.rand(channel.shape[:2])


@pytest.mark.parametrize(
    ("function", "below_def", "reason"),
    [
        (branching, 1, "`if power.*use torch.where"),
        (through_numpy, 1, "array or a list"),
        (selecting, 1, "in place of a mask"),
        (rare, 1, "no counterpart of lgamma"),
        (across_slots, 0, "other slots"),
        (own_gradient, 0, "autograd.Function"),
        (noisy, 0, "random numbers"),
    ],
)
def test_what_cannot_be_traced_runs_on_the_torch_engine_with_its_line_and_reason(function, below_def, reason):
    problem, line = generate(2, **SMALL), function.__code__.co_firstlineno + below_def
    solve(problem, engine="kernel", max_iterations=0)  # so that even so small a problem would take the kernel
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = solve(problem, objective=function, max_iterations=0)
    assert len(caught) == 1 and f"test_tracing.py, line {line}" in str(caught[0].message)
    assert found.settings.engine == "torch" and found.throughput.isfinite().all()
    with pytest.raises(InputError, match=f"line {line}.*{reason}"):
        solve(problem, objective=function, engine="kernel")


def test_a_trace_that_is_wrong_only_for_an_unchecked_link_gives_no_result(interpreted):
    """The tracer sees a Hermitian matrix on the links that it checks, and reads only half of it."""
    mixing = torch.eye(2, dtype=torch.complex128).repeat(8, 1, 1)
    mixing[7, 1, 0] = 3j

    def mixed(channel, links):
        return torch.linalg.slogdet(mixing[links, None] + 0.1 * channel @ channel.mH)[1]

    problem = generate(8, **SMALL)
    solve(problem, engine="kernel", max_iterations=0)
    with pytest.warns(UserWarning, match="along a plan, its trace gave other values"):
        found = solve(problem, objective=mixed, **QUICK)
    wanted = solve(problem, objective=mixed, engine="torch", **QUICK)
    assert found.settings.engine == "torch" and torch.equal(found.throughput, wanted.throughput)


def test_a_link_whose_data_is_not_finite_does_not_spoil_the_others(interpreted):
    gains = torch.tensor([torch.nan, 1, 1])
    found = solve(
        generate(3, **SMALL),
        objective=lambda channel, links: log_det(channel) * gains[links, None],
        engine="kernel",
    )
    assert found.status[0] == "failed" and (found.throughput[1:] > 1.05 * found.fixed_throughput[1:]).all()
