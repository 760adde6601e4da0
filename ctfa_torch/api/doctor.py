"""What will run on this machine, whether it is right, and how fast."""

import os
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

import torch

from ..core.problem import Problem
from ..core.settings import Settings
from ..core.version import __version__
from ..engines import cpu_kernel, nvrtc
from ..engines.compiled import kernel_program
from ..engines.kernel import KernelError, cache_folder
from ..engines.variant import Variant
from ..model.errors import InputError
from ..runtime import hardware
from ..runtime.resolve import resolve
from ..runtime.self_check import check_kernel
from ..runtime.workers import one_torch_thread
from ..scenarios.rician import generate
from .solve import solve
from .verify import verify

_CHECKED_LINKS = 32
_MOST_SHORTFALL = 0.01  # of the mean throughput; rounding may send a link to another basin
_TIMED_SECONDS, _MOST_TIMED_LINKS = 1.0, 2**17
_QCQP_SOLVERS = {
    "native": {"qcqp": "native"},
    "clarabel": {"qcqp": "cvxpylayers", "qcqp_solver": "clarabel"},
    "moreau": {"qcqp": "cvxpylayers", "qcqp_solver": "moreau"},
}


class Finding(NamedTuple):
    subject: str
    text: str
    good: bool = True


def examine(device: str, tx: int, rx: int) -> Iterator[Finding]:
    """Findings for links of this size, each as soon as it is known."""
    draw = partial(generate, tx=tx, rx=rx)
    problem = draw(_CHECKED_LINKS)
    device = str(hardware.choose_device(device, torch.device("cpu")))
    yield Finding("versions", f"ctfa-torch {__version__}, torch {torch.__version__}, {_installed('numpy')}")
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    yield Finding("machine", f"{system}, {os.cpu_count()} cores")
    yield Finding("device", _describe(device))
    yield _attempt("compiler", partial(_compiler, Variant(tx, rx)))
    yield Finding("cache", str(cache_folder()))
    with warnings.catch_warnings(record=True) as causes:
        warnings.simplefilter("always")
        settings = resolve(problem, Settings(device=device), _MOST_TIMED_LINKS)
    yield Finding("engine", " ".join([settings.engine, *(f"({c.message})" for c in causes)]), not causes)
    if settings.engine == "kernel":
        yield _attempt("kernel", partial(_kernel_errors, Variant(tx, rx), device))
    yield _attempt("plans", partial(_compare_plans, problem, settings))
    for name in _QCQP_SOLVERS:
        yield _attempt(f"QCQP {name}", partial(_qcqp, name, device))
    with one_torch_thread():
        core = _speed(draw, Settings(device="cpu"))
    yield Finding("one CPU core", f"{core:,.0f} {tx}×{rx} links/s")
    speed = _speed(draw, settings)
    yield Finding(
        "all cores" if device == "cpu" else device, f"{speed:,.0f} links/s, {speed / core:.1f} times that"
    )


def build_for(target: str, variant: Variant) -> list[Path]:
    """Compile the kernel for a GPU such as sm_80, in both precisions, and return the files."""
    number = target.removeprefix("sm_")
    if number == target or not number.isdecimal():
        raise InputError(f"build is {target!r}; give a compute capability such as sm_80, which is 8.0.")
    programs = [kernel_program(variant._replace(double=double)) for double in (False, True)]
    try:
        target = nvrtc.target_for(int(number))
        with ThreadPoolExecutor() as pool:
            list(pool.map(partial(nvrtc.image, target=target), programs))
    except KernelError as error:
        raise InputError(
            f"Cannot compile for {target}: {error}. It takes `{nvrtc.installation()}`."
        ) from None
    return [nvrtc.image_path(each, target) for each in programs]


def _attempt(subject: str, describe: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, describe())
    except Exception as error:  # whatever broke, the rest of the report is still wanted
        return Finding(subject, f"FAILED: {' '.join(str(error).split())[:300]}", False)


def _installed(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return ""


def _describe(device: str) -> str:
    if not device.startswith("cuda"):
        return device if torch.cuda.is_available() else f"{device}; torch finds no CUDA device"
    card = torch.cuda.get_device_properties(device)
    parts = [f"{device}: {card.name}", f"sm_{card.major}{card.minor}", f"{card.total_memory / 1e9:.0f} GB"]
    parts += [f"CUDA {torch.version.cuda}", _installed("cuda-bindings") or "no cuda-bindings"]
    with suppress(KernelError):  # the engine's line gives the cause
        parts.append(f"NVRTC {nvrtc.version()}")
    return ", ".join(parts)


def _compiler(variant: Variant) -> str:
    try:
        name = cpu_kernel.version(*cpu_kernel.compiler())
    except KernelError as error:
        return str(error)
    resolve(generate(1, variant.n_tx, variant.n_rx), Settings(device="cpu", engine="kernel"))
    return f"{name}; {cpu_kernel.CpuKernel(variant, kernel_program(variant)).vector_bits}-bit vectors"


def _kernel_errors(variant: Variant, device: str) -> str:
    single, double = check_kernel(variant, torch.empty(0, device=device).device).values()
    return f"agrees with tensor operations to {single:.0e} in single precision and {double:.0e} in double"


def _compare_plans(problem: Problem, settings: Settings) -> str:
    found, wanted = solve(problem, settings), solve(problem, device="cpu", engine="torch")
    share = float(found.throughput.mean() / wanted.throughput.mean())
    if not (checked := verify(problem, found, continuous=True)) or not share >= 1 - _MOST_SHORTFALL:
        raise RuntimeError(f"{share:.2%} of the reference's throughput; {checked}")
    return (
        f"{len(problem)} keep every limit, with {share:.2%} of the throughput of the torch engine on the CPU"
    )


def _qcqp(name: str, device: str) -> str:
    package = {"native": "torch", "clarabel": "cvxpylayers"}.get(name, name)
    if not _installed(package):
        return f"not installed; it takes `pip install {package}`"
    problem = generate(2, steps=20)
    rest = solve(problem, scheme="fixed", device="cpu", engine="torch")  # so that all gain is the QCQPs'
    options: dict = {"method": "mm", "max_iterations": 2, "engine": "torch"} | _QCQP_SOLVERS[name]
    found = solve(problem, device=device, warm_start=rest, **options)
    if not (verify(problem, found, continuous=True) and found.gain > 0.01):
        raise RuntimeError("its steps gain nothing, or break a limit")
    return f"works, through {_installed(package)}"


def _speed(draw: Callable[[int], Problem], settings: Settings) -> float:
    """Links a second, in a batch that takes long enough to time."""
    links = 64
    while True:
        problem, began = draw(links), time.perf_counter()
        solve(problem, settings)  # it ends with the plans on the CPU, so a GPU has finished
        seconds = time.perf_counter() - began
        full = 4 * links * hardware.result_bytes(problem, settings) > hardware.host_memory() / 4
        if (seconds > _TIMED_SECONDS and links > 64) or links >= _MOST_TIMED_LINKS or full:
            return links / seconds
        links *= 4 if seconds < _TIMED_SECONDS / 2 else 2
