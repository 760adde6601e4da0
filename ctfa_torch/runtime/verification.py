"""What `verify` finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..core.model_info import ModelInfo
from ..core.stored_model import asked_for
from ..model.panel import TOLERANCE

REPORT_TOLERANCE = 1e-4  # relative, for the rates, throughputs and beams that a solution reports


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `verify` found. It is true if everything was checked and holds, and prints as a short report.

    Attributes:
        excess: For each check, by how much each link is past it, (B,): in wavelengths for lengths, and
            relative otherwise, but for a constraint in its own unit.
            It is NaN where a plan is not finite, which counts as broken.
        throughput: Recomputed, in bit/Hz or the objective's unit times s, (B,). NaN for an invalid link,
            and without the objective or the channel.
        fixed_throughput: Of antennas held at their start positions, likewise. For the users' sum rate, it
            is the reported one if that is higher.
        invalid: The links that cannot be solved and are rightly marked so, (B,). They have no plan to check.
        unchecked: The name of the `objective`, `channel` or `constraint` that the solution was solved for,
            and that `verify` was not given.
        model: For labels.
    """

    excess: dict[str, Tensor]
    throughput: Tensor
    fixed_throughput: Tensor
    invalid: Tensor
    unchecked: Mapping[str, str] = field(default_factory=dict)
    model: ModelInfo = field(default_factory=ModelInfo, kw_only=True)

    @property
    def faults(self) -> dict[str, list[int]]:
        """The numbers of the links that break each check. Checks that hold are left out."""
        broken = {name: ~(value <= _tolerance(name)) for name, value in self.excess.items()}
        return {name: mask.nonzero()[:, 0].tolist() for name, mask in broken.items() if mask.any()}

    def __bool__(self) -> bool:
        return not self.faults and not self.unchecked

    def __repr__(self) -> str:
        lines, model = [], self.model
        scored = not self.unchecked.keys() & {"objective", "channel"}
        if scored:
            mean = model.total(float(self.throughput.nanmean()))
            gain = model.gain_text(model.gain(self.throughput, self.fixed_throughput))
            name = "" if model.is_rate else f" of {model.objective}"
            lines.append(f"mean throughput{name} {mean}, {gain} over fixed antennas")
        if self.invalid.any():
            lines.append(f"no plan for {int(self.invalid.sum())} of {len(self.invalid)} links: invalid input")
        faults = [
            f"{name}: {len(links)} of {len(self.invalid)} links, first {links[0]}, "
            f"worst {self.excess[name].max():.2e}"
            for name, links in self.faults.items()
        ]
        if not self.unchecked:
            return "\n".join(lines + (faults or ["every limit holds"]))
        left = [] if scored else ["the objective's values", "whether what is sent reaches them"]
        if "constraint" in self.unchecked or model.constraints:
            left.append("the constraints")
        lines += faults or ["the limits of motion and power hold"]
        return "\n".join([*lines, f"not checked: {', '.join(left)}. Give {asked_for(self.unchecked)}."])


def _tolerance(check: str) -> float:
    if check.startswith("constraint "):  # its excess already allows for rounding, in whatever unit it has
        return 0.0
    return REPORT_TOLERANCE if check.startswith("reported ") else TOLERANCE


def joined(parts: Sequence[Verification]) -> Verification:
    """The findings for consecutive runs of links, as one."""
    names = dict.fromkeys(name for part in parts for name in part.excess)  # invalid links skip some checks
    excess = {
        name: torch.cat([part.excess.get(name, torch.zeros_like(part.throughput)) for part in parts])
        for name in names
    }
    columns = (
        torch.cat([getattr(part, name) for part in parts])
        for name in ("throughput", "fixed_throughput", "invalid")
    )
    throughput, fixed, invalid = columns
    model = replace(parts[0].model, signed=any(part.model.signed for part in parts))
    return Verification(excess, throughput, fixed, invalid, parts[0].unchecked, model=model)
