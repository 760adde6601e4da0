"""The GPU engine's real launcher on the simulated device, against the CPU.

It needs a process of its own, so pytest collects this file only when it is named, as
integration/test_gpu_engine.py does.
"""

import ctypes
import warnings

import pytest
import torch
from reference.conftest import referee, shared  # noqa: F401

from ctfa_torch import InputError, Settings, ceiling, generate, save, solve, verify
from ctfa_torch.core.settings import CHOICES
from ctfa_torch.engines import compiled, cuda_kernel, nvrtc
from ctfa_torch.engines.kernel import sources
from ctfa_torch.runtime import hardware, tracing
from ctfa_torch.runtime.engine import forget_kernels
from ctfa_torch.solvers.search import layouts
from support.antennas import gimbals, tabulated, tilted
from support.model_kinds import MODELS, Case, shadowed
from support.simulated_device import DEVICE, simulate
from support.stand_in_driver import OK, CUresult, Driver
from support.v2_cases import random_v2

pytestmark = pytest.mark.filterwarnings("error:Solving without")
SMALL = generate(3, steps=20, seed=2)
QUICK = {"warm_start": "none", "starts": 8, "max_iterations": 1, "inner_iterations": 4}
EVERY_MODEL = {"users": 2, "near": True, "sight": True, "doppler": True, "subcarriers": 2, "start_rx": 1}


@pytest.fixture
def driver(monkeypatch):
    return Driver(monkeypatch)


def on_device(problem, **options):
    with simulate() as count:
        solution = solve(problem.to(DEVICE), **options)
        assert solution.position_tx.device == DEVICE
        assert verify(problem, solution, continuous=True, free_start=options.get("scheme") == "static")
    return solution, solution.throughput.inner, count


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_chunk_of_fast_needs_few_operations_and_matches_the_cpu(driver, antennas):
    problem = generate(128, antennas, antennas, seed=11)
    with simulate():
        solve(problem[:1].to(DEVICE))  # the check of a new build is made once in a process
        there = problem.to(DEVICE)
    driver.launches.clear()
    with simulate() as count:
        solution = solve(there)
    counts = count.operations.total(), driver.launches.total(), count.waits.total()
    share = float(solution.throughput.inner.mean() / solve(problem, engine="kernel").throughput.mean())
    print(f"operations, launches, waits: {counts}; uploads {count.uploads.total()}; share {share:.5f}")
    assert (solution.settings.engine, solution.warm_start) == ("kernel", "learned")
    assert counts[0] <= 2000 and 0 < counts[1] <= 100 and counts[2] <= 20
    assert share == pytest.approx(1, abs=1e-3)
    with simulate():
        assert verify(problem, solution, continuous=True)


def test_the_referee_accepts_its_plans(driver, tmp_path, referee):  # noqa: F811
    problem = generate(16, seed=12)
    with simulate():
        save(solve(problem.to(DEVICE)), tmp_path / "result.npz")
    result = referee.load(tmp_path / "result.npz")
    assert driver.launches and referee.faults(result, result, continuous=True) == []


def assert_as_on_the_cpu(problem, **options):
    solution, found, _ = on_device(problem, precision="double", **options)
    wanted = solve(problem, engine="kernel", precision="double", **options).throughput
    assert solution.settings.engine == "kernel"
    torch.testing.assert_close(found, wanted, rtol=1e-3, atol=0, equal_nan=True)


@pytest.mark.parametrize("scheme", CHOICES["scheme"])
def test_every_scheme(driver, scheme, monkeypatch):
    monkeypatch.setattr(layouts, "SINGLE_UP_TO", 0)  # in single precision, rounding chooses among equal peaks
    assert_as_on_the_cpu(SMALL, scheme=scheme, **QUICK)


@pytest.mark.parametrize("method", ["best", "mm"])
def test_other_methods(driver, method):
    assert_as_on_the_cpu(SMALL, method=method, qcqp="native", **QUICK)


def test_a_cost_of_motion_under_every_model(driver):
    assert_as_on_the_cpu(SMALL.replace(motion_cost=60), **QUICK)
    assert_as_on_the_cpu(random_v2(1, 2, region_tx=(0.2, 0), **EVERY_MODEL).replace(motion_cost=20), **QUICK)


