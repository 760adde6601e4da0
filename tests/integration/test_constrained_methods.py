"""Constraints with the slower methods, on the torch engine, and on what several users are sent."""

import pytest
import torch

import ctfa_torch


@pytest.mark.parametrize("settings", [{"engine": "torch"}, {"method": "mm"}, {"method": "best"}])
def test_every_method_stops_at_a_wall(settings):
    problem = ctfa_torch.generate(1, steps=30, seed=11)

    def north(channel, position_rx, start_rx, wavelength):
        return (position_rx[:, :, 0, 1] - start_rx[:, None, 0, 1]) / wavelength

    def wall(channel, position_rx, start_rx, wavelength):
        return 0.2 - north(channel, position_rx, start_rx, wavelength)

    found = ctfa_torch.solve(problem, objective=north, constraints=wall, **settings)
    assert found.rate.max() <= 0.2 + 1e-5 and found.rate[0, -5:].min() > 0.19


@pytest.mark.parametrize("objective", ["rate", "max-min"])
def test_no_user_falls_below_an_sinr(objective):
    problem = ctfa_torch.generate(6, 4, 1, users=3, steps=40).replace(objective=objective)
    floor = 0.9 * ctfa_torch.solve(problem, scheme="fixed").user_rate[:, :1].amin(2, keepdim=True).double()

    def sinr(channel, sent, links):
        heard = (channel[..., 0, :] @ sent[..., 0].mT).abs().square()
        own = heard.diagonal(dim1=-2, dim2=-1)
        return own / (1 + heard.sum(-1) - own) - (2 ** floor[links] - 1)

    found = ctfa_torch.solve(problem, constraints=sinr)
    assert found.settings.engine == "kernel" and "constraints_unmet" not in found.status
    assert torch.all(found.user_rate >= floor - 1e-4)
    assert found.gain > 0.8 * ctfa_torch.solve(problem).gain
    assert ctfa_torch.verify(problem, found, constraints=sinr)
