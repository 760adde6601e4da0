"""The TensorBoard log of a solve."""

import itertools
import os
import textwrap
from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from tensorboard.compat.proto.summary_pb2 import Summary as Event
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2
from tensorboard.plugins.hparams import summary_v2 as hparams
from torch.utils.tensorboard import SummaryWriter

from ..core.model_info import USUAL, ModelInfo
from ..core.problem import Problem, shared
from ..core.solution import Interrupted, Solution
from ..io.home import expand_home
from ..io.store.shards import Summary
from ..model.errors import InputError
from ..solvers.loop import Progress
from . import curves
from .events import EventWriter, Guard
from .sketch import outlines
from .summary import describe, speed, table
from .trace import Recorder, Trace

_SHOWN = ("method", "qcqp", "scheme", "warm_start", "links")  # the first columns of the HParams tab
_RESULTS = ("throughput", "ms_a_link", "iterations", "converged_percent")


class RunLog:
    """One run's events. Its progress is written as it goes, and the curves of its traces at the end.

    A folder that cannot be used is refused before any work. Any later failure becomes one warning.

    Args:
        named: The links that get curves of their own, beside the worst, the median and the best.
        folder: Of an earlier log of the same run, to go on with.
        model: For the labels of the progress.
    """

    def __init__(
        self,
        logdir: str | os.PathLike,
        named: Collection[int] = (),
        folder: Path | None = None,
        model: ModelInfo = USUAL,
    ) -> None:
        try:
            self.folder = folder or next(path for path in run_folders(logdir) if not _events(path))
            for outdated in _events(self.folder, ".curves"):
                outdated.unlink()
            self._writer = EventWriter(self.folder)
        except OSError as error:
            raise InputError(
                f"Cannot log to {logdir}: {error.strerror}. Give a folder to write in."
            ) from None
        self.named, self.model, self._recorder = named, model, Recorder(named, model=model)
        self._guard = Guard(self.folder)
        self._written = self._finished = 0

    def update(self, progress: Progress) -> None:
        """Follow a solve in this process. An iteration is written as soon as every chunk has passed it."""
        with self._guard():
            self._recorder(progress)
            self._write_progress(progress)

    def _write_progress(self, progress: Progress) -> None:
        if not progress.iteration.running or progress.finished > self._finished + progress.total / 100:
            self.advance(progress.finished, progress.total)
        traces = self._recorder.traces.values()
        running = [trace.outer for trace in traces if trace.outer[-1][1]]
        if running and progress.finished + sum(outer[-1][1] for outer in running) == progress.total:
            until = min(map(len, running))
            self.model = self.model.seen_in(*(trace.at(0) for trace in traces))
            curves.write_iterations(self._writer, traces, range(self._written, until), self.model)
            self._written = max(self._written, until)
            self._writer.flush()

    def advance(self, finished: int, total: int, gain: float | None = None) -> None:
        """Note that so many links have stopped, and the `gain` of the last ones, as `Trace.gains` has it."""
        if finished <= self._finished:
            return
        self._finished = finished
        with self._guard():
            self._writer.add_scalar("progress/percent_of_links", 100 * finished / total, finished)
            if gain is not None:
                self._writer.add_scalar(f"progress/{curves.gain_tag(self.model)}", gain, finished)
            self._writer.flush()

    def close(self) -> None:
        with self._guard():
            self._writer.close()

    def finish(self, solution: Solution, traces: Collection[Trace] | None = None) -> None:
        """Close, and write the curves of a whole solution. Ctrl-C meanwhile does not cost the plans."""
        try:
            self.close()
            traces = self._recorder.traces.values() if traces is None else traces
            self.write_curves(traces, Summary.of(solution), solution, solution.problem.__getitem__)
        except KeyboardInterrupt:
            raise Interrupted(solution) from None

    def write_curves(
        self, traces: Collection[Trace], summary: Summary, first: Solution, link: Callable[[int], Problem]
    ) -> None:
        """In a file of their own, which a rerun replaces. The other arguments are those of `describe`."""
        with self._guard(), EventWriter(self.folder, ".curves") as writer:
            _write_result(writer, self.folder, traces, summary, first, link)
            if not traces:
                return
            model, panels = summary.model, outlines(first.problem, summary.model.panels)
            curves.write_iterations(
                writer, traces, range(self._written, max(len(t.outer) for t in traces)), model
            )
            curves.write_spread(writer, traces, model)
            for tag, (trace, place) in curves.chosen_links(traces, self.named, model).items():
                status = str(summary.status[trace.numbers[trace.detailed[place]]])
                curves.write_link(writer, tag, trace, place, status, panels, model)


