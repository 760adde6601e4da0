"""Every method and scheme on the simulated device, against the CPU.

The device needs a process of its own, so pytest collects this file only when it is named, as
integration/test_simulated_device.py does.
"""

import copy

import pytest
import torch

from ctfa_torch import generate, solve
from ctfa_torch.core.links import Links, Plan
from ctfa_torch.core.settings import CHOICES
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.estimation.path_fit import Budget, fit_paths
from ctfa_torch.io.measurements.read import read_measurements
from ctfa_torch.io.options import ReadOptions
from ctfa_torch.io.store.model_file import load_model
from ctfa_torch.learn.features import Features
from ctfa_torch.solvers import tuning
from ctfa_torch.solvers.mm.bcd_mm import bcd_iteration
from ctfa_torch.solvers.mm.qcqp import Solver
from ctfa_torch.solvers.mm.qcqp.interior_point import Iterate
from ctfa_torch.training.losses import qcqp_loss, throughput_loss
from support.device_runs import measure
from support.measured_links import measure as measure_links
from support.simulated_device import DEVICE, simulate

PROBLEM = generate(3, steps=6, duration=1.0, seed=2)
SETTINGS = {"engine": "torch", "precision": "double", "warm_start": "none"}


@pytest.fixture
def small_search(monkeypatch):
    """Each operation costs 0.1 ms here, so search less. Every loop still runs."""
    small = tuning.Preset(0.45, tuning.Budget(2, 2, 1, 2, 2), 3, tuning.Budget(2, 2, 1, 2, 2), 4, 6)
    for name in "FAST", "BEST", "GUIDED", "GUIDED_FEW":
        monkeypatch.setattr(tuning, name, small)
    monkeypatch.setattr(tuning, "LAYOUTS", small.goals)


def compare(problem=PROBLEM, tolerance_of_plans=1e-9, **options):
    """Solve on the device and on the CPU. Returns the device's solution and its events in each iteration."""
    found, _, iterations = measure(problem, **SETTINGS | options)
    wanted = solve(problem, device="cpu", **SETTINGS | options)
    assert found.position_tx.device == found.covariance.device == DEVICE
    assert found.status == wanted.status
    for name in "position_tx", "position_rx", "throughput":
        pair = getattr(found, name).cpu(), getattr(wanted, name)
        torch.testing.assert_close(*pair, rtol=1e-7, atol=tolerance_of_plans, equal_nan=True)
    return wanted, iterations


@pytest.mark.parametrize(
    "bug",
    [
        lambda x: x + torch.ones(3),
        lambda x: torch.cat([x, torch.zeros(1)]),
        lambda x: torch.where(torch.ones(3) > 0, x, 0),
        lambda x: torch.ones(3)[x.long()],
        lambda x: x.index_select(0, torch.tensor([0])),
        lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
        lambda x: x.numpy(),
    ],
)
def test_the_device_catches_planted_bugs(bug):
    bug(torch.ones(3))
    with simulate(), pytest.raises((RuntimeError, TypeError)):
        bug(torch.ones(3, device=DEVICE))


@pytest.mark.parametrize(
    ("use", "waits", "uploads"),
    [
        (lambda x: (x * torch.tensor(2.0)).sum().clamp(0, 1), 0, 0),
        (lambda x: torch.linalg.cholesky_ex(x), 0, 0),
        (lambda x: bool(x.any()), 1, 0),
        (lambda x: x.tolist(), 1, 0),
        (lambda x: x[x > 0], 1, 0),
        (lambda x: torch.linalg.cholesky(x), 1, 0),
        (lambda x: torch.linalg.eigh(x), 1, 0),
        (lambda x: torch.ones(2).to(x), 0, 1),
        (lambda x: x[torch.tensor([1, 0])], 0, 1),
    ],
)
def test_the_device_counts_waits_and_uploads(use, waits, uploads):
    with simulate() as count:
        use(torch.eye(2, device=DEVICE))
    assert (count.waits.total(), count.uploads.total()) == (waits, uploads)


def test_fast_waits_once_an_iteration():
    solution, iterations = compare(max_iterations=3, inner_iterations=5, tolerance=1e-2)
    assert solution.gain > 0.05
    assert len(iterations) > 1 and all(events["waits"].total() <= 1 for events in iterations)


def test_a_cost_of_motion_adds_no_wait(small_search):
    solution, iterations = compare(PROBLEM.replace(motion_cost=[5, 10, 20]), max_iterations=2, tolerance=0)
    assert solution.gain > 0 and [events["waits"].total() for events in iterations] == [1, 1]


