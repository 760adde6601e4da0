"""The kernel on a CPU: a shared library that the machine's compiler, or the `compiler` extra's, builds."""

import ctypes
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import threading
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import torch

from .kernel import Kernel, KernelError, Program, Work, cache_folder, cached, complaint
from .records import Memory, Part

FLAGS = (
    "-O2 -std=c++17 -shared -fno-exceptions -fno-rtti -fno-math-errno -fno-signed-zeros -ffp-contract=fast"
)
# GCC can leave its stack misaligned for a vector move, which crashes: version 12 does in a copy with
# AVX-512, and MinGW in a spill. Each of these is given to a compiler that takes it, and costs no speed.
SAFEGUARDS = "-Wa,-muse-unaligned-vector-move", "-fno-tree-loop-distribute-patterns"
_WIDEST_PAIR = 128  # bytes, with 512-bit vectors
_working = threading.local()  # each thread's working memory, which is that of one group of lanes


class CpuKernel(Kernel):
    @cached_property
    def path(self) -> Path:
        return library_path(self.program)

    @cached_property
    def library(self) -> ctypes.CDLL:
        return load_library(self.program)

    def load(self) -> None:
        _ = self.library

    @property
    def vector_bits(self) -> int:
        bits = ctypes.c_int()
        self.library.vector_bits(ctypes.byref(bits))
        return bits.value

    def launch(self, name: str, work: Work, arguments: list[Any]) -> None:
        size = work.pairs * _WIDEST_PAIR
        if getattr(_working, "size", 0) < size:
            _working.room, _working.size = torch.empty(size, dtype=torch.uint8), size  # aligned to 64 bytes
        memory = Memory(first=_working.room.data_ptr(), size=size, used=0)
        whole = Part(first_row=0, end_row=work.rows, first_step=0, end_step=work.steps)
        getattr(self.library, name)(memory, whole, *arguments)


def library_path(program: Program) -> Path:
    suffix = ".dll" if sys.platform == "win32" else ".so"
    return cache_folder() / f"{program.name}-{program.fingerprint(_toolchain(*compiler()))}{suffix}"


def load_library(program: Program) -> ctypes.CDLL:
    """A program built for this machine, compiled first if the cache lacks it."""
    path = library_path(program)
    cached(path, lambda folder: build(program, folder / path.name, compiler(), _native()))
    return ctypes.CDLL(str(path))


def compiler() -> list[str]:
    """The command in CXX, or else the first of the machine's compilers and Zig's."""
    named = shlex.split(os.environ.get("CXX", ""), posix=os.name == "posix")
    for command in [named] if named else (["c++"], ["g++"], ["clang++"]):
        # On macOS these names exist without Apple's tools, and only offer to install them.
        if (found := shutil.which(command[0].strip('"'))) and (named or version(found)):
            return [found, *command[1:]]
    if not named and importlib.util.find_spec("ziglang"):
        return zig()
    raise KernelError("no C++ compiler was found")


def zig() -> list[str]:
    # As a C compiler, Zig does not first build the C++ library, which the kernel does not use.
    return [sys.executable, "-m", "ziglang", "cc", "-s", "-x", "c++"]


@cache
def version(*command: str) -> str:
    """The first line that a compiler says of itself, or nothing if it does not run."""
    done = _run(*command, "--version")
    return "" if done.returncode else done.stdout.partition("\n")[0]


def build(program: Program, out: Path, command: list[str], target: list[str]) -> bytes:
    """The library, compiled with the flags that choose a `target`. Its sources are put beside `out`."""
    safeguards = [flag for flag in SAFEGUARDS if _takes(command, flag, out.parent)]
    flags = *FLAGS.split(), *safeguards, *target, *program.defines
    done = _run(*command, *flags, program.write(out.parent), "-o", out)
    if done.returncode:
        raise KernelError(f"{command[0]} failed: {complaint(done.stderr)}")
    return out.read_bytes()


def _takes(command: list[str], flag: str, folder: Path) -> bool:
    (empty := folder / "empty.cpp").touch()
    return not _run(*command, "-Werror", flag, "-c", empty, "-o", folder / "empty.o").returncode


def _run(*words: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)


def _native() -> list[str]:
    tuned = "-mcpu=native" if platform.machine().lower() in ("arm64", "aarch64") else "-march=native"
    return [tuned] if sys.platform == "win32" else [tuned, "-fPIC"]


@cache
def _toolchain(*command: str) -> tuple[object, ...]:
    """The compiler and its flags, and the CPU too, since a cluster's nodes often share a home folder."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else [platform.processor()]
    features = next((line for line in lines if line.startswith(("flags", "Features"))), lines[0])
    return platform.machine(), features, command, version(*command), FLAGS, SAFEGUARDS, _native()
