"""A sweep's folder: its setup, and the finished parts that let it resume."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.version import __version__
from ..io.atomic import write_text
from ..io.limits import check_format_version, reading
from ..io.store.shards import is_sound
from ..runs.folder import check_same, claimed, release_of, write_part
from ..runs.sources import digest
from .sweep import Curve

FORMAT_VERSION = 1
SETUP = "sweep.json"

Span = tuple[int, int]  # the first link, and the one after the last


class Part(NamedTuple):
    """What one curve gave on B links at one point."""

    throughput: np.ndarray  # bit/Hz on the true channels, (B,); NaN for an invalid link
    iterations: np.ndarray  # (B,)
    status: np.ndarray  # index into `solution.STATUSES`, (B,)
    history: np.ndarray  # as in `Solution`, on the channels that the planner saw
    example: np.ndarray  # the first link's positions in wavelengths, (N + 1, M, 2)
    distance_moved: np.ndarray  # m, (B,). Parts from before format 3 lack it and the next
    net_throughput: np.ndarray  # `throughput` less the cost of motion, (B,)


class Folder:
    """The parts of one sweep. A part that is damaged, or from another sweep, counts as missing."""

    def __init__(self, path: Path, setup: dict[str, Any], version: str) -> None:
        self.path, self._fingerprint = path, digest([json.dumps(setup, sort_keys=True).encode()])
        self._began = version  # the release that began the sweep
        self._outdated: dict[tuple[int, Curve], list[Path]] = defaultdict(list)
        self._spans: dict[tuple[str, str], set[Span]] = defaultdict(set)
        for file in path.glob("parts/[0-9]*_*_*_*.npz"):
            if is_sound(file, self._stamp(file), check_data=True):
                point, curve, first, last = file.stem.split("_")
                self._spans[point, curve].add((int(first), int(last)))

    def gaps(self, point: int, curve: Curve, links: int) -> list[Span]:
        """The runs of links that are still to be solved."""
        edges = [0, *(edge for span in self._finished(point, curve) for edge in span), links]
        return [(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True) if first < last]

    def releases(self, point: int, curve: Curve) -> dict[Span, str]:
        """The release that made each of a curve's parts."""
        spans = sorted(self._spans[str(point), str(curve)])
        return {span: release_of(self._file(point, curve, span), self._began) for span in spans}

    def outdate(self, point: int, curve: Curve, span: Span) -> None:
        """Count a part as missing. Its file stays until the curve gets a new part."""
        self._spans[str(point), str(curve)].remove(span)
        self._outdated[point, curve].append(self._file(point, curve, span))

    def save(self, point: int, curve: Curve, span: Span, part: Part) -> None:
        file = self._file(point, curve, span)
        write_part(file, part._asdict(), self._stamp(file))
        for old in set(self._outdated.pop((point, curve), ())) - {file}:
            old.unlink(missing_ok=True)
        self._spans[str(point), str(curve)].add(span)

    def load(self, point: int, curve: Curve, key: str) -> list[np.ndarray]:
        """One field of `Part` from each of a curve's parts, in the order of their links."""
        found = []
        for span in self._finished(point, curve):
            with np.load(self._file(point, curve, span), allow_pickle=False) as file:
                found.append(file[key])
        return found

    def _finished(self, point: int, curve: Curve) -> list[Span]:
        apart: list[Span] = []
        for span in sorted(self._spans[str(point), str(curve)]):
            if not apart or span[0] >= apart[-1][1]:
                apart.append(span)
        return apart

    def _file(self, point: int, curve: Curve, span: Span) -> Path:
        return self.path / "parts" / f"{point}_{curve}_{span[0]}_{span[1]}.npz"

    def _stamp(self, file: Path) -> bytes:
        return f"{self._fingerprint} {file.stem}".encode()


@contextmanager
def opened(path: Path, setup: dict[str, Any]) -> Iterator[Folder]:
    """Be the only writer of the folder at `path`, which is new or holds this very sweep."""
    file = path / SETUP
    with claimed(path, SETUP, ["parts/*.npz"]) as begun:
        if not begun:
            record = {"format_version": FORMAT_VERSION, "version": __version__, "setup": setup}
            write_text(file, json.dumps(record, indent=1) + "\n")
        with reading(file):
            record = json.loads(file.read_bytes())
            check_format_version(file, record["format_version"], FORMAT_VERSION)
            check_same(path, record["setup"], json.loads(json.dumps(setup)))
            version = str(record["version"])
        yield Folder(path, record["setup"], version)  # its parts were stamped with that one
