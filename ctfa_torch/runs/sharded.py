"""Solve many links shard by shard, into a folder or into memory."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core import checks
from ..core.model_info import ModelInfo
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import Interrupted, Solution
from ..core.torch_state import plain_torch
from ..core.version import __version__
from ..io.atomic import write_text
from ..io.home import expand_home
from ..io.limits import MAX_UNPACKED_BYTES
from ..io.store import shards
from ..io.store.files import to_arrays
from ..io.store.shards import Manifest, Summary
from ..model.errors import InputError
from ..report.trace import Recorder, Trace
from ..runtime import hardware
from ..runtime.own_model import BUILT_IN, OwnModel
from ..runtime.solve import logged_links, solve
from ..runtime.warm_start import WarmStart
from . import corrections, functions, starts
from .executor import Executor
from .folder import Arrays, check_same, claimed, release_of, write_part
from .sources import GivenProblem, Source, links_of

if TYPE_CHECKING:
    from .log import ShardLog

Report = Callable[[int, int], None]  # is told the links that are finished, and the links in all

_SAMPLE_LINKS = 8  # whose plans a summary-only folder keeps
_MOST_FULL_BYTES = 2**25  # of a shard's diagonal Σ as a matrix, which takes 16 MB a link at 1,000 paths
_MOST_FILE_BYTES = 0.9 * MAX_UNPACKED_BYTES  # of plans, so that the file can be read back with its problem


class _Task(NamedTuple):
    shard: int
    links: Callable[[], Problem]
    settings: Settings
    start: WarmStart
    first: int  # the number of its first link
    logged: tuple[int, ...] | None  # the links to trace in detail, if there is a log
    own: OwnModel


@plain_torch()
def solve_sharded(
    source: Problem | Source,
    out: str | os.PathLike,
    settings: Settings | None = None,
    *,
    warm_start: WarmStart = "auto",
    summary_only: bool = False,
    shard_size: int | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    progress: Report | bool | None = None,
    logdir: str | os.PathLike | None = None,
    log_links: Sequence[int] = (),
    objective: Any = None,
    channel: Any = None,
    constraints: Any = (),
    **changes: Any,
) -> Summary:
    """Solve into the folder `out` in bounded memory. A rerun solves only the shards that are missing.

    It also solves again, with a warning, those of an earlier release whose results have been corrected.

    Args:
        source: A `Problem`, or `Generated(...)` to draw the links shard by shard.
        settings, warm_start: As for `solve`; any setting may be a keyword.
        summary_only: Keep each link's throughput and status, and the plans of only the first eight.
        shard_size: Links in each file. By default it suits the problem and the method.
        workers: Start this many Ray workers on this machine.
        ray_address: Join the Ray cluster at `HOST:PORT`.
        progress: Called with the links finished and the links in all, at the start and after each shard.
            `True` shows a bar.
        logdir, log_links: As for `solve`. A rerun goes on with the same log.
        objective, channel, constraints: As for `solve`. Their `links` are numbers in the whole source. A
            rerun must have the same functions.

    Raises:
        InputError: Also if `out` holds another run, or another run is writing to it.
        KeyboardInterrupt: On Ctrl-C. Finished shards are kept.
    """
    source, folder = _as_source(source), expand_home(out)
    settings, start = replace(settings or Settings(), **changes), starts.split(warm_start, len(source))
    shard_size = None if shard_size is None else checks.count("shard_size", shard_size)
    named = logged_links(logdir, log_links, len(source))
    own = OwnModel.of(objective, channel, constraints)
    parts = "shard-*.npz", shards.SAMPLE, shards.TABLE
    with (
        _reporter(progress) as report,
        Executor(workers, ray_address) as executor,
        claimed(folder, shards.MANIFEST, parts) as begun,
    ):
        if begun:
            earlier = Manifest.read(folder)
            shard_size, settings = shard_size or earlier.shard_size, _as_before(settings, earlier)
        settings, manifest = _plan(source, settings, start, own, executor, shard_size, summary_only)
        if begun:
            check_same(folder, asdict(earlier), asdict(replace(manifest, version=earlier.version)))
            manifest = earlier  # the shards bear its stamp
        else:
            write_text(folder / shards.MANIFEST, manifest.to_json())
        work, missing = partial(_solve_to_arrays, summary_only=summary_only), manifest.missing(folder)
        outdated = _outdated(folder, manifest, source, missing)
        wanted = sorted(missing + outdated)
        log = _log(logdir, named, manifest, source, own, resumable=True)
        try:
            for shard, files in _run(
                work, wanted, manifest, source, settings, start, own, executor, report, log
            ):
                if outdated:  # they all go at the first new result, so that no reader meets a mixture
                    for name in shards.TABLE, *map(shards.shard_name, outdated):
                        (folder / name).unlink(missing_ok=True)
                    outdated = []
                for name in [*files]:
                    write_part(folder / name, files.pop(name), manifest.stamp(shard))  # and free its memory
            summary = shards.load_summary(folder)
            summary.write_table(folder / shards.TABLE)
        except Interrupted:
            raise KeyboardInterrupt from None  # its plans are those of half a shard, and of no use
        finally:
            if log:
                log.close()
        if log:
            first = next(shards.iter_solutions(shards.sample_of(folder) or folder))
            log.write_curves(log.traces, summary, first, lambda link: source.part(link, link + 1)())
        return summary


def solve_spread(
    source: Problem | Source,
    settings: Settings,
    executor: Executor,
    warm_start: WarmStart = "auto",
    progress: Report | None = None,
    logdir: str | os.PathLike | None = None,
    log_links: Sequence[int] = (),
    own: OwnModel = BUILT_IN,
) -> Solution:
    """`solve` on the workers of `executor`, gathered in memory. Ctrl-C raises `Interrupted`, as there."""
    began, source = time.perf_counter(), _as_source(source)
    start = starts.split(warm_start, len(source))
    named = logged_links(logdir, log_links, len(source))
    settings, manifest = _plan(source, settings, start, own, executor)
    log = _log(logdir, named, manifest, source, own, resumable=False)
    parts: dict[int, Solution] = {}

    def joined() -> Solution:
        whole = shards.join([parts[shard] for shard in manifest.shards])
        used = replace(settings, engine=whole.settings.engine) if settings.engine == "auto" else settings
        whole = replace(whole, settings=used, seconds=time.perf_counter() - began)
        if log:
            log.finish(whole, log.traces)
        return whole

    try:
        parts.update(
            _run(_solve, manifest.shards, manifest, source, settings, start, own, executor, progress, log)
        )
    except KeyboardInterrupt:
        for shard in set(manifest.shards) - set(parts):
            first, last = manifest.span(shard)
            parts[shard] = _unsolved(links_of(source, first, last), settings, own, first)
        raise Interrupted(joined()) from None
    return joined()


def check_fits(source: Problem | Source, settings: Settings) -> None:
    """Refuse a run whose whole result cannot fit in memory or in one file, before it starts."""
    sample = source if isinstance(source, Problem) else source.part(0, 1)()
    settings = settings.with_defaults()
    hardware.check_result_fits(sample, settings, len(source))
    if (size := len(source) * hardware.result_bytes(sample, settings)) > _MOST_FILE_BYTES:
        raise InputError(
            f"The plans of {len(source):,} links take {size / 1e9:,.1f} GB, and one file holds "
            f"{_MOST_FILE_BYTES / 1e9:.1f} GB at most. Solve into a sharded folder, with --out FOLDER/."
        )


def _as_source(source: Problem | Source) -> Source:
    if isinstance(source, Problem):
        return GivenProblem(source)
    if not hasattr(source, "part"):
        raise InputError(f"source is a {type(source).__name__}; give a Problem, or Generated(links, ...).")
    return source


@contextmanager
def _reporter(progress: Report | bool | None) -> Iterator[Report | None]:
    if progress is True:
        from tqdm import tqdm

        with tqdm(unit="link") as bar:

            def show(finished: int, total: int) -> None:
                if bar.total is None:  # the first call counts the links of earlier runs
                    bar.total = total
                    bar.initial = bar.n = bar.last_print_n = finished
                bar.update(finished - bar.n)

            yield show
    elif progress is None or progress is False:
        yield None
    elif callable(progress):
        yield progress
    else:
        raise InputError(
            f"progress is {progress!r:.60}; give True for a bar, or a function of the links that are "
            "finished and the links in all."
        )


def _outdated(folder: Path, manifest: Manifest, source: Source, missing: list[int]) -> list[int]:
    """The finished shards whose results a later release has corrected. Warns of them."""
    found: dict[int, list[str]] = {}
    for shard in sorted(set(manifest.shards) - set(missing)):
        release = release_of(folder / shards.shard_name(shard), manifest.version)
        links = partial(links_of, source, *manifest.span(shard))
        if subjects := corrections.corrected_since(release, manifest.settings["scheme"], links):
            found[shard] = subjects
    plans = sum(len(range(*manifest.span(shard))) for shard in found)
    corrections.announce(folder, plans, chain(*found.values()))
    return [*found]


def _as_before(settings: Settings, earlier: Manifest) -> Settings:
    """Keep what `auto` chose for a run on the CPU, though a GPU or a compiled kernel may have come since."""
    if earlier.settings["device"] != "cpu" or settings.device not in ("auto", "cpu"):
        return settings
    engine = earlier.settings["engine"] if settings.engine == "auto" else settings.engine
    return replace(settings, device="cpu", engine=engine)


def _plan(
    source: Source,
    settings: Settings,
    start: starts.Starts,
    own: OwnModel,
    executor: Executor,
    shard_size: int | None = None,
    summary_only: bool = False,
) -> tuple[Settings, Manifest]:
    """Fix the settings and the shards once for the run. Neither depends on the number of workers."""
    sample, model = source.part(0, 1)(), functions.describe(own)  # before a call can change their state
    settings = executor.resolve(sample, settings, len(source), own)
    if shard_size is None:
        shard_size = hardware.part_size(sample, settings, len(source))
    elif min(shard_size, len(source)) > (
        most := int(_MOST_FILE_BYTES // hardware.result_bytes(sample, settings))
    ):
        raise InputError(f"shard_size is {shard_size:,}; one file holds at most {most:,} of these links.")
    # One GPU is as good as another, so a run may resume on any.
    recorded = asdict(settings) | {"device": settings.device.partition(":")[0]}
    return settings, Manifest(
        len(source),
        shard_size,
        bool(summary_only),
        source.describe() | model,
        recorded,
        start.label,
        __version__,
    )


def _run(
    work: Callable[[_Task], tuple[Any, list[Trace]]],
    missing: Iterable[int],
    manifest: Manifest,
    source: Source,
    settings: Settings,
    start: starts.Starts,
    own: OwnModel,
    executor: Executor,
    progress: Report | None,
    log: "ShardLog | None",
) -> Iterator[tuple[int, Any]]:
    spans = {shard: manifest.span(shard) for shard in missing}
    logged, own = tuple(log.named) if log else None, executor.portable(own)
    tasks = (
        _Task(n, source.part(*span), settings, start.part(*span), span[0], logged, own)
        for n, span in spans.items()
    )
    finished = manifest.links - sum(last - first for first, last in spans.values())
    report = progress or (lambda finished, total: None)
    report(finished, manifest.links)
    for task, (result, traces) in executor.map(work, tasks, settings.device):
        finished += len(range(*spans[task.shard]))
        if log:  # first, so that no finished shard lacks its traces
            log.add(task.shard, traces, finished)
        yield task.shard, result
        report(finished, manifest.links)


def _log(
    logdir: str | os.PathLike | None,
    named: tuple[int, ...],
    manifest: Manifest,
    source: Source,
    own: OwnModel,
    resumable: bool,
) -> "ShardLog | None":
    if logdir is None:
        return None
    from .log import ShardLog  # it loads TensorBoard

    _, model = own.apply(links_of(source, 0, 1))
    return ShardLog(logdir, named, manifest, resumable, ModelInfo.of(model))


def _solve(task: _Task) -> tuple[Solution, list[Trace]]:
    problem = task.links()
    run = partial(solve, problem, task.settings, own=task.own, first_link=task.first, warm_start=task.start)
    if task.logged is None:
        return run(), []
    recorder = Recorder(task.logged, task.first, ModelInfo.of(task.own.apply(problem)[1]))
    solution = run(progress=recorder)
    return solution, [*recorder.traces.values()]


def _solve_to_arrays(task: _Task, summary_only: bool) -> tuple[dict[str, Arrays], list[Trace]]:
    """The files of a shard by name. Only the driver writes, so workers need no shared disk."""
    (solution, traces), name = _solve(task), shards.shard_name(task.shard)
    if not summary_only:
        return {name: to_arrays(solution, _MOST_FULL_BYTES)}, traces
    files = {shards.SAMPLE: to_arrays(solution[:_SAMPLE_LINKS], _MOST_FULL_BYTES)} if task.shard == 0 else {}
    return files | {name: Summary.of(solution).to_arrays()}, traces


def _unsolved(problem: Problem, settings: Settings, own: OwnModel, first: int) -> Solution:
    """Plans that stay still, for links that Ctrl-C kept from finishing."""
    settings = replace(settings, scheme="fixed", device="cpu", engine="torch")
    still = solve(problem, settings, own=own, first_link=first, warm_start="none")
    status = tuple(status if status == "invalid_input" else "interrupted" for status in still.status)
    return replace(still, status=status)
