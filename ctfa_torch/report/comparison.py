"""Several ways to move on the same links, side by side."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ..core.model_info import ModelInfo
from ..core.solution import Solution


class Comparison(NamedTuple):
    """The last two ways are the best plan and fixed antennas, between which every share is measured."""

    rates: dict[str, np.ndarray]  # of each way, (B, N + 1)
    step: float  # s
    model: ModelInfo

    @classmethod
    def of(cls, solutions: Mapping[str, Solution]) -> Self:
        first = next(iter(solutions.values()))
        rates = {name: solution.rate.double().cpu().numpy() for name, solution in solutions.items()}
        return cls(rates, first.problem.step, first.model)

    @property
    def valid(self) -> np.ndarray:
        """Which links every way has a plan for, (B,)."""
        return np.all([np.isfinite(rate).all(1) for rate in self.rates.values()], 0)

    def mean(self, name: str) -> np.ndarray:
        """The rate of the valid links at each sample, (N + 1,)."""
        valid = self.valid
        return self.rates[name][valid].mean(0) if valid.any() else np.full(self.rates[name].shape[1], np.nan)

    def throughput(self, name: str) -> float:
        return float(self.mean(name).sum() * self.step)

    def kept(self, name: str) -> float:
        """Its share of the best plan's gain over fixed antennas, or NaN if that gains nothing."""
        best, fixed = (self.throughput(each) for each in list(self.rates)[-2:])
        return (
            (self.throughput(name) - fixed) / (best - fixed) if best - fixed > 1e-6 * abs(fixed) else np.nan
        )

    def rows(self) -> dict[str, str]:
        """Each way's mean throughput, and its share of the gain."""
        return {
            name: self.model.total(self.throughput(name)) + self._share(name, ", ") for name in self.rates
        }

    def label(self, name: str) -> str:
        """Such as `closed loop: 97% of the gain`."""
        return name + self._share(name, ": ")

    def _share(self, name: str, lead: str) -> str:
        if name in list(self.rates)[-2:] or np.isnan(share := self.kept(name)):
            return ""
        return f"{lead}{share:.0%} of the gain"
