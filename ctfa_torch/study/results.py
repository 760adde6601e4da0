"""A sweep's results, link by link."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ..core.model_info import ModelInfo
from ..core.solution import CONSTRAINTS_UNMET, FAILED, MAX_ITERATIONS, OF_MOTION_COST, lengthened
from . import statistics
from .run import Run
from .statistics import MeanInterval
from .sweep import FIXED, Curve

LEVEL = 1e-3


@dataclass(frozen=True)
class Result:
    """Every curve at one point. Links that are invalid for one curve are left out of all."""

    values: dict[str, Any]  # of the axes
    seconds: float  # that (28) counts: N + 1 steps
    throughput: dict[Curve, np.ndarray]  # bit/Hz, (links,)
    iterations: dict[Curve, np.ndarray]  # (links,)
    levelled: dict[Curve, np.ndarray]  # iterations up to the first that adds less than LEVEL, (links,)
    capped: dict[Curve, int]  # links that stopped at the iteration limit
    invalid: int
    failed: int
    unmet: dict[Curve, int]  # links whose plan breaks a constraint
    model: ModelInfo
    # These two are empty unless motion has a cost.
    distance_moved: dict[Curve, np.ndarray]  # m, (links,)
    net_throughput: dict[Curve, np.ndarray]  # (links,)

    @property
    def links(self) -> int:
        return len(self.throughput[FIXED])

    def mean(self, curve: Curve, links: int | None = None) -> MeanInterval:
        """Throughput, over all links or the first few."""
        return statistics.mean(self.throughput[curve][:links])

    def gain(self, curve: Curve, links: int | None = None) -> MeanInterval:
        """Percent over fixed antennas, over all links or the first few. If signed, the difference."""
        values, fixed = self.throughput[curve][:links], self.throughput[FIXED][:links]
        return statistics.mean(values - fixed) if self.model.signed else statistics.gain(values, fixed)

    def mean_distance(self, curve: Curve) -> MeanInterval:
        """In mm."""
        return statistics.mean(1e3 * self.distance_moved[curve])

    def mean_net(self, curve: Curve) -> MeanInterval:
        return statistics.mean(self.net_throughput[curve])


def results(run: Run) -> list[Result]:
    """The result of each point that is finished."""
    curves, found = run.sweep.curves, []
    for point, (values, links, sample, _, model) in enumerate(run.stops):
        if any(run.folder.gaps(point, curve, links) for curve in curves):
            continue
        throughput, iterations, status = (
            np.stack([np.concatenate(run.folder.load(point, curve, key)) for curve in curves])
            for key in ("throughput", "iterations", "status")
        )
        valid = np.isfinite(throughput).all(0)
        charged = [] if sample.motion_cost is None else curves
        distance, net = (
            {curve: np.concatenate(run.folder.load(point, curve, key))[valid] for curve in charged}
            for key in OF_MOTION_COST
        )
        found.append(
            Result(
                values,
                sample.step * (sample.steps + 1),
                dict(zip(curves, throughput[:, valid], strict=True)),
                dict(zip(curves, iterations[:, valid], strict=True)),
                {curve: _levelled(history(run, point, curve, links))[valid] for curve in curves},
                dict(zip(curves, (status[:, valid] == MAX_ITERATIONS).sum(1).tolist(), strict=True)),
                int((~valid).sum()),
                int((status == FAILED).any(0).sum()),
                dict(zip(curves, (status[:, valid] == CONSTRAINTS_UNMET).sum(1).tolist(), strict=True)),
                model.seen_in(throughput),
                distance,
                net,
            )
        )
    signed = any(result.model.signed for result in found)  # one figure shows them all
    return [replace(result, model=replace(result.model, signed=signed)) for result in found]


def history(run: Run, point: int, curve: Curve, links: int) -> np.ndarray:
    """Throughput of the first links at the start and after each iteration, (links, iterations + 1)."""
    parts = [*map(torch.from_numpy, run.folder.load(point, curve, "history"))]
    longest = max(part.shape[1] for part in parts)
    return torch.cat([lengthened(part, longest) for part in parts])[:links].double().numpy()


def _levelled(throughput: np.ndarray) -> np.ndarray:
    rising = throughput[:, 1:] > throughput[:, :-1] + LEVEL * abs(throughput[:, :-1])
    return np.minimum(rising.cumprod(1).sum(1) + 1, rising.shape[1])
