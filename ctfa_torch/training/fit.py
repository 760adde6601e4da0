"""Run Lightning: checkpoints, resume, Ctrl-C and several devices."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only

from ..io.atomic import atomic_path
from ..io.limits import reading
from ..io.store.model_file import renamed
from .log import TrainingLog
from .module import WarmStartModule

Report = Callable[[int, float | None], None]  # the steps taken, and the validation share of the gain if new

CHECKPOINT = "checkpoint.ckpt"


class _SafeFiles(TorchCheckpointIO):
    """Writes whole files, and reads nothing but tensors and plain values."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_path(path) as temporary:
            torch.save(checkpoint, temporary)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        with reading(Path(path)):
            checkpoint = torch.load(path, "cpu", weights_only=True)
            if "state_dict" not in checkpoint:  # the bare weights that spawned processes hand back
                return checkpoint
            return checkpoint | {"state_dict": renamed(checkpoint["state_dict"], stored=False)}


class _Keeper(Callback):
    """Reports progress, and saves a checkpoint after each `validate_every` steps and at the end."""

    def __init__(self, path: Path, record: dict[str, Any], report: Report) -> None:
        self.path, self.record, self.report = path, record, report

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero:
            self.report(trainer.global_step, None)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            self.report(trainer.global_step, float(trainer.callback_metrics["validation/share_of_gain"]))

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict) -> None:
        checkpoint["ctfa"] = self.record


def recorded(folder: Path) -> dict[str, Any] | None:
    """The record of the run whose checkpoint is in a folder, if there is one."""
    if not (path := folder / CHECKPOINT).exists():
        return None
    with reading(path):
        return dict(_SafeFiles().load_checkpoint(path)["ctfa"])


def fit(
    module: WarmStartModule,
    folder: Path,
    record: dict[str, Any],
    resume: bool,
    on: str,
    devices: int,
    report: Report,
) -> None:
    """Train `module.network` in place on the device `on`; with `resume`, from the checkpoint."""
    device, spawned = torch.device(on), DDPStrategy(start_method="spawn", find_unused_parameters=True)
    if devices > 1 and sys.platform == "linux":  # all processes are on this machine
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    # On import it took SLURM_PROCID, and any other rank logs nothing.
    rank_zero_only.rank = 0  # type: ignore[attr-defined]
    with _quiet():
        trainer = Trainer(
            accelerator=device.type,
            devices=devices if device.index is None else list(range(device.index, device.index + devices)),
            strategy=spawned if devices > 1 else "auto",
            max_steps=module.options.steps,
            max_epochs=-1,
            gradient_clip_val=1.0,
            logger=TrainingLog(folder),
            log_every_n_steps=min(20, module.options.validate_every),
            callbacks=[_Keeper(folder / CHECKPOINT, record, report)],
            # Left to itself, Lightning would take the number of processes, and their ranks, from SLURM.
            plugins=[_SafeFiles(), LightningEnvironment()],
            default_root_dir=folder,
            inference_mode=False,  # constants that validation caches must serve training too
            num_sanity_val_steps=0,
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
        )
        try:
            trainer.fit(module, ckpt_path=folder / CHECKPOINT if resume else None)
        except SystemExit:  # how Lightning answers Ctrl-C and SIGTERM
            raise KeyboardInterrupt from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide Lightning's tips, and undo its hold on Ctrl-C."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels, handler = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if signal.getsignal(signal.SIGINT) != handler:
            signal.signal(signal.SIGINT, handler)