def test_antennas_that_turn_and_couple(driver):
    keys = {"pattern_tx": tabulated(tilted, step=15), "pattern_rx": "3gpp", "coupling_tx": 0.05}
    assert_as_on_the_cpu(SMALL.replace(**keys, **gimbals("tx"), **gimbals("rx")), **QUICK)
    assert driver.launches["evolve"]


def test_the_ceiling(driver):
    problem = generate(1, steps=2, duration=0.5)
    with simulate():
        found = ceiling(problem.to(DEVICE))
    assert driver.launches["evolve"]
    torch.testing.assert_close(found.inner, ceiling(problem), rtol=1e-3, atol=0)


def test_every_model_at_once(driver):
    assert_as_on_the_cpu(random_v2(1, 2, region_tx=(0.2, 0), **EVERY_MODEL), **QUICK)


def assert_own_model_as_on_the_cpu(case):
    """On the smallest arrays of its kind, since each size takes a build of its own."""
    keys = case.keys | {"tx": 2, "steps": 20} | ({"users": 2} if "users" in case.keys else {"rx": 2})
    keys |= {"user_weights": [1, 2]} if "user_weights" in keys else {}
    problem, own = generate(3, **keys), {"objective": case.objective, "channel": case.channel}
    with simulate():
        solution = solve(problem.to(DEVICE), engine="kernel", **own, **QUICK)
        assert verify(problem, solution, continuous=True, **own)
    wanted = solve(problem, engine="kernel", **own, **QUICK)
    torch.testing.assert_close(solution.throughput.inner, wanted.throughput, rtol=3e-3, atol=0)
    assert wanted.gain > 0.01


@pytest.mark.parametrize("name", MODELS)
def test_a_model_of_the_users(driver, name):
    assert_own_model_as_on_the_cpu(MODELS[name])
    assert driver.launches["evolve"]


@pytest.mark.parametrize("objective", ["uplink", "zero-forcing", "max-min", "min-power", "secrecy"])
def test_every_objective(driver, objective):
    keys = {"min-power": {"sinr_target_db": 5}, "secrecy": {"eavesdroppers": 1}}.get(objective, {})
    assert_as_on_the_cpu(generate(3, 2, 1, users=2, steps=20, objective=objective, **keys), **QUICK)


def test_a_model_of_the_users_that_nvrtc_compiles(driver, monkeypatch):
    monkeypatch.setattr(tracing, "GPU_COMPILES_FROM", 0)
    with warnings.catch_warnings(action="error"):
        assert_own_model_as_on_the_cpu(Case({}, MODELS["water-filling by SVD"].objective, shadowed))
    assert any("model.hpp" in program.files for program in driver.programs.values())


def test_a_long_plan_with_a_bad_link_in_little_working_memory(driver, monkeypatch):
    problem = generate(5, steps=1000)
    response = problem.path_response.clone()
    response[1] = torch.nan
    monkeypatch.setattr(cuda_kernel, "MOST_WORKING_BYTES", 50_000)  # each thread then takes several rows
    assert_as_on_the_cpu(problem.replace(path_response=response), **QUICK)


def test_one_row_for_each_link_still_reaches_every_multiprocessor(driver):
    on_device(SMALL, **QUICK)
    driver.log.clear()
    on_device(generate(128, steps=20), **QUICK)
    assert min(blocks for _, blocks, *_ in driver.log) >= driver.multiprocessors


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        ({}, {"method": "best", "precision": "double"}),
        ({}, {"starts": 20_000}),
        ({"steps": 1000}, {}),
        ({"doppler": True}, {"method": "best"}),
        (EVERY_MODEL | {"subcarriers": 16}, {}),
    ],
)
def test_chunks_are_sized_for_what_a_link_takes(monkeypatch, keys, options):
    # The CPU's kernel takes the same tensors, and keeps its working memory out of the count.
    monkeypatch.setattr(compiled, "CudaKernel", lambda *build: compiled.CpuKernel(*build[:2]))
    forget_kernels()
    settings = Settings(engine="kernel", max_iterations=2, tolerance=0, **options)
    problem = random_v2(0, 4, **{"steps": 100} | keys)
    _, few, more = (on_device(problem[:links], settings=settings)[2].peak_bytes for links in (1, 2, 4))
    taken = (more - few) / 2
    assert taken <= hardware.peak_bytes(problem, settings) <= 3 * taken


