"""A user's file of models, as `--objective FILE.py:NAME` takes it. Each is cheap on the torch engine."""

import torch

from ctfa_torch import Channel, ExtraPanel, Objective

TILT = ExtraPanel(
    "tilt",
    start=[[0.0, 0.0]],
    corner=(-0.5, -0.5),
    region=(1, 1),
    max_speed=0.5,
    max_acceleration=2,
    unit="rad",
    scale=2,
)


def power(channel):
    return channel.abs().square().flatten(2).sum(2)


def level(channel, links):
    """Received power in dB, less 15 dB and a tenth of a dB for each link before."""
    return 10 * power(channel).log10() - 15 - 0.1 * links[:, None].double()


level.unit = "dB"


class Tilted(Channel):
    """The link is best at a tilt of (0.2, -0.1)."""

    name, panels = "tilted", (TILT,)

    def matrix(self, position_tx, position_rx, channel, position_tilt):
        off = position_tilt[:, :, 0] - position_tilt.new_tensor([0.2, -0.1])
        return channel * torch.exp(-4 * off.square().sum(-1))[..., None, None]


class Beam(Objective):
    """The SNR of a matched beam of power 2, to one antenna."""

    name, sends, max_power = "beam", "precoder", 2

    def value(self, channel):
        return 2 * power(channel)

    def transmit(self, channel):
        row = channel[:, :, 0].conj()
        return self.value(channel), 2**0.5 * row / row.norm(dim=-1, keepdim=True)


class ScoredBeam(Beam):
    def achieved(self, channel, sent):
        return (channel[:, :, 0] * sent).sum(-1).abs().square()


def awkward(channel):
    return power(channel).log()


awkward.name, awkward.unit, awkward.signed = "=1+$\\foo_{&<b>|", "@$\\bar%", True


def broken(channel):
    return channel.no_such_method()


def near_start(channel, position_tx, start_tx):
    """Each transmit antenna stays within 2 mm of its start, in m²."""
    return 0.002**2 - (position_tx - start_tx[:, None]).square().sum(-1)


def impossible(channel):
    return -1e-9 - 1e-9 * power(channel)
