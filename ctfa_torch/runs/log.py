"""The TensorBoard log of a run in shards. Workers send their traces, and only the driver writes."""

import os
from collections.abc import Collection
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ..core.model_info import ModelInfo
from ..io.atomic import write_text
from ..io.store.shards import Manifest, shard_name
from ..report.tensorboard import RunLog, run_folders
from ..report.trace import Trace, from_arrays, to_arrays
from .folder import write_part

_TRACES, _RUN = "traces", "run.txt"


class ShardLog(RunLog):
    """With `resumable`, it keeps each shard's traces, and goes on with an earlier log of the same run."""

    def __init__(
        self,
        logdir: str | os.PathLike,
        named: Collection[int],
        manifest: Manifest,
        resumable: bool,
        model: ModelInfo,
    ) -> None:
        logs = takewhile(os.path.isdir, run_folders(logdir)) if resumable else ()
        earlier = next((folder for folder in logs if _run_of(folder) == manifest.fingerprint), None)
        super().__init__(logdir, named, earlier, model)
        self.manifest, self.store = manifest, self.folder / _TRACES if resumable else None
        self._traces: dict[int, list[Trace]] = {}
        if self.store:
            with self._guard():
                write_text(self.store / _RUN, manifest.fingerprint)
            for shard in manifest.shards if earlier else ():
                self._traces[shard] = _read(self.store / shard_name(shard))

    @property
    def traces(self) -> list[Trace]:
        return [trace for shard in sorted(self._traces) for trace in self._traces[shard]]

    def add(self, shard: int, traces: list[Trace], finished: int) -> None:
        self._traces[shard] = traces
        if self.store:
            with self._guard():
                write_part(self.store / shard_name(shard), to_arrays(traces), self.manifest.stamp(shard))
        gain = None
        if traces:
            self.model = self.model.seen_in(*(trace.at(0) for trace in traces))
            gain = float(np.concatenate([trace.gains(self.model.signed) for trace in traces]).mean())
        self.advance(finished, self.manifest.links, gain)


def _read(path: Path) -> list[Trace]:
    """A file that is missing or damaged costs only its links' share in the curves."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as arrays:
        return from_arrays(arrays)
    return []


def _run_of(folder: Path) -> str | None:
    with suppress(OSError, ValueError):
        return (folder / _TRACES / _RUN).read_text(encoding="utf-8")
    return None
