"""The kernel on an NVIDIA GPU: one thread for each row, on torch's stream and in torch's memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import addressof, c_void_p
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import torch

from . import nvrtc
from .kernel import Kernel, Program, Work
from .nvrtc import call
from .records import Memory, Part, Record
from .variant import Variant

BLOCK = 128  # threads; a block this small may use the most registers that a thread can have
MOST_WORKING_BYTES = 2**30  # of a launch; with fewer threads than rows, each takes several in turn
RESIDENT = 256  # threads that a multiprocessor surely runs at once, however many registers each takes
LAUNCH_SECONDS = 0.25  # what a launch aims at under a watchdog; that of Windows ends one after 2 s


class CudaKernel(Kernel):
    def __init__(self, variant: Variant, program: Program, device: torch.device) -> None:
        super().__init__(variant, program)
        self.device, self.driver = device, nvrtc.bindings("driver")
        call(self.driver.cuInit, 0)
        handle = call(self.driver.cuDeviceGet, device.index)

        def attribute(name: str) -> int:
            number = getattr(self.driver.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
            return call(self.driver.cuDeviceGetAttribute, number, handle)

        capability = 10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR")
        self.target = nvrtc.target_for(capability)
        self.multiprocessors = attribute("MULTIPROCESSOR_COUNT")
        self.has_watchdog = bool(attribute("KERNEL_EXEC_TIMEOUT"))
        self.context = call(self.driver.cuDevicePrimaryCtxRetain, handle)  # the one that torch uses

    @cached_property
    def path(self) -> Path:
        return nvrtc.image_path(self.program, self.target)

    @cached_property
    def functions(self) -> dict[str, Any]:
        image, driver = nvrtc.image(self.program, self.target), self.driver
        with self._current():
            module = call(driver.cuModuleLoadData, image)
            return {
                name: call(driver.cuModuleGetFunction, module, name.encode())
                for name in self.variant.entry_points
            }

    def load(self) -> None:
        _ = self.functions

    def launch(self, name: str, work: Work, arguments: list[Any]) -> None:
        size = work.pairs * (16 if self.variant.double else 8)
        most_threads = max(1, MOST_WORKING_BYTES // size)
        if self.has_watchdog:
            most_threads = min(most_threads, RESIDENT * self.multiprocessors)
        blocks, block = launch_shape(work.rows, most_threads, self.multiprocessors)
        # This may be freed before the kernel ends: torch hands it only to later work of the same stream.
        room = torch.empty(blocks * block * size, dtype=torch.uint8, device=self.device)
        memory = Memory(first=room.data_ptr(), size=size, used=0)
        function, stream = self.functions[name], torch.cuda.current_stream(self.device).cuda_stream
        with self._current():
            for part in self._parts(work, blocks * block, stream):
                values = memory, part, *arguments
                pointers = (c_void_p * len(values))(*map(addressof, values))
                shape = blocks, 1, 1, block, 1, 1
                call(self.driver.cuLaunchKernel, function, *shape, 0, stream, addressof(pointers), 0)

    def _parts(self, work: Work, threads: int, stream: int) -> Iterator[Record]:
        """Each launch of a call. How the work is cut changes no result.

        Under a watchdog a launch has one row a thread, and as many steps as the last one's time allows.
        """
        if not self.has_watchdog:
            yield Part(first_row=0, end_row=work.rows, first_step=0, end_step=work.steps)
            return
        for first_row in range(0, work.rows, threads):
            end_row, first_step, steps = min(first_row + threads, work.rows), 0, 1
            while True:
                end_step, began = min(first_step + steps, work.steps), perf_counter()
                yield Part(first_row=first_row, end_row=end_row, first_step=first_step, end_step=end_step)
                call(self.driver.cuStreamSynchronize, stream)
                if end_step == work.steps:
                    break
                seconds = max(perf_counter() - began, 1e-6)
                first_step, steps = end_step, max(1, int(steps * LAUNCH_SECONDS / seconds))

    @contextmanager
    def _current(self) -> Iterator[None]:
        """A thread may have no context yet, or that of another GPU."""
        call(self.driver.cuCtxPushCurrent, self.context)
        try:
            yield
        finally:
            self.driver.cuCtxPopCurrent()


def launch_shape(rows: int, most_threads: int, multiprocessors: int) -> tuple[int, int]:
    """The blocks, and the threads in each. Few rows get small blocks, so that no multiprocessor is idle."""
    each = max(1, min(rows, most_threads) // multiprocessors)
    block = min(BLOCK, 2 ** (each.bit_length() - 1))
    return max(1, min(-(-rows // block), most_threads // block)), block
