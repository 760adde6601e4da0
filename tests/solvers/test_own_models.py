"""`fast` on a channel and an objective that the package has never seen."""

from dataclasses import dataclass, replace

import pytest
import torch

from ctfa_torch import Settings, generate
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model.channels.batch import BatchChannel
from ctfa_torch.model.objectives.batch import BatchObjective
from ctfa_torch.model.panel import SLACK
from ctfa_torch.solvers.schemes import run_scheme

SETTINGS = Settings(precision="double").with_defaults()


@dataclass(frozen=True)
class Beacons(BatchChannel):
    """Each antenna has a beacon of its own, which drifts along x. H holds the distances to them."""

    place: torch.Tensor  # (B, M, 2)
    drift: float = 0.0

    def matrix(self, tx, rx, times):
        away = torch.cat([tx, rx], 2) - self.place.to(tx)[:, None]
        return torch.complex(away[..., 0] - self.drift * times[:, None], away[..., 1])[..., None]


class Nearness(BatchObjective):
    """Always negative, and best when every antenna is on its beacon."""

    def value(self, channel):
        return -1 - torch.view_as_real(channel).square().sum((2, 3, 4))

    def transmit(self, channel):
        return self.value(channel), channel.new_ones(*channel.shape[:2], 1, 1)


@torch.no_grad()
def planned(links, engine=TorchEngine, **changes):
    outcome = run_scheme(engine(links), replace(SETTINGS, **changes), lambda _: None, lambda _: None)
    assert (links.limits.worst_excess(*outcome.plan, substeps=16) <= SLACK).all()
    return outcome


def beacons(drift=0.0):
    links = Links.of(generate(2, steps=40))
    # Each antenna's beacon lies beyond its neighbour, so a solver that swaps them loses.
    shift = torch.tensor([[0.9, 0.6], [-0.9, -0.6], [0.0, 0.8], [0.0, -0.8]], dtype=torch.float64)
    place = links.start + torch.stack([shift, 0.9 * shift])
    return replace(links, channel=Beacons(place, drift), objective=Nearness())


@pytest.mark.parametrize("drift", [0, -0.08])
def test_fast_takes_every_antenna_to_its_own_beacon(drift):
    links = beacons(drift)
    outcome = planned(links)
    wanted = links.channel.place + torch.tensor([5 * drift, 0])
    torch.testing.assert_close(outcome.plan.position[:, -1], wanted, atol=0.03, rtol=0)
    assert (outcome.history < 0).all() and (outcome.history.diff() >= 0).all()
    assert (outcome.iterations < SETTINGS.max_iterations).all()


def test_a_baseline_keeps_antennas_that_are_not_interchangeable_in_order():
    links = beacons()
    torch.testing.assert_close(
        planned(links, scheme="dash").plan.position[:, -1], links.channel.place, atol=0.03, rtol=0
    )


def test_the_compiled_engine_refuses_a_model_that_it_does_not_know():
    with pytest.raises(TypeError, match="torch engine"):
        planned(beacons(), CompiledEngine)
