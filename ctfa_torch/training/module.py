"""The Lightning module. A step's batch follows from its number, so a resumed run repeats the same run."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import lightning
import torch
from torch import Tensor

from ..core.links import Links
from ..core.problem import Problem
from ..engines.engine import Engine
from ..learn.features import Features
from ..learn.network import Network
from ..learn.propose import Proposer
from ..solvers.starts import best_start
from .data import Labelled, TrainingData
from .log import TrainingLog
from .losses import imitation_loss, qcqp_loss, throughput_loss
from .pictures import proposals_picture

_SAMPLES = 3  # on each leg, so that the loss sees fades between waypoints


class WarmStartModule(lightning.LightningModule):
    def __init__(
        self,
        network: Network,
        data: TrainingData,
        training: list[Labelled],
        validation: list[Labelled],
        engine: type[Engine],
    ) -> None:
        super().__init__()
        self.network, self.data, self.engine = network, data, engine
        self.options = data.fitted_options
        self.labelled, self.held_out = [*training, *(batch.mirrored() for batch in training)], validation
        self.probed: dict[int, Features] = {}  # of the labelled batches, which come round many times

    def train_dataloader(self) -> Iterable[int]:
        return range(self.options.validate_every)

    def val_dataloader(self) -> Iterable[int]:
        return range(1)

    def training_step(self, _: int) -> Tensor:
        number = self.global_step * self.trainer.world_size + self.global_rank
        phase, size = self.options.phase(self.global_step), self.options.batch_size
        if phase == "imitation":
            batch = self.labelled[place := number % len(self.labelled)]
            if place not in self.probed:
                self.probed[place] = Features(self._engine_on(batch.problem))
            loss = imitation_loss(self.network, self.probed[place], batch.route.to(self.device))
        else:
            problem = self.data.unlabelled(number, size)
            features = Features(self._engine_on(problem)).sampled(_SAMPLES)
            loss = (qcqp_loss if phase == "qcqp" else throughput_loss)(self.network, features)
        self.log(f"loss/{phase}", loss, batch_size=size)
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for weight in self.parameters():  # one degenerate link must not spoil the model
            if weight.grad is not None:
                weight.grad.nan_to_num_(0, 0, 0)

    def validation_step(self, _: int) -> None:
        share = self.share_of_gain(self.held_out)
        self.log("validation/share_of_gain", share, batch_size=1, sync_dist=True)
        if self.trainer.is_global_zero and isinstance(self.logger, TrainingLog):
            engine = self._engine_on(self.held_out[0].problem[:3])
            draw = partial(proposals_picture, self.network, engine, self.held_out[0].route[..., :3])
            self.logger.log_picture("validation/proposals", draw, self.global_step)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(
            self.parameters(), self.options.learning_rate, betas=(0.9, 0.98), fused=True
        )
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self.options.schedule(step))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    @torch.no_grad()
    def share_of_gain(self, batches: list[Labelled]) -> float:
        """The feasible proposals' gain over fixed antennas, as a share of the teacher's."""
        won = possible = 0.0
        for batch in batches:
            engine = self._engine_on(batch.problem)
            plan = best_start(engine, Proposer(engine, self.network), continuous=True)
            won += float((engine.throughput(plan.position).cpu() - batch.fixed_throughput).sum())
            possible += float((batch.throughput - batch.fixed_throughput).sum())
        return won / possible if possible > 0 else 1.0

    def _engine_on(self, problem: Problem) -> Engine:
        return self.engine(Links.of(problem.to(self.device)))
