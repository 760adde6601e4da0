"""Plans under the caller's constraints, checked by evaluating those anew on the result."""

import signal

import pytest
import torch

import ctfa_torch
from ctfa_torch.model.objectives.capacity import Capacity
from ctfa_torch.model.objectives.sent import differentiable_sent

PROBLEM = ctfa_torch.generate(6, steps=30, seed=11)
AMPLITUDE = 10 ** (PROBLEM.snr_db[:, None, None, None] / 20)


def channel_of(solution):
    position = solution.position_tx.double(), solution.position_rx.double()
    return ctfa_torch.channel(solution.problem, *position) * AMPLITUDE


def leakage(channel):
    return channel[..., 0, 1].abs().square()


AT_START = leakage(channel_of(ctfa_torch.solve(PROBLEM, scheme="fixed")))[:, :1]


def quiet(channel, links):
    return 1.1 * AT_START[links] - leakage(channel)


def kept(solution):
    return (quiet(channel_of(solution), slice(None)) >= -1e-4 * AT_START).all(1)


@pytest.fixture(scope="module")
def planned():
    return ctfa_torch.solve(PROBLEM, constraints=quiet)


def test_the_plan_keeps_what_a_free_plan_breaks(planned):
    free = ctfa_torch.solve(PROBLEM)
    assert kept(planned).all() and kept(free).sum() <= 3
    assert set(planned.status) <= {"converged", "max_iterations"}
    assert planned.gain > 0.7 * free.gain
    assert ctfa_torch.verify(PROBLEM, planned, constraints=quiet)
    assert not ctfa_torch.verify(PROBLEM, free, constraints=quiet)


def test_throughput_and_history_have_no_penalty(planned):
    rate = Capacity().value(channel_of(planned))
    torch.testing.assert_close(planned.throughput, rate.sum(1) * PROBLEM.step, rtol=1e-5, atol=0)
    torch.testing.assert_close(planned.history[:, 0], planned.fixed_throughput)
    assert (planned.history.diff() >= 0).all()


def test_a_restart_loses_nothing(planned):
    again = ctfa_torch.solve(PROBLEM, constraints=quiet, warm_start=planned, seed=5, starts=1)
    assert kept(again).all() and (again.throughput >= planned.throughput - 1e-4).all()


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_it_stops_at_a_wall_in_any_unit(unit):
    """The best is to run to the wall and stay there."""
    problem = PROBLEM[:1]
    start, length = problem.start_rx[0, 0, 1], problem.wavelength

    def north(channel, position_rx):
        return (position_rx[:, :, 0, 1] - start) / length

    def wall(channel, position_rx):
        return unit * (0.2 - north(channel, position_rx))

    found = ctfa_torch.solve(problem, objective=north, constraints=[wall])
    assert found.rate.max() <= 0.2 + 1e-5 and found.rate[0, -5:].min() > 0.19


def test_a_constraint_may_ask_for_the_time_and_for_what_is_sent():
    def late(channel, position_tx, start_tx, times):
        moved = (position_tx - start_tx[:, None]).square().sum(-1) / PROBLEM.wavelength**2
        return (0.01 + 0.2 * times / times.new_tensor(PROBLEM.duration))[:, None] - moved

    def balanced(channel, sent, links):
        return most[links] - sent.diagonal(dim1=-2, dim2=-1).real

    def powers(solution):
        return solution.covariance.diagonal(dim1=-2, dim2=-1).real

    most = powers(ctfa_torch.solve(PROBLEM, scheme="fixed"))[:, :1].amax(2, keepdim=True).double() + 0.02
    found = ctfa_torch.solve(PROBLEM, constraints=(late, balanced))
    times = torch.linspace(0, PROBLEM.duration, 31)
    assert (late(None, found.position_tx, PROBLEM.start_tx, times) >= -1e-5).all()
    assert (powers(found) <= most + 1e-5).all() and (found.throughput > 1.01 * found.fixed_throughput).all()
    assert found.model.constraints == ("late", "balanced")


