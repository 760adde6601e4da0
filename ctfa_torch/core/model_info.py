"""What a result remembers of its objective, channel and constraints. It is data, and never code."""

import json
import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ..model.antennas.gimbals import Gimbals
from ..model.objectives.rate import Rate
from ..model.panel_coordinates import PanelCoordinates
from .problem import Problem
from .system_model import SystemModel

SENT = ("covariance", "precoder")
_MOST_LETTERS = 80


@dataclass(frozen=True)
class ModelInfo:
    """The defaults describe the usual rate on the problem's own channel.

    Attributes:
        objective, unit: The objective's name, and the unit of a slot's value.
        signed: Whether a gain is a difference and not a share. `None` until the values have been seen.
        own_objective: Whether the objective is the caller's, and not one of the package.
        channel: The name of the caller's channel.
        constraints: The names of the caller's constraints.
        panels: What moves beside the transmitter's and the receivers' antennas.
        sends: `covariance`, `precoder` or `nothing`. `None` stands for what the problem's usual rate sends.
        sent_shape: Of that at one sample. `None` stands for the usual one.
        max_power: The limit on it; `None` for no limit.
    """

    objective: str = Rate.name
    unit: str = Rate.unit
    signed: bool | None = False
    own_objective: bool = False
    channel: str | None = None
    constraints: tuple[str, ...] = ()
    panels: tuple[PanelCoordinates, ...] = ()
    sends: str | None = None
    sent_shape: tuple[int, ...] | None = None
    max_power: float | None = 1.0

    @classmethod
    def of(cls, model: SystemModel) -> Self:
        objective, unit = model.objective, one_line(model.objective.unit or "")
        signed = objective.signed
        if signed is None and unit.startswith("dB"):
            signed = True
        return cls(
            one_line(objective.name),
            unit,
            None if signed is None else bool(signed),
            "objective" in model.own,
            one_line(model.channels[-1].name) if "channel" in model.own else None,
            tuple(one_line(constraint.name) for constraint in model.constraints),
            model.panels,
            objective.sends,
            max_power=float(objective.max_power) if math.isfinite(objective.max_power) else None,
        )

    def seen_in(self, *values: Any) -> Self:
        """With `signed` settled by some arrays of values, unless the objective has said."""
        if self.signed is not None:
            return self
        return replace(self, signed=any(bool((each < 0).any()) for each in values))

    def sent_key(self, problem: Problem) -> str | None:
        """The field of a `Solution` that holds what is sent."""
        if self.sends is None:
            return "precoder" if problem.users else "covariance"
        return self.sends if self.sends in SENT else None

    @property
    def is_rate(self) -> bool:
        """Whether the objective is the usual one."""
        return self.objective == Rate.name and not self.own_objective

    @property
    def total_unit(self) -> str:
        """Of the throughput, which is the objective summed over time."""
        summed, found = re.subn(r"/s(?=/|$)", "", self.unit, count=1)
        return summed if found or not self.unit else f"{self.unit}·s"

    def total(self, value: float, spec: str = ".3f") -> str:
        """A throughput as text, with its unit. The scale of another objective is unknown."""
        if self.unit != Rate.unit and value and not 0.1 <= abs(value) < 1e6:
            spec = "+.4g" if spec.startswith("+") else ".4g"
        return f"{value:{spec}} {self.total_unit}".rstrip()

    def gain(self, throughput: Any, fixed: Any) -> float:
        """Of the mean over that of fixed antennas: a share, or if `signed` a difference. NaN is left out."""
        planned = (throughput == throughput) & (fixed == fixed)
        total, base = float(throughput[planned].sum()), float(fixed[planned].sum())
        if self.signed:
            return (total - base) / max(1, int(planned.sum()))
        return (total / base - 1) * (1 if base > 0 else -1) if base else 0.0

    def gain_text(self, gain: float, places: int = 1) -> str:
        return self.total(gain, "+.3f") if self.signed else f"{gain:+.{places}%}"

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Raises `ValueError`, `TypeError` or `KeyError` for a text that `to_json` did not write."""
        saved = json.loads(text)
        if saved["sends"] not in (None, *SENT, "nothing"):
            raise ValueError(f"it sends {saved['sends']!r:.40}")
        return cls(
            one_line(saved["objective"]),
            one_line(saved["unit"]),
            bool(saved["signed"]),
            bool(saved["own_objective"]),
            None if saved["channel"] is None else one_line(saved["channel"]),
            tuple(map(one_line, saved["constraints"])),
            tuple((Gimbals if "side" in panel else PanelCoordinates)(**panel) for panel in saved["panels"]),
            saved["sends"],
            None if saved["sent_shape"] is None else tuple(map(int, saved["sent_shape"])),
            None if saved["max_power"] is None else float(saved["max_power"]),
        )


USUAL = ModelInfo()


def one_line(text: Any) -> str:
    """A user's text as a label: short, and free of anything that a terminal would obey."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return " ".join(printable.split())[:_MOST_LETTERS]


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
