"""The TensorBoard log of training. A failure in it never stops the training."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from ..report.events import EventWriter, Guard


class TrainingLog(Logger):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self._guard = folder, Guard(folder)

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    @cached_property
    def _writer(self) -> EventWriter:
        """Opened at the first event, in the process that trains: an open file cannot be sent there."""
        return EventWriter(self.folder)

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The checkpoint and the model record them."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        with self._guard():
            for name, value in metrics.items():
                self._writer.add_scalar(name, value, step)
            self._writer.flush()

    @rank_zero_only
    def log_picture(self, name: str, draw: Callable[[], Any], step: int) -> None:
        """`draw` gives the pixels, (height, width, 3)."""
        with self._guard():
            self._writer.add_image(name, draw(), step, dataformats="HWC")
            self._writer.flush()

    def finalize(self, status: str) -> None:
        if writer := vars(self).pop("_writer", None):
            with self._guard():
                writer.close()