CROWDED = generate(6, steps=20, seed=3, region_side=0.05)  # so that restoration takes several rounds


@pytest.mark.parametrize("problem", [CROWDED, random_v2(1, 2, **EVERY_MODEL)], ids=["crowded", "every model"])
def test_launches_stay_short_of_a_watchdog_and_give_the_same_bits(driver, problem, monkeypatch):
    options = {"max_iterations": 2, "inner_iterations": 30, "starts": 100}
    driver.step_seconds = 0.1
    whole = on_device(problem, **options)[0]
    assert {name for name, *_, seconds in driver.log if seconds > 2} >= {"ascend", "restore"}
    forget_kernels()
    driver.watchdog, driver.multiprocessors, driver.log = True, 2, []
    monkeypatch.setattr(cuda_kernel, "RESIDENT", 8)
    cut = on_device(problem, **options)[0]
    assert cut.settings.engine == "kernel" and max(seconds for *_, seconds in driver.log) <= 0.25
    for name in "position_tx", "position_rx", "throughput":
        assert torch.equal(getattr(cut, name).inner, getattr(whole, name).inner)


def assert_falls_back(cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        solution, found, _ = on_device(SMALL, precision="double", **QUICK)
    assert len(caught) == 1 and solution.settings.engine == "torch"
    torch.testing.assert_close(found, solve(SMALL, engine="torch", precision="double", **QUICK).throughput)
    with warnings.catch_warnings(action="error"):  # it warns only once
        on_device(SMALL, max_iterations=0, warm_start="none")
    with pytest.raises(InputError, match=cause):
        on_device(SMALL, engine="kernel")


def spoil(entry, output):
    """A fault: the first number of one output of one entry point is wrong."""

    def fault(name, arguments):
        if name == entry and arguments[output].value:
            ctypes.memset(arguments[output].value, 0x41, 8)
        return OK

    return fault


@pytest.mark.parametrize(
    ("entry", "output"),
    [("evaluate", -3), ("ascend", -2), ("evolve", -1), ("restore", -2), ("sample", -1), ("revise", -2)],
)
def test_a_wrong_kernel_is_caught_by_the_first_check(driver, entry, output):
    driver.fault = spoil(entry, output)
    assert_falls_back("differed from the CPU's")


def test_a_kernel_that_goes_wrong_later_is_caught_by_the_limits(driver):
    on_device(SMALL, **QUICK)

    def fault(name, arguments):  # the last velocity of the first link, which no rate depends on
        if name == "sample":
            rows, samples = arguments[0].count * arguments[1].value, arguments[5].value
            ctypes.c_double.from_address(arguments[-1].value + ((rows + 1) * samples - 1) * 64).value = 9
        return OK

    driver.fault = fault
    assert_falls_back("broke a limit")


@pytest.mark.parametrize("later", [False, True])
def test_a_failed_launch(driver, later):
    if later:
        on_device(SMALL, **QUICK)
    driver.fault = lambda *_: CUresult.CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES
    assert_falls_back("cuLaunchKernel gave CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")
    assert not driver.contexts


def test_a_failed_compile(driver, monkeypatch):
    monkeypatch.setitem(sources(), "kernel.cpp", b"#error planted")
    assert_falls_back("NVRTC gave NVRTC_ERROR_COMPILATION.*planted")


def test_a_compiler_that_crashes(driver, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(  # a new process runs this first
        "import ctypes\n"
        "from cuda.bindings import nvrtc\n"
        "nvrtc.nvrtcCompileProgram = lambda *_: ctypes.string_at(0)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("CTFA_CACHE", str(tmp_path / "cache"))
    assert_falls_back(rf"NVRTC {nvrtc.version()} crashed \(Segmentation fault\)")
    assert not list((tmp_path / "cache").iterdir())


def test_a_gpu_that_is_too_old(driver):
    driver.capability = 3, 5
    assert_falls_back(f"NVRTC {nvrtc.version()} compiles for")
