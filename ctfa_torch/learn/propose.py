"""A network as a start for the solvers."""

import torch
from torch import Tensor

from ..solvers.links import Links
from .network import Funnel, Network
from .scene import Scene, positions


def funnel_for(links: Links) -> Funnel:
    """More antennas make more basins to choose from, and take more rounds to settle in one."""
    if links.start.shape[1] <= 5:
        return (32, 2), (10, 2), (4, 2), (2, 2)
    return (64, 2), (24, 2), (8, 2), (2, 4)


class Proposer:
    """A `Sketch`. The network runs once for a chunk of links, however often it is asked."""

    def __init__(self, network: Network, funnel: Funnel | None = None) -> None:
        self.network, self.funnel = network, funnel
        self._known: tuple[Links, Tensor] | None = None

    @torch.no_grad()
    def __call__(self, links: Links, times: Tensor) -> Tensor:
        if self._known is None or self._known[0] is not links:
            drafts = self.network(Scene(links), self.funnel or funnel_for(links))[-1]
            self._known = links, drafts.route.nan_to_num(0, 0, 0)
        return positions(links, self._known[1], times)
