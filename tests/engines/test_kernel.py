"""The compiled kernel against the torch engine, and machines where it cannot be built."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest
import torch
from support.oracles import held, random_problem
from support.v2_cases import MODELS, PANELS, random_v2

from ctfa_torch import InputError, generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine, kernel_for, kernel_program
from ctfa_torch.engines.cpu_kernel import compiler
from ctfa_torch.engines.cuda_kernel import launch_shape
from ctfa_torch.engines.kernel import KernelError, cached, sources
from ctfa_torch.engines.records import Constants, Part
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.engines.variant import Variant
from ctfa_torch.model.bound import Bound
from ctfa_torch.runtime import engine as choice
from ctfa_torch.runtime.self_check import check_kernel
from ctfa_torch.solvers.admm.grid import layout, polyline, spline
from ctfa_torch.solvers.search.population import mutations
from ctfa_torch.solvers.tuning import Budget

CPU = torch.device("cpu")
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
    "motion cost": generate(5, seed=6, motion_cost=[5, 20, 40, 150, 400], region_rx=(0.12, 0.01)),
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
@pytest.mark.parametrize("name", ["default", "wide", "stage", "everything", "motion cost"])
def test_evolution_agrees(name):
    plain, compiled, goals = both(name, 5, 1)
    limits = plain.links.limits
    radii, route = limits.per_axis(lambda _: 0.6), spline(limits, 4)
    for grid, judge, points in (layout(limits, radii), polyline(limits, 3), 1), (route, None, len(route)):
        breeding = mutations(Budget(2, 3, 2, 4, 2), points, limits.panels, radii, 0, limits.charged)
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
    path = kernel_for(Variant(1, 1, double=True), CPU).path
    path.write_bytes(b"\x7fELF cut short")
    solve(generate(1, 1, 1), engine="kernel", precision="double")
    built = {file: file.stat().st_mtime_ns for file in cold.iterdir()}
    choice.forget_kernels()
    assert solve(generate(37, 1, 1, paths=7, steps=30), precision="double").settings.engine == "kernel"
    assert len(built) == 3 and {file: file.stat().st_mtime_ns for file in cold.iterdir()} == built


@pytest.mark.usefixtures("kernel")
def test_a_build_that_computes_wrongly_is_neither_used_nor_kept(cold, monkeypatch):
    monkeypatch.setitem(sources(), "lanes.hpp", sources()["lanes.hpp"].replace(b"PI = 3.14", b"PI = 2.14"))
    with pytest.warns(UserWarning, match="differed from the CPU's"):
        assert solve(generate(300, 1, 1), max_iterations=0).settings.engine == "torch"
    assert not list(cold.iterdir())


@pytest.fixture
def unchecked(kernel, request):
    """A cache with the 2×2 builds, as a process left it that ended before it had checked them."""
    builds = [kernel_for(Variant(2, 2, double=double), CPU) for double in (False, True)]
    for build in builds:
        build.load()
    paths = [build.path for build in builds]
    folder = request.getfixturevalue("cold")
    return [Path(shutil.copy(path, folder)) for path in paths]


def test_a_cached_build_is_trusted_only_once_it_has_passed_its_check(unchecked, monkeypatch):
    def checks_of_a_new_process(error=None):
        made = []

        def check(*arguments):
            made.append(arguments)
            if error:
                raise error

        monkeypatch.setattr(choice, "check_kernel", check)
        choice.forget_kernels()
        assert solve(generate(1), scheme="fixed").settings.engine == "kernel"
        return len(made)

    for error in KeyboardInterrupt, MemoryError:
        with pytest.raises(error):
            checks_of_a_new_process(error)
    assert [checks_of_a_new_process(), checks_of_a_new_process()] == [1, 0]
    other_build = unchecked[0].read_bytes() + b"!"
    unchecked[0].unlink()
    cached(unchecked[0], lambda _: other_build)
    assert [checks_of_a_new_process(), checks_of_a_new_process()] == [1, 0]


def test_a_wrong_build_that_cannot_be_deleted_is_never_trusted(unchecked, monkeypatch):
    def denied(*_, **__):
        raise PermissionError("in use")

    values = CompiledEngine.values
    monkeypatch.setattr(CompiledEngine, "values", lambda *arguments: 2 * values(*arguments))
    monkeypatch.setattr(Path, "unlink", denied)
    for _ in range(2):
        choice.forget_kernels()
        with pytest.warns(UserWarning, match="differed from the CPU's"):
            assert solve(generate(1), scheme="fixed").settings.engine == "torch"


def without_doppler(links):
    doppler = getattr(links.channel, "doppler", None)
    return links if doppler is None else replace(links, channel=replace(links.channel, doppler=0 * doppler))


def without_spacing_on_rails(links):
    limits = links.limits.with_panels(lambda panel: {} if panel.rail is None else {"min_distance": 0.0})
    return replace(links, limits=limits)


def with_a_full_response_transposed(links):
    response = links.channel.response
    return (
        links if response.ndim < 3 else replace(links, channel=replace(links.channel, response=response.mT))
    )


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    "misread", [without_doppler, without_spacing_on_rails, with_a_full_response_transposed]
)
def test_the_check_finds_a_fault_that_only_some_problems_meet(misread, monkeypatch):
    monkeypatch.setattr(
        "ctfa_torch.runtime.self_check.CompiledEngine", lambda links: CompiledEngine(misread(links))
    )
    with pytest.raises(KernelError, match="differed from the CPU's"):
        check_kernel(Variant(2, 2), CPU)


def test_a_cache_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` takes the denial for a name that is in use, and tries others without end."""
    tried = []

    def denied(path, *_, **__):
        if Path(path) != tmp_path:
            tried.append(path)
            assert len(tried) < 10
            raise PermissionError(path)

    class WindowsOs:
        name = "nt"
        __getattr__ = staticmethod(lambda name: getattr(os, name))

    monkeypatch.setattr(os, "mkdir", denied)
    monkeypatch.setattr(tempfile, "_os", WindowsOs())
    with pytest.raises(PermissionError):
        cached(tmp_path / "build", lambda _: b"")


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("links.hpp", "*doppler, *delay", "*delay, *doppler", "Links::delay"),
        ("links.hpp", "int free_x,", "float free_x; int", "Panel::free_x"),
        ("admm.hpp", "rate_margin, rounding;", "rate_margin, rounding, more;", "only_the_fields"),
        ("network.hpp", "warning, crowding", "crowding, warning", "Constants::crowding"),
    ],
)
def test_a_struct_that_differs_from_its_record_does_not_compile(file, old, new, named, tmp_path):
    program = kernel_program(Variant(2, 2))
    program.files[file] = program.files[file].replace(old.encode(), new.encode())
    command = *compiler(), "-std=c++17", "-c", "-o", tmp_path / "out", *program.defines
    done = subprocess.run([*command, program.write(tmp_path)], capture_output=True, text=True)
    assert done.returncode and named in done.stderr


@pytest.mark.parametrize("multiprocessors", [1, 20, 128, 132])
def test_a_launch_reaches_every_multiprocessor_and_keeps_to_its_memory(multiprocessors):
    for rows, most_threads in product([1, 127, 512, 5000, 10**6], [1, 100, 3000, 10**7]):
        blocks, block = launch_shape(rows, most_threads, multiprocessors)
        threads = min(rows, most_threads)
        assert blocks >= min(threads, multiprocessors) and 1 <= block <= 128
        assert threads - block < blocks * block <= min(most_threads, rows + block - 1)


def test_a_record_takes_exactly_its_fields():
    with pytest.raises(TypeError, match="end_step, last_step"):
        Part(first_row=0, end_row=1, first_step=0, last_step=1)
    with pytest.raises(TypeError, match="strides takes 5"):
        Constants(**dict.fromkeys(Constants.fields, 0) | {"strides": [1, 2]})
