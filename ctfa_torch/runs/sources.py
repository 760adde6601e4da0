"""Where the links of a large run come from."""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from ..core import checks
from ..core.problem import Problem, arrays, shared
from ..io.home import expand_home
from ..io.read import count_links, read, read_quietly
from ..model.antennas.table import PatternTable
from ..model.errors import InputError
from ..model.keys import KEYS
from ..scenarios.rician import generate

_BLOCK = 4096  # links hashed at a time


class Source(Protocol):
    """Links that can be had a few at a time."""

    def __len__(self) -> int: ...

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        """A function that gives these links. It is sent to a worker, so it holds no more than it needs."""

    def describe(self) -> dict[str, Any]:
        """Plain JSON values that differ whenever the links do."""


class Generated:
    """The links of `generate(links, ...)`, drawn shard by shard where they are solved."""

    def __init__(self, links: int, tx: int = 2, rx: int = 2, *, first_link: int = 0, **options: Any) -> None:
        self._links, self._first = checks.count("links", links), first_link
        self._draw = partial(generate, tx=tx, rx=rx, **options)
        self._sample = self.part(0, 1)()

    def __len__(self) -> int:
        return self._links

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        return partial(self._draw, last - first, first_link=self._first + first)

    def describe(self) -> dict[str, Any]:
        arguments = generate.__kwdefaults__ | self._draw.keywords | {"first_link": self._first}  # type: ignore[operator]
        numbers: dict[str, Any] = {name: int(arguments[name]) for name in ("paths", "first_link")}
        numbers |= {"channel_seed": int(arguments["seed"]), "k_factor": float(arguments["k_factor"])}
        for name in "distance", "line_of_sight", "max_doppler", "delay_spread":
            if arguments[name] is not None and arguments[name] is not False:
                numbers[name] = np.asarray(arguments[name], float).ravel().tolist()
        given = [name for name in arrays(self._sample) if not KEYS[name].of_paths]
        # The arguments stand for the channels, whose last bits may differ from one CPU to another.
        return numbers | _describe([self._sample], given)


class GivenProblem:
    """The links of a problem in memory."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem.to("cpu")

    def __len__(self) -> int:
        return len(self._problem)

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        # A list of numbers makes a copy. A slice would take the whole problem's storage to the worker.
        whole = last - first == len(self)
        return partial(Problem.to, self._problem if whole else self._problem[range(first, last)], "cpu")

    def describe(self) -> dict[str, Any]:
        return _describe(_blocks(self))


class _Stored:
    """The links of an .npz file, read a few at a time by the driver."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self._path, self._options, self._state = path, options, self._stat(path)
        self._links = count_links(path, **options)

    def __len__(self) -> int:
        return self._links

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        # The first block has given the warnings, and a few links alone would give false ones.
        problem, _ = read_quietly(self._path, **self._options | {"select": slice(first, last)})
        if self._stat(self._path) != self._state:
            raise InputError(f"{self._path} changed while it was being solved. Run the command again.")
        return partial(Problem.to, problem, "cpu")

    def describe(self) -> dict[str, Any]:
        return _describe(_blocks(self))

    @staticmethod
    def _stat(path: Path) -> tuple[int, int]:
        return path.stat().st_size, path.stat().st_mtime_ns


def links_of(source: Source, first: int, last: int) -> Problem:
    return source.part(first, last)()


def read_source(path: str | os.PathLike, **options: Any) -> tuple[Source, str]:
    """As `io.read.read`, but a large plain .npz stays on disk, and is read shard by shard."""
    file = expand_home(path)
    in_order = options.get("select") is None and not (options.get("skip_blocked") or options.get("users"))
    if in_order and _has_random_access(file):
        stored = _Stored(file, options)
        if len(stored) > _BLOCK:
            _, line = read(path, **options | {"select": slice(_BLOCK)})
            return stored, f"{line} The rest are read as they are solved."
    problem, line = read(path, **options)
    return GivenProblem(problem), line


def _has_random_access(path: Path) -> bool:
    if path.suffix.lower() != ".npz" or not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            if not {"path_response.npy", "path_gains.npy"} & {*archive.namelist()}:
                return False  # a tracer's arrays are read whole
            return all(member.compress_type == zipfile.ZIP_STORED for member in archive.infolist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False  # the reader will say what is wrong


def digest(values: Iterable[Tensor | bytes]) -> str:
    """A short hash of these values, and of the tensors' shapes."""
    hashed = hashlib.sha256()
    for value in values:
        if isinstance(value, bytes):
            hashed.update(value)
        else:
            hashed.update(repr(tuple(value.shape)).encode())
            hashed.update(value.detach().cpu().resolve_conj().contiguous().numpy().data)
    return "#" + hashed.hexdigest()[:16]


def _blocks(source: Source) -> Iterator[Problem]:
    for first in range(0, len(source), _BLOCK):
        yield source.part(first, min(first + _BLOCK, len(source)))()


def _describe(blocks: Iterable[Problem], only: Collection[str] = ()) -> dict[str, Any]:
    """The shared limits, and a running hash of each array, or of `only` some, and of the names."""
    hashes: dict[str, str] = {}
    for block in blocks:
        for name in (*(only or arrays(block)), "names"):
            value = repr(block.names).encode() if name == "names" else getattr(block, name)
            hashes[name] = digest([hashes.get(name, "").encode(), value])
    for name, value in shared(block).items():
        if isinstance(value, PatternTable):
            hashes[name] = digest([json.dumps(value).encode()])
    return {"tx": block.n_tx, "rx": block.n_rx} | json.loads(json.dumps(shared(block))) | hashes
