"""Compile the kernel for an NVIDIA GPU. This needs NVRTC, but neither a GPU nor a driver."""

import os
import signal
import subprocess
import sys
from enum import IntEnum
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import torch

from .kernel import KernelError, Program, cache_folder, cached, complaint

# The source marks no function as the device's, and the CPU's build flushes subnormal numbers too.
_OPTIONS = "--std=c++17", "--device-as-default-execution-space", "--ftz=true"
_REFUSED = 65  # the exit code of a child that has said why it could not compile


@cache
def bindings(name: str) -> ModuleType:
    """`driver` or `nvrtc`, from NVIDIA's cuda-bindings."""
    try:
        return import_module(f"cuda.bindings.{name}")
    except ImportError:
        raise KernelError("cuda-bindings is not installed") from None


def call(function: Any, *arguments: Any) -> Any:
    """What a function of the bindings returns after its status: one value, or a tuple of any other number."""
    status: IntEnum
    try:
        status, *values = function(*arguments)
    except RuntimeError as error:  # its library is missing
        raise KernelError(str(error).partition("\n")[0].rstrip(".")) from None
    if status:
        raise KernelError(f"{function.__name__} gave {status.name}")
    return values[0] if len(values) == 1 else tuple(values)


def installation() -> str:
    """The command for this build of torch. The bindings look for an NVRTC of their own major version."""
    extra = "cuda12" if (torch.version.cuda or "").startswith("12.") else "cuda"
    return f"pip install ctfa-torch[{extra}]"


def version() -> str:
    return ".".join(map(str, call(bindings("nvrtc").nvrtcVersion)))


def target_for(capability: int) -> str:
    """Machine code for a GPU that NVRTC knows, such as sm_80. For a newer one, PTX for its driver."""
    known = call(bindings("nvrtc").nvrtcGetSupportedArchs)
    if capability < known[0]:
        raise KernelError(f"NVRTC {version()} compiles for sm_{known[0]} and later, not for sm_{capability}")
    return f"sm_{capability}" if capability in known else f"compute_{max(n for n in known if n < capability)}"


def image_path(program: Program, target: str) -> Path:
    return cache_folder() / f"{program.name}-{target}-{program.fingerprint(version(), _OPTIONS)}.gpu"


def image(program: Program, target: str) -> bytes:
    """What the driver loads, compiled first if the cache lacks it."""
    return cached(image_path(program, target), lambda folder: _build(program, target, folder))


def _build(program: Program, target: str, folder: Path) -> bytes:
    """Compile in a child process, since a crash of NVRTC would end this one."""
    (files := folder / "files").mkdir()
    out = folder / "image"
    # With our path and our imports, which include torch, the child finds the same NVRTC.
    code = f"import sys, {__name__} as nvrtc; nvrtc._run_as_child(*sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, program.write(files), out, target, *program.defines],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if not done.returncode:
        return out.read_bytes()
    last_words = done.stderr.strip().rpartition("\n")[2]
    if done.returncode == _REFUSED:
        raise KernelError(last_words)
    ending = signal.strsignal(-done.returncode) if done.returncode < 0 else f"exit code {done.returncode}"
    raise KernelError(f"NVRTC {version()} crashed ({ending}) {last_words[:300]}".strip())


def _run_as_child(main: str, out: str, target: str, *defines: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for NVRTC to return
    try:
        Path(out).write_bytes(_compile(Path(main), target, defines))
    except (KernelError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(_REFUSED)


def _compile(main: Path, target: str, defines: tuple[str, ...]) -> bytes:
    """The files beside `main` are its headers."""
    nvrtc = bindings("nvrtc")
    headers = {path.name.encode(): path.read_bytes() for path in sorted(main.parent.iterdir())}
    source = headers.pop(name := main.name.encode())
    program = call(nvrtc.nvrtcCreateProgram, source, name, len(headers), [*headers.values()], [*headers])

    def fetch(what: str) -> bytes:
        room = bytes(call(getattr(nvrtc, f"nvrtcGet{what}Size"), program))
        call(getattr(nvrtc, f"nvrtcGet{what}"), program, room)
        return room

    options = [word.encode() for word in (*_OPTIONS, f"--gpu-architecture={target}", *defines)]
    if (status := nvrtc.nvrtcCompileProgram(program, len(options), options)[0]) != 0:
        log = fetch("ProgramLog").rstrip(b"\0").decode(errors="replace")
        raise KernelError(f"NVRTC gave {status.name}: {complaint(log)}")
    return fetch("CUBIN" if target.startswith("sm_") else "PTX")
