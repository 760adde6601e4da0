"""Fit a solve to the machine: the device, the size of a chunk, and the threads."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import torch

from .errors import InputError
from .problem import Problem
from .settings import Settings

_CPU_SLOTS = 128 * 101 * 4  # antenna positions in a chunk whose tensors stay near the cache
_CVXPYLAYERS_LINKS = 8  # it solves rows one by one, so small chunks cost nothing and stop sooner


def choose_device(name: str, home: torch.device) -> torch.device:
    """The device to solve on. `auto` is the problem's own accelerator, else CUDA, else the CPU."""
    if name == "auto":
        # Apple's MPS has no double precision, which every check of a plan needs.
        return home if home.type != "cpu" else torch.device("cuda" if torch.cuda.is_available() else "cpu")
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda", home.type):
        raise InputError(f"device is {name!r}; give auto, cpu, cuda or cuda:N.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device is {name!r}, but torch {torch.__version__} finds {torch.cuda.device_count()} CUDA devices. "
            "Use the device cpu, or check the driver and that torch was built with CUDA."
        )
    return torch.device(name)


def chunk_size(problem: Problem, settings: Settings) -> int:
    """Links to solve together."""
    if settings.method == "bcd-mm" and settings.qcqp == "cvxpylayers":
        return _CVXPYLAYERS_LINKS
    return max(1, _CPU_SLOTS // ((problem.steps + 1) * (problem.n_tx + problem.n_rx)))


class Workers:
    """Runs a function on each chunk of a problem's links, and notes Ctrl-C."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.total, self.size = len(problem), chunk_size(problem, settings)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        # The kernel releases the interpreter lock. Tensor code uses torch's own threads instead.
        threaded = settings.engine == "kernel" and settings.method != "bcd-mm"
        self.threads = min(cores, torch.get_num_threads()) if threaded else 0
        self.lock, self.interrupted = threading.Lock(), False

    def run(self, work: Callable[[int, int], None]) -> None:
        """Call `work(first, last)` for each chunk. Halve a chunk that runs out of memory."""
        size = min(self.size, -(-self.total // max(self.threads, 1))) or 1
        chunks = [(first, min(first + size, self.total)) for first in range(0, self.total, size)]
        with self._catch_interrupt():
            if not self.threads:
                for chunk in chunks:
                    _halving(work, *chunk)
                return
            with _one_torch_thread(), ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(lambda chunk: _halving(work, *chunk), chunks))

    @contextmanager
    def _catch_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C asks the solvers to stop; a second one raises as usual."""
        usual = signal.default_int_handler
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) != usual
        ):
            yield
            return

        def note(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


def _halving(work: Callable[[int, int], None], first: int, last: int) -> None:
    try:
        return work(first, last)
    except (torch.OutOfMemoryError, MemoryError):
        if last - first == 1:
            raise InputError("One link does not fit in memory. Use fewer steps, paths or antennas.") from None
    # Outside the handler, whose traceback would keep the failed chunk's tensors alive.
    middle = (first + last) // 2
    _halving(work, first, middle)
    return _halving(work, middle, last)


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
