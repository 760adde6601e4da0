"""Choose the engine of a solve, and make it ready."""

import logging
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

from ..core.errors import InputError
from ..core.methods import METHODS
from ..core.problem import Problem
from ..core.settings import EngineName, Settings
from ..engines.compiled import kernel_for
from ..engines.kernel import KernelError
from ..engines.variant import Variant
from .self_check import check_kernel

_log = logging.getLogger(__name__)
_ready: set[tuple[Variant, torch.device]] = set()
_broken: dict[tuple[Variant, torch.device], str] = {}  # GPU builds that failed, which are not tried again


def choose_engine(problem: Problem, settings: Settings, links: int) -> EngineName:
    """`torch` or `kernel`, for a run of `links` links. The kernel is compiled here if it is chosen."""
    if settings.engine == "torch":
        return "torch"
    key = Variant.of_problem(problem), _indexed(settings.device)
    if key in _ready:
        return "kernel"
    if key in _broken and settings.engine == "auto":
        return "torch"
    small = links * problem.n_tx * problem.n_rx <= METHODS[settings.method].worth_compiling
    try:
        if key in _broken:
            raise KernelError(_broken[key])
        if not _prepare(*key, only_cached=settings.engine == "auto" and small and key[0].has_network):
            return "torch"
    except (OSError, KernelError) as error:
        give_up_kernel(problem, settings, error)
        return "torch"
    _ready.add(key)
    return "kernel"


def give_up_kernel(problem: Problem, settings: Settings, error: Exception) -> None:
    """Warn that the torch engine takes over, or refuse if the caller asked for the kernel."""
    key = Variant.of_problem(problem), _indexed(settings.device)
    _ready.discard(key)
    if settings.device == "cpu":
        remedy = (
            "Install g++, clang++ or `pip install ctfa-torch[compiler]`, or set CTFA_CACHE to a folder that "
            "you can write."
        )
    else:
        _broken[key] = str(error)
        remedy = (
            "Run `pip install ctfa-torch[cuda]`. If that does not help, report what `ctfa doctor` prints."
        )
    if settings.engine == "kernel":
        raise InputError(f"The kernel cannot be used: {error}. {remedy}") from None
    warnings.warn(
        f"Solving without the compiled kernel, which is much slower: {error}. {remedy}", stacklevel=2
    )


def forget_kernels() -> None:
    """Look at the cache, the compiler and the device anew."""
    _ready.clear()
    _broken.clear()
    kernel_for.cache_clear()


def _prepare(variant: Variant, device: torch.device, only_cached: bool) -> bool:
    # Plans are scored in double precision, and the network runs in single.
    kernels = [kernel_for(variant._replace(double=double), device) for double in (True, False)]
    if new := not all(kernel.path.exists() for kernel in kernels):
        if only_cached and device.type == "cpu":
            return False
        _log.warning("Compiling the %d×%d kernel, once for this machine.", variant.n_tx, variant.n_rx)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda kernel: kernel.load(), kernels))
    try:
        if new or device.type != "cpu":  # a GPU's build may have been made on another machine
            check_kernel(variant, device)
    except KernelError:
        for kernel in kernels if device.type == "cpu" else []:
            kernel.path.unlink(missing_ok=True)
        raise
    return True


def _indexed(name: str) -> torch.device:
    """The device as its tensors name it."""
    return _device(f"cuda:{torch.cuda.current_device()}" if name == "cuda" else name)


_device = cache(torch.device)
