"""Why there is a C++ kernel: the rate and gradient of a 2×2 layout in eager torch, compiled torch and C++.

    taskset -c 0 python benchmarks/engines.py

`torch.compile` gets its best chance: real arithmetic, the batch axis last and a closed-form 2×2 solve.
Run it twice to see its start-up with a warm cache.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ctfa_torch import generate
from ctfa_torch.solvers.links import Links
from ctfa_torch.solvers.score import rates_and_gradients

LINKS, LAYOUTS = 256, 32


def real_rate(position: Tensor, waves: Tensor, gains: Tensor) -> Tensor:
    """bit/s/Hz, (n,), from positions (4, 2, n), waves (2, L, 2, n) and gains (2, L, n)."""
    phases = [waves[m // 2, :, 0] * position[m, 0] + waves[m // 2, :, 1] * position[m, 1] for m in range(4)]
    fields = [(phase.cos(), phase.sin()) for phase in phases]
    arriving = [(gains[0] * c - gains[1] * s, gains[0] * s + gains[1] * c) for c, s in fields[:2]]
    a, b, c, d = ((sum(fc * x + fs * y), sum(fc * y - fs * x)) for fc, fs in fields[2:] for x, y in arriving)
    trace = sum(x * x + y * y for x, y in (a, b, c, d))
    det = (a[0] * d[0] - a[1] * d[1] - b[0] * c[0] + b[1] * c[1]) ** 2
    det = det + (a[0] * d[1] + a[1] * d[0] - b[0] * c[1] - b[1] * c[0]) ** 2 + 1e-12
    strong, level = trace / 2 + (trace**2 / 4 - det).clamp_min(1e-12).sqrt(), (1 + trace / det) / 2
    return torch.where(level * det > strong, level**2 * det, 1 + strong).log() / math.log(2)


def measure(name: str, call: Callable[[], Tensor], expected: Tensor) -> None:
    began = time.perf_counter()
    error = (call().flatten().sort().values - expected.flatten().sort().values).abs().median()
    first, began = time.perf_counter() - began, time.perf_counter()
    for _ in range(50):
        call()
    each = (time.perf_counter() - began) / (50 * LINKS * LAYOUTS)
    print(
        f"{name:16}{1e9 * each:8.0f} ns a layout; first call {first:5.2f} s; gradients differ by {error:.0e}"
    )


def main() -> None:
    links = Links.of(generate(LINKS))
    position = 3 * torch.rand(LINKS, LAYOUTS, 4, 2, generator=torch.Generator().manual_seed(0))
    expected = rates_and_gradients(links, position.double())[1]
    for name, engine in ("eager torch", links), ("C++ kernel", replace(links, use_kernel=True)):
        measure(name, lambda engine=engine: rates_and_gradients(engine, position)[1], expected)
    per_link = torch.stack([links.waves_tx, links.waves_rx], 1), torch.view_as_real(links.response).mT
    inputs = position.flatten(0, 1), *(value.repeat_interleave(LAYOUTS, 0) for value in per_link)
    inputs = tuple(value.float().movedim(0, -1).contiguous() for value in inputs)
    compiled = torch.compile(torch.func.grad(lambda *values: real_rate(*values).sum()), dynamic=False)
    measure("torch.compile", lambda: compiled(*inputs), expected)


if __name__ == "__main__":
    main()
