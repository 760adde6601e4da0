"""Trace a function, and compare the kernel's values and gradients with autograd's."""

import torch

from ctfa_torch import generate
from ctfa_torch.core.links import Links
from ctfa_torch.core.system_model import SystemModel
from ctfa_torch.engines.traced import TracedEngine
from ctfa_torch.engines.tracer.trace import trace

TIMES = torch.tensor([0.37, 1.21, 2.93, 4.42, 0.05], dtype=torch.float64)


def slots(objective=None, channel=None, problem=None):
    problem = generate(3, 4, 4, seed=11, snr_db=0) if problem is None else problem
    links = Links.of(problem, model=SystemModel.of(problem, objective, channel))
    shape = len(links), len(TIMES), *links.start.shape[1:]
    return links, 3 * torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(5))


@torch.no_grad()
def traced(links, position):
    return trace(links.select(slice(1)), position[:1, :1], TIMES[:1])


def by_autograd(links, position):
    position = position.clone().requires_grad_()
    value = links.values(position, TIMES)
    return value.detach(), torch.autograd.grad(value.sum(), position)[0]


def assert_agrees(objective=None, channel=None, problem=None, *, compiled=False, tolerance=1e-8):
    """In double precision. `compiled` builds the straight-line code, and else it is interpreted."""
    links, position = slots(objective, channel, problem)
    found = traced(links, position)
    tape = found.fastest if compiled else found.interpreted
    assert (tape.source is not None) == compiled
    engine = TracedEngine(links, (found.interpreted, tape))
    value, gradient = by_autograd(links, position)
    pairs = (
        (engine.values(position, TIMES), value),
        *zip(engine.gradients(position, TIMES), (value, gradient), strict=True),
    )
    for got, wanted in pairs:
        assert wanted.isfinite().all() and wanted.abs().max() > 0
        torch.testing.assert_close(got, wanted, rtol=0, atol=tolerance * float(wanted.abs().max()))
    return engine
