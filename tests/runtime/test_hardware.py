"""Chunks, out-of-memory retries and the choice of device."""

import pytest
import torch

from ctfa_torch import InputError, Settings, generate, solve
from ctfa_torch.runtime import hardware
from ctfa_torch.runtime import solve as runtime

QUICK = Settings(method="bcd-mm", qcqp="native", max_iterations=1, inner_iterations=1, device="cpu")


def exhaust_the_cpu():
    torch.empty(2**60, dtype=torch.uint8)


def exhaust_a_gpu():
    raise torch.OutOfMemoryError("CUDA out of memory")


def exhaust_python():
    bytearray(2**60)


def limit_chunks(monkeypatch, most, fail):
    """Make chunks of more than `most` links fail. Returns the sizes that are tried."""
    tried, run_constrained = [], runtime.run_constrained

    def limited(engine, *args):
        tried.append(len(engine.links))
        if len(engine.links) > most:
            fail()
        return run_constrained(engine, *args)

    monkeypatch.setattr(runtime, "run_constrained", limited)
    return tried


@pytest.mark.parametrize("fail", [exhaust_the_cpu, exhaust_a_gpu, exhaust_python])
def test_a_chunk_that_runs_out_of_memory_is_halved_once_for_all(monkeypatch, fail):
    problem = generate(12, steps=4, duration=1.0)
    wanted, tried = solve(problem, QUICK, warm_start="none"), limit_chunks(monkeypatch, 4, fail)
    found = solve(problem, QUICK, warm_start="none")
    assert tried == [12, 6, 3, 3, 3, 3]
    assert found.status == wanted.status
    torch.testing.assert_close(found.position_tx, wanted.position_tx, rtol=0, atol=1e-9)


def test_the_number_of_threads_changes_no_bit():
    problem, options = generate(301), {"warm_start": "learned", "device": "cpu"}
    one = solve(problem, **options)
    torch.set_num_threads(3)
    try:
        assert torch.equal(solve(problem, one.settings, **options).position_tx, one.position_tx)
    finally:
        torch.set_num_threads(1)


def test_one_link_that_does_not_fit_gets_a_remedy(monkeypatch):
    limit_chunks(monkeypatch, 0, exhaust_the_cpu)
    with pytest.raises(InputError, match="fewer steps"):
        solve(generate(3), QUICK)


def test_other_errors_are_not_retried(monkeypatch):
    tried = limit_chunks(monkeypatch, 0, lambda: torch.ones(2) + torch.ones(3))
    with pytest.raises(RuntimeError, match="size"):
        solve(generate(3), QUICK)
    assert tried == [3]


@pytest.mark.parametrize("larger", [{"steps": 1000}, {"paths": 64}, {"tx": 8, "rx": 8}])
def test_larger_links_get_smaller_chunks(larger):
    usual = hardware.chunk_size(generate(1), QUICK)
    assert 1 <= hardware.chunk_size(generate(1, **larger), QUICK) < usual / 3


@pytest.mark.parametrize("free", [0, 2**30, 80 * 2**30])
def test_chunks_on_cuda_follow_the_free_memory(monkeypatch, free):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (free, 80 * 2**30))
    problem, settings = generate(1), Settings(device="cuda")
    size = hardware.chunk_size(problem, settings)
    assert free / 4 < size * hardware.peak_bytes(problem, settings) <= free / 2 if free else size == 1


@pytest.mark.parametrize("method", ["fast", "best"])
def test_the_kernel_gets_a_link_for_each_thread_of_a_large_gpu(monkeypatch, method):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (24e9, 24e9))
    settings = Settings(method=method, device="cuda", engine="kernel")
    assert hardware.chunk_size(generate(1), settings) >= 128 * 128


def test_tf32_is_off_during_a_solve_and_restored_after():
    seen = set()
    torch.set_float32_matmul_precision("high")
    try:
        solve(
            generate(1),
            QUICK,
            max_iterations=0,
            progress=lambda _: seen.add(torch.backends.cuda.matmul.allow_tf32),
        )
        assert torch.backends.cuda.matmul.allow_tf32
    finally:
        torch.set_float32_matmul_precision("highest")
    assert seen == {False}


@pytest.mark.parametrize("device", ["cuda:99", "mps"] + ([] if torch.cuda.is_available() else ["cuda"]))
def test_a_missing_device_gets_a_remedy(device):
    with pytest.raises(InputError, match="cpu"):
        solve(generate(1), device=device)


def test_a_result_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(hardware, "host_memory", lambda: 2e6)
    with pytest.raises(InputError, match="sharded folder"):
        solve(generate(100), QUICK)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a GPU that does not work")
def test_a_gpu_that_is_listed_but_does_not_work_gets_a_remedy(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with pytest.warns(UserWarning, match="the GPU does not work"):
        assert solve(generate(1), scheme="fixed").settings.device == "cpu"
    with pytest.raises(InputError, match="does not work.*device cpu"):
        solve(generate(1), device="cuda")
