"""Starts for the optimisers."""

from collections.abc import Callable

from torch import Tensor

from .links import Links, Plan

# Proposes S trajectories a link: positions (B, S, len(times), M, 2) in wavelengths at the given times
# in s, which are on the CPU. They need not be feasible.
Sketch = Callable[[Links, Tensor], Tensor]
Start = Plan | Sketch | None


def given_start(links: Links, position: Tensor, velocity: Tensor | None = None) -> Start:
    return links.follow(velocity)


def best_start(links: Links, start: Start, continuous: bool) -> Plan:
    return links.rest() if start is None else start
