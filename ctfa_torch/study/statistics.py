"""Means with 95% confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class MeanInterval(NamedTuple):
    value: float
    margin: float  # half the width of the interval; NaN for fewer than two links

    def text(self, spec: str = ".2f") -> str:
        """Such as `39.81 ± 0.42`."""
        if math.isnan(self.value):
            return "–"
        margin = "" if math.isnan(self.margin) else f" ± {self.margin:{spec.lstrip('+')}}"
        return f"{self.value:{spec}}{margin}"


def mean(values: np.ndarray) -> MeanInterval:
    """The mean of one value for each link, with Student's interval."""
    count = len(values)
    if count < 2:
        return MeanInterval(float(values[0]) if count else math.nan, math.nan)
    return MeanInterval(
        float(values.mean()), float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / count**0.5)
    )


def gain(values: np.ndarray, reference: np.ndarray) -> MeanInterval:
    """By how many percent the mean of `values` exceeds that of `reference`, on the same links.

    The interval is the delta method's. It is paired, so the spread that both share does not widen it.
    """
    if not reference.sum() > 0:
        return MeanInterval(math.nan, math.nan)
    ratio = float(values.sum() / reference.sum())
    return MeanInterval(
        100 * (ratio - 1), 100 * mean(values - ratio * reference).margin / float(reference.mean())
    )
