"""A trained network with the range that it was trained on."""

from dataclasses import dataclass
from typing import Any

from ..core.links import limits_of
from ..core.problem import Problem
from .network import Network

MEASURES = ("antennas_per_panel", "reach_in_wavelengths", "region_side_in_wavelengths")
_LEEWAY = 2.0  # a model fits a problem that is within this factor of its training range
# A route is at most 3 wavelengths long, so the network cannot tell larger values from these.
_OUT_OF_SIGHT = {"reach_in_wavelengths": 30, "region_side_in_wavelengths": 12}

Range = dict[str, tuple[float, float]]  # the least and the most of each of `measures`


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    trained_on: Range
    hyperparameters: dict[str, Any]

    def misfit(self, problem: Problem) -> str | None:
        """How the problem lies far outside the training range, if it does."""
        for name, value in measures(problem).items():
            least, most = self.trained_on[name]
            if value < least / _LEEWAY or min(value, _OUT_OF_SIGHT.get(name, value)) > most * _LEEWAY:
                span = f"{least:.3g}" if least == most else f"{least:.3g} to {most:.3g}"
                return f"{name.replace('_', ' ')} is {value:.3g}, and the model was trained on {span}"
        return None


def measures(problem: Problem) -> dict[str, float]:
    """What decides whether a model fits. All links share these, so every shard of a run decides alike."""
    limits = limits_of(problem)
    return dict(zip(MEASURES, (limits.loosest.count, limits.reach_by(1), limits.loosest.side), strict=True))


def range_of(problems: list[Problem], earlier: Range | None = None) -> Range:
    """The range of these problems, joined with an earlier one."""
    each = [measures(problem) for problem in problems]
    values = {name: [*(one[name] for one in each), *(earlier or {}).get(name, ())] for name in MEASURES}
    return {name: (min(found), max(found)) for name, found in values.items()}
