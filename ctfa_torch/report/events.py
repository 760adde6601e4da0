"""Write TensorBoard events so that a failure costs only the log."""

import os
import secrets
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import FileWriter, SummaryWriter


class Guard:
    """Turns the first error of the log in `folder` into a warning, and drops the later ones."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.warned = folder, False

    @contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.warned:
                self.warned = True
                warnings.warn(
                    f"The TensorBoard log in {self.folder} is incomplete, which changes no result. "
                    f"{type(error).__name__}: {error}",
                    stacklevel=3,
                )


class EventWriter(SummaryWriter):
    """Writes in the caller's thread. TensorBoard's own dies with a traceback when a write fails."""

    def __init__(self, folder: Path, suffix: str = "") -> None:
        folder.mkdir(parents=True, exist_ok=True)
        name = f"events.out.tfevents.{time.time():.6f}.{secrets.token_hex(4)}{suffix}"
        self._events = _EventFile(folder / name)
        super().__init__(os.fspath(folder))

    def _get_file_writer(self) -> FileWriter:
        return self._events

    def flush(self) -> None:
        self._events.flush()

    def close(self) -> None:
        self._events.close()


class _EventFile(FileWriter):
    def __init__(self, path: Path) -> None:
        self._folder, self._records = path.parent, RecordWriter(path.open("wb"))
        self.add_event(Event(file_version="brain.Event:2"))

    def get_logdir(self) -> str:
        return os.fspath(self._folder)

    def add_event(self, event: Event, step: int | None = None, walltime: float | None = None) -> None:
        event.wall_time = time.time() if walltime is None else walltime
        event.step = int(step or 0)
        self._records.write(event.SerializeToString())

    def flush(self) -> None:
        self._records.flush()

    def close(self) -> None:
        self._records.close()
