"""A network as a start for the solvers."""

import torch
from torch import Tensor

from ..solvers.links import Links
from .network import Funnel, Network
from .scene import Scene, positions

FUNNEL: Funnel = ((32, 1), (16, 2), (6, 2), (2, 3))


class Proposer:
    """A `Sketch`. The network runs once for a chunk of links, however often it is asked."""

    def __init__(self, network: Network, funnel: Funnel = FUNNEL) -> None:
        self.network, self.funnel = network, funnel
        self._known: tuple[Links, Tensor] | None = None

    @torch.no_grad()
    def __call__(self, links: Links, times: Tensor) -> Tensor:
        if self._known is None or self._known[0] is not links:
            self._known = links, self.network(Scene(links), self.funnel)[-1].route.nan_to_num(0, 0, 0)
        return positions(links, self._known[1], times)
