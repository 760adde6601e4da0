"""The compiled kernel against the torch engine, and machines where it cannot be built."""

from dataclasses import replace

import pytest
import torch
from support.oracles import held, random_problem
from support.v2_cases import MODELS, PANELS, random_v2

from ctfa_torch import InputError, generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.engines.cpu_kernel import CpuKernel
from ctfa_torch.engines.kernel import sources
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.engines.variant import Variant
from ctfa_torch.model.bound import Bound
from ctfa_torch.runtime import engine as choice
from ctfa_torch.solvers.admm.grid import layout, polyline, spline
from ctfa_torch.solvers.search.population import mutations
from ctfa_torch.solvers.tuning import Budget

PROBLEMS = {
    "default": generate(5, seed=1),
    "wide": random_problem(1, 5, 4, 1, max_acceleration=0.01, start_velocity_rx=[[0.005, 0]]),
    "tall": random_problem(2, 5, 1, 2, steps=12, snr_db=-10),
    "jacobi": generate(5, 4, 4, seed=2, snr_db=20),
    "large": generate(5, 9, 6, paths=12, seed=4),
    "unequal panels": generate(5, seed=3),
    "stage": random_v2(1, 5, **PANELS["stage"]),
    "one axis": random_v2(2, 5, **PANELS["one axis"]),
    "doppler": random_v2(3, 5, **MODELS["doppler"]),
    "everything": random_v2(4, 5, **MODELS["everything"]),
}


def step_sizes(engine):
    return torch.linspace(0.01, 0.02, len(engine.links.panels), dtype=torch.float64).repeat(5, 1)


def both(name, *shape, movable=(True, True)):
    links = held(Links.of(PROBLEMS[name]), movable)
    if name == "unequal panels":
        changes = {
            "region": (2.0, 2.5),
            "speed": Bound.of(0.1),
            "acceleration": Bound.of(0.2),
            "min_distance": 0.3,
        }
        links = replace(links, limits=links.limits.with_panels(lambda panel: changes if panel.first else {}))
    noise = torch.randn(5, *shape, *links.start.shape[1:], generator=torch.Generator().manual_seed(0))
    return TorchEngine(links), CompiledEngine(links), 0.5 * noise.double()


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-10), (torch.float32, 5e-3)])
def test_rates_gradients_and_covariances_agree(name, dtype, error):
    plain, compiled, position = both(name, 7)
    for call in "gradients", "transmit":
        pairs = getattr(compiled, call)(position.to(dtype)), getattr(plain, call)(position)
        for found, expected in zip(*pairs, strict=True):
            torch.testing.assert_close(found.to(expected.dtype), expected, atol=error, rtol=error)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("movable", [(True, True), (False, True)])
def test_admm_iterations_agree(name, movable):
    plain, compiled, goals = both(name, 2, 1, movable=movable)
    step_size, limits = step_sizes(plain), plain.links.limits
    for grid in layout(limits, limits.per_axis(lambda _: 1.0)), polyline(limits, 4), spline(limits, 14):
        results = []
        for engine in plain, compiled:
            first, _ = engine.ascend(grid, goals, step_size, 3)
            state = engine.new_state(first)
            second, value = engine.ascend(grid, first, step_size, 3, state)
            third, _ = engine.ascend(grid, second, step_size, 3, state)
            results.append((value, engine.score(grid, goals), *engine.restore(grid, third)))
        torch.testing.assert_close(*results, atol=1e-8, rtol=1e-8)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("name", ["default", "wide", "stage", "everything"])
def test_evolution_agrees(name):
    plain, compiled, goals = both(name, 5, 1)
    limits = plain.links.limits
    radii, route = limits.per_axis(lambda _: 0.6), spline(limits, 4)
    for grid, judge, points in (layout(limits, radii), polyline(limits, 3), 1), (route, None, len(route)):
        breeding = mutations(Budget(2, 3, 2, 4, 2), points, limits.panels, radii, 0)
        population = 0.3 * goals.expand(-1, -1, points, -1, -1)
        found = (e.evolve(grid, population, step_sizes(e), 2, breeding, judge) for e in (plain, compiled))
        torch.testing.assert_close(*found, atol=1e-7, rtol=1e-7)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(("start", "rtol"), [("none", 1e-10), ("learned", 1e-5)])
def test_both_engines_reach_the_same_plans(start, rtol):
    """The kernel runs the network in single precision, whatever it is asked."""
    problem, options = generate(3, seed=5), {"precision": "double", "warm_start": start}
    plain, compiled = (solve(problem, engine=engine, **options) for engine in ("torch", "kernel"))
    assert verify(problem, plain, continuous=True)
    torch.testing.assert_close(plain.throughput, compiled.throughput, atol=0, rtol=rtol)


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("CTFA_CACHE", str(tmp_path))
    choice.forget_kernels()
    yield tmp_path
    choice.forget_kernels()


def test_a_small_job_does_not_compile(cold):
    assert solve(generate(2), max_iterations=0).settings.engine == "torch"
    assert not list(cold.iterdir())


@pytest.mark.parametrize(
    ("compiler", "cause"), [("no-such-compiler", "no C\\+\\+ compiler"), ("false", "false failed")]
)
def test_a_machine_without_a_working_compiler_still_solves(cold, monkeypatch, compiler, cause):
    monkeypatch.setenv("CXX", compiler)
    problem = generate(100)
    with pytest.warns(UserWarning, match=cause):
        assert verify(problem, solve(problem, max_iterations=0))
    with pytest.raises(InputError, match=cause):
        solve(problem, engine="kernel")


@pytest.mark.usefixtures("kernel")
def test_a_damaged_library_is_rebuilt_once_for_any_batch_size(cold):
    path = CpuKernel(Variant(1, 1, double=True)).path
    path.write_bytes(b"\x7fELF cut short")
    solve(generate(1, 1, 1), engine="kernel", precision="double")
    built = {file: file.stat().st_mtime_ns for file in cold.iterdir()}
    choice.forget_kernels()
    assert solve(generate(37, 1, 1, paths=7, steps=30), precision="double").settings.engine == "kernel"
    assert len(built) == 2 and {file: file.stat().st_mtime_ns for file in cold.iterdir()} == built


@pytest.mark.usefixtures("kernel")
def test_a_build_that_computes_wrongly_is_neither_used_nor_kept(cold, monkeypatch):
    copied = cold / "csrc"
    copied.mkdir()
    for name, text in sources().items():
        (copied / name).write_bytes(text.replace(b"PI = 3.14159", b"PI = 2.14159"))
    monkeypatch.setattr("ctfa_torch.engines.cpu_kernel.SOURCES", copied)
    with pytest.warns(UserWarning, match="differed from the CPU's"):
        assert solve(generate(300, 1, 1), max_iterations=0).settings.engine == "torch"
    assert list(cold.iterdir()) == [copied]
