"""A real GPU against the CPU. Skipped without CUDA."""

import pytest
import torch
from support.v2_cases import MODELS, random_v2

from ctfa_torch import generate, solve, verify
from ctfa_torch.core.settings import CHOICES
from ctfa_torch.model.eigen import hermitian_eigen
from ctfa_torch.runs.sharded import solve_sharded
from ctfa_torch.runs.sources import Generated

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


@pytest.fixture(params=["torch", "kernel"])
def on_both(request):
    """Solves on the GPU with one engine, and on the CPU with the same."""
    if request.param == "kernel":
        pytest.importorskip("cuda.bindings")
    return lambda problem, **options: [
        solve(problem, device=device, engine=request.param, **options) for device in ("cuda", "cpu")
    ]


def assert_sound(solution):
    """Recompute every limit and the throughput on the CPU."""
    settings = solution.settings
    checks = {"continuous": settings.method != "bcd-mm", "free_start": settings.scheme == "static"}
    assert verify(solution.problem, solution, **checks)


@pytest.mark.parametrize("qcqp", CHOICES["qcqp"])
def test_bcd_mm_takes_the_same_steps(on_both, qcqp):
    gpu, cpu = on_both(
        generate(4, steps=20), method="bcd-mm", warm_start="none", qcqp=qcqp, max_iterations=3, tolerance=0
    )
    torch.testing.assert_close(gpu.history, cpu.history, rtol=1e-4, atol=0)
    assert_sound(gpu)


# Rounding may send a link to another basin, so the searches are compared on their means.
@pytest.mark.parametrize("precision", CHOICES["precision"])
@pytest.mark.parametrize(("method", "antennas", "links"), [("fast", 2, 64), ("fast", 4, 32), ("best", 2, 16)])
def test_searches_reach_the_same_throughput(on_both, method, antennas, links, precision):
    gpu, cpu = on_both(generate(links, antennas, antennas), method=method, precision=precision)
    assert float(gpu.throughput.mean()) == pytest.approx(float(cpu.throughput.mean()), rel=5e-3)
    assert_sound(gpu)


@pytest.mark.parametrize("scheme", CHOICES["scheme"][1:])
def test_schemes_reach_the_same_throughput(on_both, scheme):
    gpu, cpu = on_both(generate(32), scheme=scheme)
    assert float(gpu.throughput.mean()) == pytest.approx(float(cpu.throughput.mean()), rel=1e-2)
    assert_sound(gpu)


def test_the_network_proposes_as_well(on_both):
    gpu, cpu = on_both(generate(64), method="bcd-mm", warm_start="learned", max_iterations=0)
    assert float(gpu.throughput.mean()) == pytest.approx(float(cpu.throughput.mean()), rel=5e-3)
    assert_sound(gpu)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_reaches_the_same_throughput(on_both, model):
    gpu, cpu = on_both(random_v2(1, 16, **MODELS[model]))
    assert float(gpu.throughput.mean()) == pytest.approx(float(cpu.throughput.mean()), rel=1e-2)
    assert_sound(gpu)


def test_results_stay_on_the_device_of_the_problem():
    assert solve(generate(2).to("cuda")).position_tx.is_cuda
    assert not solve(generate(2), device="cuda").position_tx.is_cuda


def test_eigenvectors_of_a_batch_too_large_for_cusolver_are_orthonormal():
    factor = torch.randn(100_000, 4, 4, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    matrix = factor @ factor.mH
    values, vectors = (value.cpu() for value in hermitian_eigen(matrix.cuda()))
    torch.testing.assert_close(values.sort().values, torch.linalg.eigvalsh(matrix), rtol=1e-4, atol=1e-4)
    assert (vectors.mH @ vectors - torch.eye(4)).abs().max() < 1e-4


def test_a_run_larger_than_its_share_of_memory_is_halved(tmp_path):
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(200e6 / torch.cuda.mem_get_info()[1])
    try:
        summary = solve_sharded(Generated(4096), tmp_path, device="cuda", shard_size=4096)
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)
    assert summary.gain > 0.3
