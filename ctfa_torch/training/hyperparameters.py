"""How to train. Free of torch, so that the command line can build its flags."""

import math
import re
from dataclasses import dataclass, field, fields
from typing import Any

from ..core.settings import CHOICES
from ..model.errors import InputError

_WARM_UP = 20  # steps


def _option(default: Any, text: str, least: int | None = None, most: int = 10**9, **flag: Any) -> Any:
    """A field with the keywords of its flag, and the range of a whole number."""
    flag = {"help": f"{text} ({default})", "type": type(default), **flag}
    return field(default=default, metadata={"flag": flag, "range": None if least is None else (least, most)})


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    seed: int = _option(0, "of the links and the first weights", 0, metavar="S")
    antennas: str = _option(
        "2x2,4x4,8x8,3x2,4x4,1x4", "of the built-in links, taken in turn", metavar="TxR,..."
    )
    teacher: str = _option("fast", "the method that labels links", choices=CHOICES["method"])
    labels: int = _option(7680, "training links to label", 4, metavar="B")
    imitation_steps: int = _option(2000, "first, the proposals imitate the teacher", 0, metavar="K")
    throughput_steps: int = _option(950, "then, the learned optimiser raises throughput", 0, metavar="K")
    qcqp_steps: int = _option(50, "last, it trains through a step of mm in cvxpylayers", 0, metavar="K")
    batch_size: int = _option(
        48, "links in a step, on each device; fewer of large arrays", 1, 65536, metavar="B"
    )
    learning_rate: float = _option(4e-3, "at its peak", metavar="RATE")
    validate_every: int = _option(500, "steps between validations and checkpoints", 1, metavar="K")
    routes: int = _option(64, "that are proposed for each link", 1, 1024, metavar="S")
    drafter_width: int = _option(64, "of the proposal network's layers", 8, 1024, metavar="N")
    width: int = _option(32, "of the learned optimiser's layers", 8, 1024, metavar="N")

    def __post_init__(self) -> None:
        for option in fields(self):
            value, span = getattr(self, option.name), option.metadata["range"]
            if span and not (isinstance(value, int) and span[0] <= value <= span[1]):
                raise InputError(
                    f"{option.name} is {value!r}; give a whole number from {span[0]} to {span[1]:,}."
                )
        if not 0 < self.learning_rate < math.inf:
            raise InputError(f"learning_rate is {self.learning_rate!r}; give a positive number such as 4e-3.")
        if not self.steps:
            raise InputError("There are no steps to take; give imitation, throughput or qcqp steps.")
        if not all(
            re.fullmatch(r"\s*[1-9]\d?\s*[xX×]\s*[1-9]\d?\s*", part) for part in self.antennas.split(",")
        ):
            raise InputError(
                f"antennas is {self.antennas!r}; give transmit x receive counts such as 2x2,4x4."
            )

    @property
    def steps(self) -> int:
        return self.imitation_steps + self.throughput_steps + self.qcqp_steps

    @property
    def arrays(self) -> tuple[tuple[int, int], ...]:
        counts = [int(count) for count in re.findall(r"\d+", self.antennas)]
        return tuple(zip(counts[::2], counts[1::2], strict=True))

    def phase(self, step: int) -> str:
        if step < self.imitation_steps:
            return "imitation"
        return "throughput" if step < self.steps - self.qcqp_steps else "qcqp"

    def schedule(self, step: int) -> float:
        """The share of the peak learning rate. It rises and falls for each part of the network."""
        first, last = (
            (0, self.imitation_steps) if step < self.imitation_steps else (self.imitation_steps, self.steps)
        )
        return min((step - first + 1) / _WARM_UP, 1, 1.25 * (last - step) / max(last - first, 1))
