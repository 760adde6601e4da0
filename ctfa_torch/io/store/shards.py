"""Read a sharded result: a folder of `manifest.json` and one file for each run of links."""

import csv
import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from ...core.model_info import USUAL, ModelInfo
from ...core.problem import arrays, full_response
from ...core.solution import OF_MOTION_COST, OF_USERS, Solution, as_fields, lengthened, tensors
from ...model.errors import InputError
from ..atomic import atomic_path
from ..formats.text import csv_safe
from ..home import expand_home
from ..limits import check_format_version
from .files import read_solution
from .problem_file import MODEL

FORMAT_VERSION = 1
MANIFEST, SAMPLE, TABLE = "manifest.json", "sample.npz", "summary.csv"
_FORMAT = "ctfa-torch shards"
_REMEDY = "Run the command that made the folder again; it solves only what is missing or damaged."


@dataclass(frozen=True)
class Manifest:
    """What a folder holds when it is complete. It is written once, before the first shard."""

    links: int
    shard_size: int
    summary_only: bool
    source: dict[str, Any]  # the arguments of drawn links, or hashes of given ones
    settings: dict[str, Any]
    warm_start: str
    version: str  # of the release that began the run; each shard names its own

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]

    @property
    def shards(self) -> range:
        return range(-(-self.links // self.shard_size))

    def span(self, shard: int) -> tuple[int, int]:
        """The first link of a shard, and the one after its last."""
        return shard * self.shard_size, min((shard + 1) * self.shard_size, self.links)

    def stamp(self, shard: int) -> bytes:
        """The zip comment that ties a file to its place in this run."""
        return f"{self.fingerprint} {shard}".encode()

    def missing(self, folder: Path) -> list[int]:
        """The shards that a folder lacks, or holds damaged."""
        files = [(shard, shard_name(shard)) for shard in self.shards] + [(0, SAMPLE)] * self.summary_only
        return sorted({n for n, name in files if not is_sound(folder / name, self.stamp(n), True)})

    def to_json(self) -> str:
        head = {"format": _FORMAT, "format_version": FORMAT_VERSION, "fingerprint": self.fingerprint}
        return json.dumps(head | asdict(self), indent=2) + "\n"

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder} has no {MANIFEST}; give a result file, or a folder that solve wrote.")
        with suppress(OSError, TypeError, KeyError, AttributeError, UnicodeError, json.JSONDecodeError):
            values = json.loads(path.read_bytes())
            kind, version, fingerprint = map(values.pop, ("format", "format_version", "fingerprint"))
            check_format_version(path, version, FORMAT_VERSION)
            if kind == _FORMAT and (manifest := cls(**values)).fingerprint == fingerprint:
                return manifest
        raise InputError(f"{path} is damaged or was edited. Restore it, or solve again into a new folder.")


class _Columns(NamedTuple):
    throughput: np.ndarray
    fixed_throughput: np.ndarray
    iterations: np.ndarray
    status: np.ndarray
    names: np.ndarray  # empty text where links have no names


class Summary(_Columns):
    """One value for each link, (B,), as NumPy arrays. The fields are those of `Solution`, as is `model`.

    `with_cost` holds `distance_moved` and `net_throughput`, if the problem has a `motion_cost`.
    """

    model: ModelInfo = USUAL  # no field, so that a summary still unpacks into five
    with_cost: Mapping[str, np.ndarray] = MappingProxyType({})

    @classmethod
    def of(cls, solution: Solution) -> Self:
        numbers = (getattr(solution, name).cpu().numpy() for name in cls._fields[:3])
        texts = map(np.array, (solution.status, solution.problem.names or [""] * len(solution)))
        names = () if solution.problem.motion_cost is None else OF_MOTION_COST
        with_cost = {name: getattr(solution, name).cpu().numpy() for name in names}
        return cls.labelled([*numbers, *texts], solution.model, with_cost)

    @classmethod
    def labelled(
        cls, columns: Iterable[np.ndarray], model: ModelInfo, with_cost: Mapping[str, np.ndarray]
    ) -> Self:
        summary = cls(*columns)
        summary.model, summary.with_cost = model, with_cost
        return summary

    @property
    def gain(self) -> float:
        return self.model.gain(self.throughput, self.fixed_throughput)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {**self._asdict(), **self.with_cost}
        return arrays | ({} if self.model == USUAL else {MODEL: np.array(self.model.to_json())})

    def write_table(self, path: Path) -> None:
        labels = (
            {} if self.model.is_rate else {"objective": self.model.objective, "unit": self.model.total_unit}
        )
        cells = [csv_safe(text) for text in labels.values()]
        with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            usual = "link", "name", "status", "iterations", "throughput", "fixed_throughput"
            table.writerow([*usual, *self.with_cost, *labels])
            for link, (throughput, fixed, iterations, status, name) in enumerate(zip(*self, strict=True)):
                more = (values[link] for values in self.with_cost.values())
                table.writerow([link, csv_safe(name), status, iterations, throughput, fixed, *more, *cells])


def shard_name(shard: int) -> str:
    return f"shard-{shard:06d}.npz"


def is_sound(path: Path, stamp: bytes, check_data: bool = False) -> bool:
    """Whether a file is there and belongs there. `check_data` also tests every checksum in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == stamp and not (check_data and archive.testzip())
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False


def load_solution(path: str | os.PathLike) -> Solution:
    """The solution in a result file or a sharded result folder, with its problem, on the CPU."""
    path = expand_home(path)
    return load_links(path) if path.is_dir() else read_solution(path)


def iter_solutions(path: str | os.PathLike) -> Iterator[Solution]:
    """Yield the shards of a folder in the order of their links, or the one solution in a file."""
    path = expand_home(path)
    if not path.is_dir():
        yield read_solution(path)
        return
    for shard in _with_plans(path).shards:
        yield _load_shard(path, shard)


def load_links(folder: str | os.PathLike, first: int = 0, last: int | None = None) -> Solution:
    """Links `first` to `last` of a folder as one solution. Reads only the shards that hold them."""
    folder = expand_home(folder)
    manifest = _with_plans(folder)
    last, size = manifest.links if last is None else last, manifest.shard_size
    if not 0 <= first < last <= manifest.links:
        raise InputError(f"{folder} holds links 0 to {manifest.links - 1}, and not {first} to {last - 1}.")
    shards = range(first // size, -(-last // size))
    return join([_load_shard(folder, n)[max(first - n * size, 0) : last - n * size] for n in shards])


def load_summary(path: str | os.PathLike) -> Summary:
    """Each link's throughput and status, from a result file or any sharded folder."""
    path = expand_home(path)
    if not path.is_dir():
        return Summary.of(read_solution(path))
    parts = [_shard_summary(path / shard_name(shard)) for shard in _complete(path).shards]
    with_cost = {
        name: np.concatenate([part.with_cost[name] for part in parts]) for name in parts[0].with_cost
    }
    return Summary.labelled(map(np.concatenate, zip(*parts, strict=True)), _joined_model(parts), with_cost)


def sample_of(path: str | os.PathLike) -> Path | None:
    """The result file with the first few plans of a summary-only folder. `None` for any other path."""
    path = expand_home(path)
    return path / SAMPLE if path.is_dir() and Manifest.read(path).summary_only else None


def join(parts: Sequence[Solution]) -> Solution:
    """Solutions of links that share their limits and settings, as one."""
    head, longest = parts[0], max(part.history.shape[1] for part in parts)
    parts = [replace(part, history=lengthened(part.history, longest)) for part in parts]
    problems = [part.problem for part in parts]
    if len({problem.path_response.ndim for problem in problems}) > 1:  # only some are diagonal
        problems = [problem.replace(path_response=full_response(problem)) for problem in problems]
    links: dict[str, Any] = {n: torch.cat([getattr(p, n) for p in problems]) for n in arrays(problems[0])}
    if head.problem.names is not None:
        links["names"] = [name for part in parts for name in part.problem.names or ()]
    valid = next((part for part in parts if _has_plans(part)), head)
    columns = [tensors(part if _has_plans(part) else _without_plans(part, valid)) for part in parts]
    joined = as_fields({name: torch.cat([each[name] for each in columns]) for name in tensors(valid)})
    return replace(
        head,
        problem=head.problem.replace(**links),
        status=tuple(status for part in parts for status in part.status),
        seconds=sum(part.seconds for part in parts),
        model=_joined_model(parts),
        **joined,
    )


def _has_plans(part: Solution | Summary) -> bool:
    return any(status != "invalid_input" for status in part.status)


def _without_plans(part: Solution, like: Solution) -> Solution:
    """A part of invalid links never called its objective, and so never learnt the shape of what is sent."""
    sent = {name: getattr(like, name) for name in ("covariance", *OF_USERS)}
    blank: dict[str, Any] = {
        name: None if value is None else value.new_full((len(part), *value.shape[1:]), torch.nan)
        for name, value in sent.items()
    }
    return replace(part, **blank)


def _joined_model(parts: Sequence[Solution | Summary]) -> ModelInfo:
    """An objective that leaves it open is signed if it is so in any part."""
    model = next((part.model for part in parts if _has_plans(part)), parts[0].model)
    return replace(model, signed=any(part.model.signed for part in parts))


def _complete(folder: Path) -> Manifest:
    manifest = Manifest.read(folder)
    for shard in manifest.shards:
        if not is_sound(folder / shard_name(shard), manifest.stamp(shard)):
            raise InputError(
                f"{folder} is not complete: {shard_name(shard)} is missing or damaged. {_REMEDY}"
            )
    return manifest


def _with_plans(folder: Path) -> Manifest:
    manifest = _complete(folder)
    if manifest.summary_only:
        raise InputError(
            f"{folder} holds only a summary of each link. The first few plans are in {folder / SAMPLE}; "
            "for all of them, solve again without --summary-only."
        )
    return manifest


def _load_shard(folder: Path, shard: int) -> Solution:
    try:
        return read_solution(folder / shard_name(shard))
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None


def _shard_summary(path: Path) -> Summary:
    try:
        with np.load(path, allow_pickle=False) as file:
            values = [file[name] for name in Summary._fields[:-1]]
            values.append(file["names"] if "names" in file else np.full(len(values[0]), ""))
            model = ModelInfo.from_json(str(file[MODEL])) if MODEL in file else USUAL
            return Summary.labelled(
                values, model, {name: file[name] for name in OF_MOTION_COST if name in file}
            )
    except (OSError, EOFError, ValueError, TypeError, KeyError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged. {_REMEDY}") from None
