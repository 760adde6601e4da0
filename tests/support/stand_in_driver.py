"""NVIDIA's driver, replaced by the kernel's one-lane host build. It serves the simulated device.

NVRTC and the launcher are the real ones. It shows nothing about a GPU's rounding, speed or races.
"""

import ctypes
import os
import re
import subprocess
import threading
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import torch
from cuda.bindings.driver import CUdevice_attribute, CUresult

from ctfa_torch.engines import cuda_kernel, nvrtc
from ctfa_torch.engines.cuda_kernel import CudaKernel
from ctfa_torch.engines.kernel import cache_folder, cached
from ctfa_torch.engines.records import Memory, Part
from ctfa_torch.runtime.engine import forget_kernels
from support.simulated_device import ADDRESSES, DEVICE

HOST = Path(__file__).with_name("host_grid.cpp")
FLAGS = ["-O1", "-std=c++17", "-shared", "-fPIC", "-w", *os.environ.get("STAND_IN_FLAGS", "").split()]
OK, STREAM, CONTEXT = CUresult.CUDA_SUCCESS, 0x5EED, object()


def host_build(program):
    path = cache_folder() / f"{program.name}-host-{program.fingerprint(HOST.read_text(), FLAGS)}.so"

    def build(folder):
        program.write(folder)
        words = ["g++", *FLAGS, *program.defines, f"-I{folder}", HOST, "-o", folder / "host.so"]
        subprocess.run(words, check=True)
        return (folder / "host.so").read_bytes()

    cached(path, build)
    return ctypes.CDLL(str(path))


def parameter_sizes(ptx):
    """The bytes of each parameter of each entry point."""
    found = {}
    for name, parameters in re.findall(r"\.entry (\w+)\((.*?)\)", ptx, re.S):
        declared = re.findall(r"\.param .*?\.[bsuf](\d+) [^\[\n]*(?:\[(\d+)\])?", parameters)
        found[name] = [int(bits) // 8 * int(count or 1) for bits, count in declared]
    return found


def pointers(value):
    """The addresses in a ctypes argument."""
    if isinstance(value, ctypes.c_void_p):
        found = [value.value]
    else:
        fields = getattr(value, "fields", {})
        found = [getattr(value, name) for name, kind in fields.items() if kind is ctypes.c_void_p]
        found += (
            [getattr(value.tape, name) for name in ("code", "numbers", "per_link")]
            if "tape" in fields
            else []
        )
    return set(filter(None, found))


class Driver:
    """The functions of `cuda.bindings.driver` that the launcher calls, for a GPU too new for NVRTC.

    Such a GPU gets PTX, against which every launch is checked.
    """

    CUdevice_attribute = CUdevice_attribute

    def __init__(self, monkeypatch):
        self.launches, self.programs, self.thread = Counter(), {}, threading.local()
        self.capability, self.fault = (99, 0), lambda name, parameters: OK  # called after each launch
        self.multiprocessors, self.watchdog = 128, False
        self.log = []  # of each launch: its name, blocks, threads in a block, and seconds
        self.clock, self.step_seconds = 0.0, 0.0  # only launches take time: so long for each step of a row
        bindings, image, launch = nvrtc.bindings, nvrtc.image, CudaKernel.launch

        def noted_image(program, target):
            self.programs[made := image(program, target)] = program
            return made

        def noted_launch(kernel, name, work, arguments):
            self.arguments = arguments
            launch(kernel, name, work, arguments)

        monkeypatch.setattr(nvrtc, "bindings", lambda name: self if name == "driver" else bindings(name))
        monkeypatch.setattr(nvrtc, "image", noted_image)
        monkeypatch.setattr(CudaKernel, "launch", noted_launch)
        monkeypatch.setattr(cuda_kernel, "perf_counter", lambda: self.clock)
        streams = {DEVICE: SimpleNamespace(cuda_stream=STREAM)}
        monkeypatch.setattr(torch.cuda, "current_stream", streams.__getitem__)
        forget_kernels()

    @property
    def contexts(self):
        return vars(self.thread).setdefault("contexts", [])

    def cuInit(self, flags):
        return (OK,)

    def cuDeviceGet(self, index):
        return OK, index

    def cuDeviceGetAttribute(self, name, device):
        values = {
            "COMPUTE_CAPABILITY_MAJOR": self.capability[0],
            "COMPUTE_CAPABILITY_MINOR": self.capability[1],
            "MULTIPROCESSOR_COUNT": self.multiprocessors,
            "KERNEL_EXEC_TIMEOUT": int(self.watchdog),
        }
        return OK, values[name.name.removeprefix("CU_DEVICE_ATTRIBUTE_")]

    def cuStreamSynchronize(self, stream):
        assert self.contexts == [CONTEXT] and stream == STREAM
        self.clock = sum(seconds for *_, seconds in self.log)  # the host sees their time only when it waits
        return (OK,)

    def cuDevicePrimaryCtxRetain(self, device):
        return OK, CONTEXT

    def cuCtxPushCurrent(self, context):
        self.contexts.append(context)
        return (OK,)

    def cuCtxPopCurrent(self):
        return OK, self.contexts.pop()

    def cuModuleLoadData(self, image):
        assert self.contexts == [CONTEXT] and image.endswith(b"\0")
        return OK, (host_build(self.programs[image]), parameter_sizes(image.decode()))

    def cuModuleGetFunction(self, module, name):
        library, sizes = module
        return OK, (name.decode(), getattr(library, f"launch_{name.decode()}"), sizes[name.decode()])

    def cuLaunchKernel(self, function, *launch):
        name, run, sizes = function
        blocks, grid_y, grid_z, block, block_y, block_z, shared, stream, parameters, extra = launch
        assert self.contexts == [CONTEXT] and stream == STREAM
        assert (grid_y, grid_z, block_y, block_z, shared, extra) == (1, 1, 1, 1, 0, 0)
        assert 1 <= blocks < 2**31 and 1 <= block <= 1024
        assert list(map(ctypes.sizeof, [Memory, Part, *self.arguments])) == sizes and sum(sizes) <= 4096
        assert set().union(*map(pointers, self.arguments)) <= ADDRESSES, "a pointer to the host's memory"
        self.launches[name] += 1
        part = Part.from_address((ctypes.c_void_p * 2).from_address(parameters)[1])
        turns = -(-(part.end_row - part.first_row) // (blocks * block))
        seconds = turns * max(1, part.end_step - part.first_step) * self.step_seconds
        self.log.append((name, blocks, block, seconds))
        if self.watchdog and seconds > 2:
            return (CUresult.CUDA_ERROR_LAUNCH_TIMEOUT,)
        run(blocks, block, ctypes.c_void_p(parameters))
        return (self.fault(name, self.arguments),)
