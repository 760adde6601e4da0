"""Choose the engine of a solve, and make it ready."""

import hashlib
import logging
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch

from ..core.methods import METHODS
from ..core.problem import Problem
from ..core.settings import EngineName, Settings
from ..core.system_model import SystemModel
from ..core.version import __version__
from ..engines import nvrtc
from ..engines.compiled import KERNELS, kernel_for
from ..engines.kernel import Kernel, KernelError, TraceError
from ..engines.variant import Variant
from ..model.errors import InputError
from .self_check import check_kernel

_log = logging.getLogger(__name__)
_ready: set[tuple[Variant, torch.device]] = set()
_broken: dict[tuple[Variant, torch.device], str] = {}  # GPU builds that failed, which are not tried again


def choose_engine(problem: Problem, settings: Settings, links: int, model: SystemModel) -> EngineName:
    """`torch` or `kernel`, for a run of `links` links. The kernel is compiled here if it is chosen."""
    if settings.engine == "torch":
        return "torch"
    key = Variant.of_problem(problem, model), _indexed(settings.device)
    if key in _ready:
        return "kernel"
    if key in _broken and settings.engine == "auto":
        return "torch"
    small = links * problem.n_tx * problem.n_rx <= METHODS[settings.method].worth_compiling
    small = small and problem.coupling_tx is None and problem.coupling_rx is None  # slow as tensor operations
    small = small and not model.constraints  # which take several rounds
    try:
        if key in _broken:
            raise KernelError(_broken[key])
        if not _prepare(*key, only_cached=settings.engine == "auto" and small and key[0].has_network):
            return "torch"
    except (OSError, KernelError) as error:
        give_up_kernel(problem, settings, model, error)
        return "torch"
    _ready.add(key)
    return "kernel"


def give_up_kernel(problem: Problem, settings: Settings, model: SystemModel, error: Exception) -> None:
    """Warn that the torch engine takes over, or refuse if the caller asked for the kernel."""
    key = Variant.of_problem(problem, model), _indexed(settings.device)
    _ready.discard(key)
    if settings.device == "cpu":
        remedy = (
            "Install g++, clang++ or `pip install ctfa-torch[compiler]`, or set CTFA_CACHE to a folder that "
            "you can write."
        )
    else:
        _broken[key] = str(error)
        remedy = f"Run `{nvrtc.installation()}`. If that does not help, report what `ctfa doctor` prints."
    if settings.engine == "kernel":
        raise InputError(f"The kernel cannot be used: {error}. {remedy}") from None
    warnings.warn(
        f"Solving without the compiled kernel, which is much slower: {error}. {remedy}", stacklevel=2
    )


def give_up_trace(model: SystemModel, asked: EngineName, error: TraceError) -> None:
    """As `give_up_kernel`, for a model that the kernel cannot take."""
    cause = f"{error.place or _first_lines(model)}: {error}"
    if asked == "kernel":
        raise InputError(
            f"The kernel cannot run your model. {cause}. Mend that, or use the engine torch."
        ) from None
    warnings.warn(f"Solving on the torch engine, which is much slower. {cause}.", stacklevel=2)


def _first_lines(model: SystemModel) -> str:
    functions = [channel.matrix for channel in model.channels] + [each.function for each in model.constraints]
    if not model.has_rate:
        functions.append(model.objective.value)
    codes = [getattr(getattr(f, "forward", getattr(f, "func", f)), "__code__", None) for f in functions]
    places = [f"{code.co_filename}, line {code.co_firstlineno}" for code in codes if code]
    return " or ".join(places) or "Your function"


def forget_kernels() -> None:
    """Look at the cache, the compiler and the device anew."""
    _ready.clear()
    _broken.clear()
    KERNELS.clear()


def _prepare(variant: Variant, device: torch.device, only_cached: bool) -> bool:
    # Plans are scored in double precision, and the network runs in single.
    kernels = [kernel_for(variant._replace(double=double), device) for double in (True, False)]
    if not all(kernel.path.exists() for kernel in kernels):
        if only_cached and device.type == "cpu":
            return False
        _log.warning("Compiling the %d×%d kernel, once for this machine.", variant.n_tx, variant.n_rx)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda kernel: kernel.load(), kernels))
    if device.type == "cpu":
        _check_once(variant, device, kernels)
    else:  # the same build meets other cards and other drivers
        check_kernel(variant, device)
    return True


def _check_once(variant: Variant, device: torch.device, kernels: list[Kernel]) -> None:
    """Check these builds, unless a note in the cache says that the very same bytes have passed."""
    note = Path(f"{kernels[0].path}.checked")
    digests = (hashlib.sha256(kernel.path.read_bytes()).hexdigest() for kernel in kernels)
    passed = " ".join([__version__, *digests]).encode()
    with suppress(OSError):
        if note.read_bytes() == passed:
            return
    try:
        check_kernel(variant, device)
    except KernelError:
        for kernel in kernels:
            with suppress(OSError):  # Windows keeps a library that is loaded
                kernel.path.unlink()
        raise
    with suppress(OSError):  # a note that is missing or cut short only costs another check
        note.write_bytes(passed)


def _indexed(name: str) -> torch.device:
    """The device as its tensors name it."""
    return _device(f"cuda:{torch.cuda.current_device()}" if name == "cuda" else name)


_device = cache(torch.device)