def test_links_that_cannot_say_so_and_spoil_no_other(planned):
    """Link 0 starts with twice too much leakage, and link 1 has no margin that is a number."""
    share = torch.tensor([0.5, torch.nan, 1.1, 1.1, 1.1, 1.1], dtype=torch.float64)[:, None]
    found = ctfa_torch.solve(PROBLEM, constraints=lambda h, links: (share * AT_START)[links] - leakage(h))
    assert found.status[:2] == ("constraints_unmet",) * 2 and "constraints_unmet" not in found.status[2:]
    assert (leakage(channel_of(found))[0, 10:] <= 0.5 * AT_START[0]).all()
    assert found.throughput.isfinite().all() and kept(found)[2:].all()
    torch.testing.assert_close(found.throughput[2:], planned.throughput[2:], rtol=0.01, atol=0)


def test_a_start_on_the_boundary_keeps_it():
    def no_louder(channel, links):
        return AT_START[links] * (1 - 1e-8) - leakage(channel)

    found = ctfa_torch.solve(PROBLEM, constraints=no_louder)
    assert "constraints_unmet" not in found.status and found.gain > 0.05
    assert ctfa_torch.verify(PROBLEM, found, constraints=no_louder)


def test_a_margin_that_is_always_zero_costs_nothing():
    def power(channel, sent):
        return 1 - sent.diagonal(dim1=-2, dim2=-1).real.sum(-1)

    found = ctfa_torch.solve(PROBLEM, constraints=power)
    assert "constraints_unmet" not in found.status and ctfa_torch.verify(PROBLEM, found, constraints=power)
    assert found.gain > 0.95 * ctfa_torch.solve(PROBLEM).gain


@pytest.mark.parametrize("settings", [{"scheme": "random"}, {"scheme": "dash"}])
def test_every_scheme_reports_the_truth(settings):
    found = ctfa_torch.solve(PROBLEM, constraints=quiet, max_iterations=3, **settings)
    assert [status != "constraints_unmet" for status in found.status] == kept(found).tolist()
    assert kept(found).all() != (settings == {"scheme": "random"})


def test_progress_ends_once_and_an_interrupt_keeps_the_constraints(planned, tmp_path):
    seen = []
    ctfa_torch.solve(
        PROBLEM, constraints=quiet, progress=lambda now: seen.append(now.iteration), logdir=tmp_path
    )
    assert [now.number for now in seen] == list(range(len(seen)))
    assert [now.running for now in seen].index(0) == len(seen) - 1
    torch.testing.assert_close(seen[-1].throughput, planned.throughput, rtol=1e-5, atol=0)

    def interrupt(now):
        if now.iteration.number == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(ctfa_torch.Interrupted) as stopped:
        ctfa_torch.solve(PROBLEM, constraints=quiet, progress=interrupt)
    assert "interrupted" in stopped.value.solution.status and kept(stopped.value.solution).all()


@pytest.mark.parametrize("shape, band", [((2, 2), False), ((2, 4), False), ((3, 3, 3), True)])
def test_the_covariance_has_the_gradient_of_water_filling(shape, band):
    random = torch.Generator().manual_seed(0)
    channel, move = torch.randn(2, 1, 12, *shape, dtype=torch.complex128, generator=random)
    channel[0, 0] = 2 * torch.eye(*shape[-2:])  # equal eigenvalues
    rate = Capacity(band)
    sent, change = torch.autograd.functional.jvp(lambda h: differentiable_sent(rate, h), channel, move)
    ahead, behind = (rate.transmit(channel + step * move)[1] for step in (1e-6, -1e-6))
    torch.testing.assert_close(sent, rate.transmit(channel)[1])
    torch.testing.assert_close(change, (ahead - behind) / 2e-6, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "constraint, said",
    [
        (3, "A constraint is 3"),
        (lambda h: leakage(h) < 1, "return real margins"),
        (lambda h: leakage(h).sum(), "keeps those two axes first"),
        (lambda h, target: leakage(h), "takes target"),
    ],
)
def test_a_wrong_constraint_is_refused(constraint, said):
    with pytest.raises(ctfa_torch.InputError, match=said):
        ctfa_torch.solve(PROBLEM, constraints=constraint)