def run_folders(logdir: str | os.PathLike) -> "itertools.chain[Path]":
    """`logdir`, and then new folders in it. TensorBoard would join two runs in one folder into one curve."""
    top = expand_home(logdir)
    return itertools.chain([top], (top / f"run-{number}" for number in itertools.count(2)))


def _events(folder: Path, suffix: str = "") -> list[Path]:
    return [*folder.glob(f"events.out.tfevents.*{suffix}")]


def _write_result(
    writer: SummaryWriter,
    folder: Path,
    traces: Collection[Trace],
    summary: Summary,
    first: Solution,
    link: Callable[[int], Problem],
) -> None:
    """The settings and the summary, as text and for the HParams tab."""
    problem, links = first.problem, len(summary.status)
    values: dict[str, Any] = asdict(first.settings) | {"warm_start": first.warm_start, "links": links}
    values |= {"tx": problem.n_tx, "rx": problem.n_rx} | shared(problem)
    values["snr_db"] = " to ".join(dict.fromkeys(f"{end:g}" for end in problem.snr_db.nan_to_num().aminmax()))
    if (model := summary.model) != USUAL:
        values |= {"objective": model.objective, "unit": model.unit}
        values |= {"channel": model.channel, "constraints": ", ".join(model.constraints) or None}
    cells = ([f"`{name}`", curves.markdown(str(value))] for name, value in values.items())
    writer.add_text("settings", curves.table(["Setting", "Value"], cells))
    traced, planned = sum(len(trace.numbers) for trace in traces), np.isfinite(summary.throughput)
    rows = describe(summary, first, link)
    if len(first) == links:
        rows["time"] = speed(links, first.seconds)
    if traced < planned.sum():
        rows["curves"] = f"of {traced:,} links; the others were solved without this log, or not begun"
    writer.add_text("summary", textwrap.indent(table(rows), "    "))  # a code block keeps names as text
    if not traced:
        return
    names = curves.gain_tag(model), *_RESULTS
    _write_hparams(writer, f"{folder.resolve().name} {crc32(bytes(folder.resolve())):x}", values, names)
    results = (
        summary.gain if model.signed else 100 * summary.gain,
        summary.throughput[planned].mean(),
        1e3 * sum(trace.seconds[-1] for trace in traces) / traced,
        summary.iterations[planned].mean(),
        100 * (summary.status[planned] == "converged").mean(),
    )
    curves.write_scalars(writer, "result/", dict(zip(names, results, strict=True)), 0)


def _write_hparams(writer: SummaryWriter, run: str, values: dict[str, Any], metrics: Collection[str]) -> None:
    """Columns get a type and no range of values, which would hide the other runs."""
    values = {name: value if type(value) in (int, float) else str(value) for name, value in values.items()}
    values["starts"] = str(values["starts"])  # it may be None in another run
    kinds = {True: api_pb2.DATA_TYPE_STRING, False: api_pb2.DATA_TYPE_FLOAT64}
    columns = [
        api_pb2.HParamInfo(name=name, type=kinds[isinstance(x, str)], differs=name in _SHOWN)
        for name, x in values.items()
    ]
    results = [hparams.Metric(f"result/{name}").as_proto() for name in metrics]
    experiment = api_pb2.Experiment(hparam_infos=columns, metric_infos=results)
    about = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(experiment=experiment))
    events = writer._get_file_writer()
    value = Event.Value(tag=metadata.EXPERIMENT_TAG, metadata=about, tensor=metadata.NULL_TENSOR)
    events.add_summary(Event(value=[value]))
    events.add_summary(hparams.hparams_pb(values, trial_id=run))
