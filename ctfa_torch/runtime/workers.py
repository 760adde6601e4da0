"""Run the chunks of a solve: on threads, through Ctrl-C, and past a lack of memory."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import torch

from ..core.methods import METHODS
from ..core.torch_state import THREAD_COUNT
from ..engines import ENGINES
from ..engines.kernel import KernelError
from ..model.errors import InputError
from . import hardware
from .resolve import Setup

# What allocators say in a plain RuntimeError: torch's on Linux and Windows, C++'s, CUDA's and cuBLAS's.
_NO_MEMORY = ("can't allocate memory", "not enough memory", "bad_alloc", "out of memory", "ALLOC_FAILED")


def _keep_freed_memory() -> None:
    """Have glibc reuse a chunk's memory for the next, and not fault its pages in again: a tenth of a solve.

    It keeps up to twice the largest block under 32 MiB that has been freed. See mallopt(3).
    """
    np.empty(31 << 20, np.uint8)


class Workers:
    """Runs a function on each chunk of a problem's links, and notes Ctrl-C.

    Its `setup` changes to the torch engine if the kernel fails.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, problem, settings = setup, setup.problem, setup.settings
        self.total, self.size = len(problem), hardware.chunk_size(problem, settings)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threaded = (
            settings.device == "cpu" and ENGINES[settings.engine].threads and METHODS[settings.method].threads
        )
        self.threads = min(cores, torch.get_num_threads()) if threaded else 0
        self.lock, self.interrupted = threading.Lock(), False

    def run(self, work: Callable[[int, int], None]) -> None:
        """Call `work(first, last)` for each chunk. Halve a chunk that runs out of memory."""
        # Rounding can depend on a link's chunk, so the chunks must not depend on the number of threads.
        count = -(-self.total // self.size)
        if self.threads and self.total >= self.size / 2:
            count = min(self.total, count + count % 2)  # two threads then finish together
        chunks = [(n * self.total // count, (n + 1) * self.total // count) for n in range(count)]
        if count > 1:
            _keep_freed_memory()
        threads = min(self.threads, count)
        with self._catch_interrupt():
            if threads > 1:
                with ThreadPoolExecutor(threads) as pool, one_torch_thread(lambda: _start(pool, threads)):
                    list(pool.map(lambda chunk: self._halving(work, *chunk), chunks))
                return
            with one_torch_thread() if self.threads else nullcontext():
                for chunk in chunks:
                    self._halving(work, *chunk)

    def _halving(self, work: Callable[[int, int], None], first: int, last: int) -> None:
        if last - first <= self.size:
            tried = self.setup
            try:
                return work(first, last)
            except KernelError as error:
                with self.lock:
                    if self.setup is tried:  # and else another thread has already given up
                        self.setup = tried.without_kernel(error)
                return self._halving(work, first, last)
            except (MemoryError, RuntimeError) as error:
                if not _out_of_memory(error):
                    raise
            if last - first == 1:
                raise InputError("One link does not fit in memory. Use fewer steps, paths or antennas.")
            self.size = min(self.size, (last - first + 1) // 2)  # later chunks need not fail too
        # Outside the handler, whose traceback would keep the failed chunk's tensors alive.
        middle = (first + last) // 2
        self._halving(work, first, middle)
        return self._halving(work, middle, last)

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


def _out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or any(s in str(error) for s in _NO_MEMORY)


@contextmanager
def one_torch_thread(start_threads: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Keep torch to one thread in the caller, and in the threads of `start_threads`, but in no other.

    `set_num_threads` sets the caller's own count, and also the count that any thread takes for life when it
    first uses torch. So another thread puts the second back at once.
    """
    before = torch.get_num_threads()
    if before == 1:
        yield
        return
    try:
        with THREAD_COUNT:
            torch.set_num_threads(1)
            start_threads()
            helper = threading.Thread(target=torch.set_num_threads, args=[before])
            helper.start()
            helper.join()
        yield
    finally:
        with THREAD_COUNT:
            torch.set_num_threads(before)


def _start(pool: ThreadPoolExecutor, threads: int) -> None:
    """Have each thread of a pool take its count of torch threads now."""
    together = threading.Barrier(threads)  # so that no thread answers twice

    def take(_: int) -> None:
        torch.get_num_threads()
        together.wait()

    try:
        list(pool.map(take, range(threads)))
    finally:
        together.abort()
