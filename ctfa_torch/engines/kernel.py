"""One build of csrc/kernel.cpp for one device, and the user's cache of such builds."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..core.scratch import scratch_folder
from .variant import Variant

SOURCES = Path(__file__).with_name("csrc")


class KernelError(RuntimeError):
    """The kernel cannot be built or run here, or gives wrong answers."""


class TraceError(KernelError):
    """A model cannot be traced, or its trace disagrees with it. `place` is the user's line, if known."""

    def __init__(self, reason: str, place: str = "") -> None:
        super().__init__(reason)
        self.place = place


class Program(NamedTuple):
    """All that a compiler is given."""

    name: str  # of its builds in the cache
    main: str  # the file to compile
    files: dict[str, bytes]  # that one, and those that it may include
    defines: list[str]  # as -DNAME=VALUE

    def fingerprint(self, *toolchain: object) -> str:
        """Of the program, and of all else that decides what it compiles to."""
        return hashlib.sha256(repr((toolchain, self)).encode()).hexdigest()[:16]

    def write(self, folder: Path) -> Path:
        """Put the files in a folder, and return the main one."""
        for name, text in self.files.items():
            (folder / name).write_bytes(text)
        return folder / self.main


class Work(NamedTuple):
    """The size of one call of an entry point."""

    rows: int
    pairs: int  # complex numbers of working memory for each lane
    steps: int = 0  # of each row's main loop, if the entry point can stop between them


class Kernel(ABC):
    def __init__(self, variant: Variant, program: Program) -> None:
        self.variant, self.program = variant, program

    @property
    @abstractmethod
    def path(self) -> Path:
        """Its place in the cache."""

    @abstractmethod
    def load(self) -> None:
        """Make it ready to launch, compiling it first if the cache lacks a sound copy."""

    @abstractmethod
    def launch(self, name: str, work: Work, arguments: list[Any]) -> None:
        """Run an entry point. `arguments` are the ctypes values that follow its `Memory` and its `Part`."""


def cache_folder() -> Path:
    if chosen := os.environ.get("CTFA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ctfa-torch"


@cache
def sources() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(SOURCES.glob("*.?pp"))}


def read_cached(path: Path) -> bytes | None:
    """What `cached` stored at `path`, if it is there and whole."""
    # Loading a cut-off library crashes the process, so each ends with its own digest.
    data = path.read_bytes() if path.exists() else b""
    return data[:-32] if data[-32:] == hashlib.sha256(data[:-32]).digest() else None


def cached(path: Path, build: Callable[[Path], bytes]) -> bytes:
    """The build at `path`. If there is none, `build` makes it, and gets an empty folder to work in."""
    if (data := read_cached(path)) is not None:
        return data
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(path.parent) as scratch:
        data, whole = build(scratch), scratch / "whole"
        whole.write_bytes(data + hashlib.sha256(data).digest())
        whole.replace(path)
    return data


def complaint(log: str) -> str:
    """The start of a compiler's first error."""
    lines = log.strip().splitlines()
    first = next((number for number, line in enumerate(lines) if "error" in line.lower()), 0)
    return " ".join(" ".join(lines[first:]).split())[:300]
