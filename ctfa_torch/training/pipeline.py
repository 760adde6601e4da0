"""Train a warm-start model: label links, fit the network, test it and save it."""

import copy
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..core.settings import Settings
from ..engines import ENGINES
from ..io.store.model_file import save_model
from ..io.store.shards import iter_solutions
from ..learn.model import Model, range_of
from ..learn.network import Network
from ..model.errors import InputError
from ..runs.folder import check_same, claimed
from ..runs.sharded import solve_sharded
from ..runs.sources import GivenProblem, digest
from ..runtime.resolve import resolve
from .data import SHARD, Labelled, TrainingData
from .fit import CHECKPOINT, Report, fit, recorded
from .module import WarmStartModule


@dataclass(frozen=True)
class Training:
    data: TrainingData
    folder: Path  # for the checkpoint and TensorBoard events
    labels: Path  # for the labelled links, which runs may share
    earlier: Model | None = None  # to fine-tune
    device: str = "auto"
    devices: int = 1

    def __post_init__(self) -> None:
        if self.data.options.qcqp_steps and find_spec("cvxpylayers") is None:
            raise InputError(
                "qcqp_steps needs cvxpylayers, which is not installed. Install it, or give 0 steps."
            )

    @property
    def record(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        own, earlier = self.data.own, self.earlier
        return asdict(self.data.options) | {
            "devices": self.devices,
            "input": "built in" if own is None else digest([repr(GivenProblem(own).describe()).encode()]),
            "init": "none" if earlier is None else digest(earlier.network.state_dict().values()),
        }

    def resumes(self) -> bool:
        """Whether the folder holds a checkpoint of this run. One of another run is refused."""
        if (there := recorded(self.folder)) is not None:
            check_same(
                self.folder, {name: there.get(name, here) for name, here in self.record.items()}, self.record
            )
        return there is not None

    def label(self, split: str, **options: Any) -> None:
        """Solve one split with the teacher. `options` are those of `solve_sharded`."""
        settings = Settings(method=self.data.options.teacher, qcqp="native", device=self.device)  # type: ignore[arg-type]
        source, out = self.data.to_label[split], self.labels / split
        solve_sharded(source, out, settings, warm_start="none", shard_size=SHARD, **options)

    def run(self, out: Path, report: Report) -> tuple[float, float]:
        """Write the model. Returns its share of the teacher's gain on the test links, before and after."""
        splits = (iter_solutions(self.labels / split) for split in self.data.to_label)
        training, validation, test = ([*map(Labelled.of, shards)] for shards in splits)
        settings = resolve(training[0].problem, Settings(method="best", device=self.device))
        options = self.data.options
        if self.earlier is None:
            network = Network(options.routes, options.drafter_width, options.width, options.seed)
        else:
            network = copy.deepcopy(self.earlier.network).requires_grad_()
        module = WarmStartModule(network, self.data, training, validation, ENGINES[settings.engine])
        before = module.share_of_gain(test)
        with claimed(self.folder, None, [CHECKPOINT]):
            fit(module, self.folder, self.record, self.resumes(), settings.device, self.devices, report)
        earlier = self.earlier.trained_on if self.earlier else None
        trained_on = range_of([batch.problem for batch in training], earlier)
        save_model(Model(network, trained_on, self.record), out)
        return before, module.share_of_gain(test)
