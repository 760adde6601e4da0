"""The network's proposals: invariances, feasibility, and the compiled counterpart."""

import numpy as np
import pytest
import torch
from support.oracles import held

from ctfa_torch import Problem, generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.core.problem import ANGLES
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.io.store.model_file import load_model, save_model
from ctfa_torch.learn.features import WAYPOINTS, Features, positions
from ctfa_torch.learn.fused import FusedPass
from ctfa_torch.learn.model import Model, range_of
from ctfa_torch.learn.network import Network
from ctfa_torch.learn.propose import PlainPass, Proposer
from ctfa_torch.training.draws import draw


@pytest.fixture(scope="module")
def network():
    return load_model("learned").network


def routes(network, problem):
    """Every route after two rounds. None is dropped, so that rounding cannot change which are compared."""
    return network(Features(TorchEngine(Links.of(problem))), ((32, 2),))[0].route


def with_paths(problem, index, scale=1):
    angles = {name: getattr(problem, name)[:, index] for name in ANGLES}
    return problem.replace(**angles, path_response=problem.path_response[:, index] * scale)


SAME_CHANNEL = {
    "paths in another order": lambda p: with_paths(p, [3, 0, 4, 2, 1]),
    "paths of no power": lambda p: with_paths(p, [0, 1, 2, 3, 4, 0, 1], torch.tensor([1, 1, 1, 1, 1, 0, 0])),
    "a common phase": lambda p: p.replace(path_response=p.path_response * np.exp(2.1j)),
    "a full response matrix": lambda p: p.replace(
        path_response=torch.diag_embed(p.path_response).roll(1, 1),
        theta_r=p.theta_r.roll(1, 1),
        phi_r=p.phi_r.roll(1, 1),
    ),
    "power moved into the SNR": lambda p: p.replace(path_response=p.path_response / 10, snr_db=30),
    "another number of steps": lambda p: p.replace(steps=1000),
    "another wavelength": lambda p: Problem(
        *(getattr(p, name) for name in (*ANGLES, "path_response")),
        start_tx=3,
        wavelength=0.004,
        max_speed=0.0016,
        max_acceleration=0.06,
    ),
}


@pytest.mark.parametrize("change", SAME_CHANNEL.values(), ids=SAME_CHANNEL)
def test_routes_are_indifferent_to(change, network):
    problem = generate(4, 3, 2, seed=1)
    torch.testing.assert_close(routes(network, change(problem)), routes(network, problem), atol=2e-3, rtol=0)


def test_routes_follow_the_order_of_the_antennas(network):
    problem = generate(4, 3, 2, seed=2)
    shuffled = routes(network, problem.replace(start_tx=problem.start_tx[:, [2, 0, 1]]))
    torch.testing.assert_close(shuffled, routes(network, problem)[:, :, [2, 0, 1, 3, 4]], atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    "change", [{"snr_db": -5}, {"max_speed": 0.008}, {"max_acceleration": 0.01}, {"min_distance": 0.01}]
)
def test_routes_depend_on(change, network):
    problem = generate(4, seed=3)
    assert (routes(network, problem.replace(**change)) - routes(network, problem)).abs().max() > 0.1


@pytest.mark.parametrize("movable", [(True, True), (False, True)])
@pytest.mark.parametrize("count", [1, 19])
def test_the_fused_pass_matches_torch(count, movable, network, kernel):
    links = held(Links.of(draw(count, 0, "test", 3, ((3, 2),))), movable)
    plain = PlainPass(TorchEngine(links), network, torch.float32)
    fused = FusedPass(CompiledEngine(links), network)
    state = plain.targets(20)
    torch.testing.assert_close(fused.targets(20), state, atol=5e-3, rtol=1e-3)
    for rounds in 0, 1:
        wanted, found = (each.revise(state, rounds) for each in (plain, fused))
        for exact, rough in zip(wanted, found, strict=True):  # the kernel searches in rough arithmetic
            assert (rough - exact).norm() <= 0.01 * exact.norm()
        state = wanted[0]
    assert bool(found[0][:, :, :WAYPOINTS, :3].any()) == movable[0]


def test_a_route_is_valued_by_its_throughput(network):
    links = Links.of(generate(8, seed=4, min_distance=0))
    features = Features(TorchEngine(links)).sampled(2)
    route = features.track(network.proposal(features)[:, :, :, :1])
    position = positions(links, route, torch.linspace(0, 5, 101, dtype=torch.float64))[:, 0]
    gain = features.engine.throughput(position) - features.engine.fixed_throughput
    torch.testing.assert_close(
        5 * (features.value(route)[0] * features.ripple).double(), gain, atol=0.3, rtol=0.02
    )


def test_the_gradient_of_the_value_matches_differences(network):
    features = Features(TorchEngine(Links.of(generate(8, seed=5))), torch.float64)
    route = features.track(network.proposal(features)[:, :, :, :2]).requires_grad_()
    nudge = 1e-6 * torch.randn(route.shape, generator=torch.Generator().manual_seed(0))
    (gradient,) = torch.autograd.grad(features.value(route).sum(), route)
    difference = (features.value(route + nudge) - features.value(route - nudge)) / 2
    torch.testing.assert_close((gradient * nudge).sum((0, 1, 2)), difference, atol=1e-9, rtol=1e-3)


HARD = {
    "packed": {"tx": 3, "region_side": 0.021},
    "one antenna": {"tx": 1, "rx": 1},
    "one path": {"paths": 1},
    "one step": {"steps": 1},
    "heavy motor": {"max_acceleration": 0.002},
    "quick motor": {"max_speed": 0.2, "steps": 200},
    "in motion": {"start_velocity_tx": [[0.0, 0.01], [0.0, -0.01]]},
    "faint": {"snr_db": -120},
    "loud": {"snr_db": 100},
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", HARD.values(), ids=HARD)
@pytest.mark.parametrize("wildness", [1, 100])
def test_an_untrained_network_proposes_feasible_plans(options, wildness, tmp_path):
    problem, network = generate(3, **options), Network(routes=4, seed=wildness)
    for weight in network.parameters():
        weight.data *= wildness
    save_model(Model(network, range_of([problem]), {}), tmp_path / "m.safetensors")
    solution = solve(problem, warm_start=tmp_path / "m.safetensors", max_iterations=0, engine="torch")
    still = solve(problem, scheme="fixed", engine="torch")
    assert verify(problem, solution, continuous=True)
    assert (solution.throughput >= still.throughput * (1 - 1e-9)).all()


def test_a_dead_link_stays_still_and_spoils_no_other(kernel):
    problem = generate(4, seed=6)
    dead = problem.replace(path_response=problem.path_response * torch.tensor([1, 0, 1, torch.nan])[:, None])
    sound, mixed = (
        solve(p, warm_start="learned", max_iterations=0, engine="kernel") for p in (problem, dead)
    )
    assert mixed.status[3] == "invalid_input" and not mixed.velocity_tx[1].any()
    torch.testing.assert_close(mixed.throughput[[0, 2]], sound.throughput[[0, 2]], rtol=1e-5, atol=0)


def test_the_network_runs_once_for_a_chunk():
    network, calls, links = Network(routes=2), [], Links.of(generate(2))
    network.optimiser.register_forward_hook(lambda *_: calls.append(1))
    proposer = Proposer(TorchEngine(links), network, halving=((2, 1),))
    times = torch.linspace(0, 5, 11, dtype=torch.float64)
    torch.testing.assert_close(proposer(times)[:, :, ::2], proposer(times[::2]))
    assert len(calls) == 1