@pytest.mark.parametrize(
    "keys",
    [
        {"objective": "uplink"},
        {"objective": "zero-forcing"},
        {"objective": "min-power", "sinr_target_db": 10, "rx": 1},
        {"objective": "secrecy", "eavesdroppers": 1},
    ],
    ids=lambda keys: keys["objective"],
)
def test_the_built_in_objectives_stay_on_the_device(keys):
    problem = generate(2, 4, users=2, steps=4, duration=0.5, **keys)
    found, *_ = measure(problem, scheme="fixed", **SETTINGS)
    assert found.rate.device == DEVICE
    torch.testing.assert_close(found.rate.cpu(), solve(problem, scheme="fixed", **SETTINGS).rate)


def test_best_waits_once_an_iteration(small_search):
    _, iterations = compare(method="best", max_iterations=2, tolerance=0)
    assert [events["waits"].total() for events in iterations] == [1, 1]


def test_native_bcd_mm_waits_at_most_once_an_interior_point_iteration(monkeypatch):
    devices, advance = [], Iterate.advance

    def counted(self, *args):
        devices.append(self.state.device)
        return advance(self, *args)

    monkeypatch.setattr(Iterate, "advance", counted)
    solution, iterations = compare(method="bcd-mm", qcqp="native", max_iterations=1, inner_iterations=2)
    assert solution.gain > 0
    assert iterations[0]["waits"].total() <= devices.count(DEVICE)


def test_bcd_mm_goes_to_cvxpylayers_and_back():
    assert compare(method="bcd-mm", max_iterations=1, inner_iterations=1)[0].gain > 0


def test_gradients_come_back_through_cvxpylayers():
    def gradient(device):
        links = Links.of(PROBLEM.to(device))
        plan = Plan(*(value.clone().requires_grad_() for value in links.rest()))
        bcd_iteration(links, plan, Solver()).position.square().sum().backward()
        return plan.position.grad

    with simulate():
        found = gradient(DEVICE)
    wanted = gradient("cpu")
    assert found.device == DEVICE and wanted.abs().max() > 0
    torch.testing.assert_close(found.cpu(), wanted)


@pytest.mark.parametrize("scheme", CHOICES["scheme"][1:])
def test_schemes(small_search, scheme):
    compare(scheme=scheme, max_iterations=1)


def test_uneven_arrays_moving_starts_a_full_response_and_a_bad_link(small_search):
    problem = generate(3, 3, 1, paths=2, steps=6, duration=1.0)
    response = torch.ones(3, 2, 2) + torch.diag_embed(problem.path_response)
    response[1] = torch.nan
    problem = problem.replace(path_response=response, start_velocity_rx=[[0.01, 0.0]])
    solution, _ = compare(problem, max_iterations=1, end_at_rest=True)
    assert solution.status[1] == "invalid_input"


def test_a_warm_start_from_the_cpu(small_search):
    earlier = solve(PROBLEM, method="bcd-mm", qcqp="native", max_iterations=1)
    assert compare(warm_start=earlier, max_iterations=1)[0].gain > 0


def test_the_network_proposes(small_search):
    problem = generate(3, steps=20, seed=2)
    solution, _ = compare(problem, 1e-5, method="bcd-mm", warm_start="learned", max_iterations=0)
    assert solution.warm_start == "learned" and solution.gain > 0


def test_the_network_guides_fast_with_no_more_waits(small_search):
    solution, iterations = compare(generate(3, steps=20, seed=2), 1e-5, warm_start="auto", max_iterations=2)
    assert solution.warm_start == "learned" and solution.gain > 0
    assert [events["waits"].total() for events in iterations] == [1, 1]


@pytest.mark.parametrize("loss", [throughput_loss, qcqp_loss])
def test_the_network_trains(small_search, loss):
    def gradient(device):
        network = copy.deepcopy(load_model("learned").network).to(device).requires_grad_()
        loss(network, Features(TorchEngine(Links.of(generate(2, steps=20).to(device))))).backward()
        return torch.cat(
            [weight.grad.flatten() for weight in network.parameters() if weight.grad is not None]
        )

    with simulate():
        found = gradient(DEVICE)
    wanted = gradient("cpu")
    assert found.device == DEVICE and (found.cpu() - wanted).norm() < 1e-2 * wanted.norm()


@pytest.mark.parametrize("frequencies", [None, [7.4e9, 7.45e9, 7.5e9, 7.55e9]])
def test_paths_are_estimated(frequencies):
    keys = measure_links(generate(2, paths=2), 24, snr_db=30, frequencies=frequencies)
    found = read_measurements(keys, ReadOptions(), None)
    with simulate() as count:
        there = fit_paths(found, 0.04, most=Budget(3, 8), seed=0, device=DEVICE, progress=None)
    assert count.operations.total() > 100
    here = fit_paths(found, 0.04, most=Budget(3, 8), seed=0, device=torch.device("cpu"), progress=None)
    torch.testing.assert_close(there, here)
