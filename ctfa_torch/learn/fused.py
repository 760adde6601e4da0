"""The network's forward pass in the kernel. csrc/network.hpp mirrors features.py and network.py."""

from functools import lru_cache

import torch
from torch import Tensor, nn

from ..engines.compiled import CompiledEngine
from ..engines.records import PLACE, Constants
from ..model.limits import Limits, constant
from .features import CROWDING, WARNING, WAYPOINTS, rings, shared_context, timing_of
from .network import Network


class FusedPass:
    """A `ForwardPass` whose rounding, which a search would amplify, does not depend on the batch."""

    def __init__(self, engine: CompiledEngine, network: Network) -> None:
        self.engine, self.network, self.limits = engine, network, engine.links.limits
        links, self.antennas, _ = engine.links.start.shape
        self.places = engine.links.start.new_empty(links, self.antennas, PLACE, dtype=torch.float32)
        self.constants = constant(_constants(self.limits), self.places)
        self.weights, self.width = _flat(network.optimiser), network.optimiser.mix.in_features

    def targets(self, routes: int) -> Tensor:
        known, width = (
            self.network.proposal.draw.weight.shape[0] // 4,
            self.network.proposal.mix.in_features,
        )
        routes = min(routes, known)
        targets = self.places.new_empty(self.places.shape[0], routes, 2, self.antennas, 2)
        model = self.constants, _flat(self.network.proposal), width, known
        pairs = (self.antennas + 5) * (width + 64) + 2 * known
        self.engine.launch("propose", False, 1, pairs, *model, routes, self.places, targets)
        return targets

    def revise(self, state: Tensor, rounds: int) -> tuple[Tensor, Tensor]:
        links, routes, given, antennas, _ = state.shape
        revised = self.places.new_empty(links, routes, 3 * WAYPOINTS, antennas, 2)
        value, timing = self.places.new_empty(links, routes), constant(_samples(self.limits), self.places)
        pairs = (antennas + 2) * (self.width + 64) + WAYPOINTS * self.engine.state_pairs
        inputs = self.constants, self.weights, self.width, self.places, timing, timing.shape[0], state.float()
        self.engine.launch("revise", False, routes, pairs, *inputs, given, rounds, revised, value)
        return revised, value


def _flat(module: nn.Module) -> Tensor:
    """Its weights in one row. Those of a network that is not being trained are joined only once."""
    return (_joined.__wrapped__ if module.mix.weight.requires_grad else _joined)(module)  # type: ignore[union-attr]


@lru_cache(maxsize=4)
def _joined(module: nn.Module) -> Tensor:
    return torch.cat([value.view(-1) for value in module.parameters()])


@lru_cache(maxsize=256)
def _constants(limits: Limits) -> Tensor:
    """A `Constants`, as a tensor that can go to the device."""
    timing = timing_of(limits, 1)
    record = Constants(
        horizon=timing.horizon,
        min_distance=limits.loosest.min_distance,
        warning=WARNING,
        crowding=CROWDING,
        strides=timing.strides,
        rings=(timing.horizon * rings().flatten(1).T).tolist(),
        context=shared_context(limits).tolist(),
        region=[panel.region for panel in limits.panels],
        free=[panel.free for panel in limits.panels],
    )
    return torch.frombuffer(record, dtype=torch.float32).clone()


@lru_cache(maxsize=256)
def _samples(limits: Limits) -> Tensor:
    timing = timing_of(limits, 1)
    return torch.cat([timing.weight[:, None], timing.blend], 1)
