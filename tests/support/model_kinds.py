"""Models of many kinds, each written as a user would. Tests and benchmarks/own_models.py solve them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch

import ctfa_torch

WAVELENGTH = 0.04
K = 2 * math.pi / WAVELENGTH
DRAWS = torch.Generator().manual_seed(1)
MOST_LINKS = 4096


def randn(*shape):
    return torch.randn(*shape, dtype=torch.complex128, generator=DRAWS)


def eye(size, like):
    return torch.eye(size, dtype=like.dtype, device=like.device)


def log_det(channel):
    """Equal power on every antenna."""
    gram = channel @ channel.mH / channel.shape[-1]
    return torch.linalg.slogdet(eye(gram.shape[-1], gram) + gram)[1] / math.log(2)


def secrecy(channel):
    """The largest generalised eigenvalue, for a user and a listener."""
    h, e = channel.unbind(2)
    one = eye(h.shape[-1], h)
    whiten = torch.linalg.inv(torch.linalg.cholesky(one + e.mH @ e))
    return torch.linalg.eigvalsh(whiten @ (one + h.mH @ h) @ whiten.mH)[..., -1].log2()


def uplink(channel, user_weights):
    """A linear MMSE receiver, user by user."""
    h, total = channel[..., 0, :], 0
    for user in range(h.shape[2]):
        others = torch.cat([h[:, :, :user], h[:, :, user + 1 :]], 2)
        noise = eye(h.shape[-1], h) + torch.einsum("bski,bskj->bsij", others.conj(), others)
        sinr = (h[:, :, user, None] @ torch.linalg.solve(noise, h[:, :, user, :, None].conj())).real
        total = total + user_weights[:, user, None] * torch.log2(1 + sinr[..., 0, 0])
    return total


def water_filling(channel):
    floor = torch.linalg.svdvals(channel).square().reciprocal().sort(-1).values
    count = torch.arange(1, floor.shape[-1] + 1, device=floor.device)
    level = ((1 + floor.cumsum(-1)) / count).amin(-1, keepdim=True)
    return torch.where(level > floor, level / floor, 1).log2().sum(-1)


def coupled(position_tx, position_rx, channel):
    """Mutual coupling at the transmitter. It keeps the usual rate."""
    distance = (position_tx[..., None, :] - position_tx[..., None, :, :]).norm(dim=-1)
    coupling = torch.sinc(2 * distance / WAVELENGTH) + 0.05 * eye(distance.shape[-1], distance)
    power, modes = torch.linalg.eigh(coupling / 1.05)
    return channel @ ((modes * power.rsqrt()[..., None, :]) @ modes.mT).to(channel.dtype)


def rate_and_sensing(channel, position_tx, weight=0.5):
    """The Cramér-Rao bound of two direction cosines falls as the array spreads."""
    centred = (position_tx - position_tx.mean(2, keepdim=True)) / WAVELENGTH
    information = centred.mT @ centred + 1e-3 * eye(2, centred)
    bound = torch.linalg.inv(information).diagonal(dim1=-2, dim2=-1).sum(-1)
    return torch.log2(1 + channel.abs().square().sum((-2, -1))) - weight * bound.log()


SURFACE_WAVES, SURFACE_GAINS = K * randn(MOST_LINKS, 8, 2).real.tanh() / 2**0.5, randn(MOST_LINKS, 8) / 8


def with_surface(position_tx, position_rx, channel, links):
    """A second row: what a reflecting surface of eight elements adds if all of them add in phase."""
    waves, gains = SURFACE_WAVES.to(links.device)[links], SURFACE_GAINS.to(links.device)[links]
    steering = torch.exp(1j * torch.einsum("bed,bsnd->bsen", waves, position_tx))
    both = torch.zeros(*channel.shape[:2], 2, channel.shape[-1], dtype=channel.dtype, device=channel.device)
    both[:, :, 0] = channel[:, :, 0]
    both[:, :, 1] = (gains[:, None, :, None] * steering).sum(2)
    return both


def power_iteration(channel):
    """One beam, found by a fixed loop."""
    beam = channel[..., 0, :, None].conj()
    for _ in range(5):
        beam = channel.mH @ (channel @ beam)
        beam = beam / torch.linalg.vector_norm(beam, dim=-2, keepdim=True)
    return torch.log2(1 + (channel @ beam).abs().square().sum((-2, -1))), beam @ beam.mH


def wideband_zero_forcing(channel):
    """Equal SNR for all users on each subcarrier."""
    h = channel[..., 0, :]
    gram = h @ h.mH + 1e-3 * eye(h.shape[-2], h)
    snr = 1 / torch.linalg.inv(gram).diagonal(dim1=-2, dim2=-1).real.sum(-1)
    return torch.log2(1 + snr).mean(2)


def least_power(channel):
    """In dB, and signed: the power that zero forcing needs to give each user 10 dB."""
    return -10 * torch.log10(10 * torch.linalg.pinv(channel[..., 0, :]).abs().square().sum((-2, -1)))


ERRORS = 0.5 * randn(12, 2, 2)


def outage_rate(channel):
    """The mean of the three worst rates over twelve draws of an error."""
    drawn = channel[:, :, None] + ERRORS.to(channel.device)
    rates = torch.linalg.det(eye(2, channel) + drawn @ drawn.mH / 2).real.log2()
    return rates.topk(3, largest=False).values.mean(-1)


SHADOWING = 1 + 0.3 * randn(MOST_LINKS, 6, 2).real.tanh()


def shadowed(position_tx, position_rx, channel, links, times):
    """Each receive antenna's gain changes every second."""
    return channel * SHADOWING.to(links.device)[links[:, None], times.long()][..., None]


def tilted(position_tx, position_rx, channel, position_tilt):
    """Each transmit antenna also turns, and its gain is largest at an angle that depends on its place."""
    best = (position_tx[..., 0] / WAVELENGTH - 1.5) / 2 + 0.3
    return channel * torch.cos(position_tilt[..., 0] - best)[:, :, None]


tilted.panels = [
    ctfa_torch.ExtraPanel(
        "tilt",
        start=[[0, 0]] * 2,
        corner=(-1, 0),
        region=(2, 0),
        max_speed=1,
        max_acceleration=20,
        unit="rad",
        scale=2,
    )
]


class Case(NamedTuple):
    keys: dict  # for `generate`
    objective: Callable | None = None
    channel: Callable | None = None

    def solve(self, links, seed=0, keys=None, **settings):
        problem = ctfa_torch.generate(links, seed=seed, **self.keys | (keys or {}))
        return ctfa_torch.solve(problem, objective=self.objective, channel=self.channel, **settings)


USERS = {"tx": 4, "rx": 1, "users": 4}
BAND = {"subcarriers": 16, "bandwidth": 2e7, "delay_spread": 1e-7}
MODELS = {
    "log det, 4×4": Case({"tx": 4, "rx": 4}, log_det),
    "log det, 8×8": Case({"tx": 8, "rx": 8}, log_det),
    "secrecy by eigenvalues": Case({"tx": 4, "rx": 1, "users": 2, "max_speed_rx": 0}, secrecy),
    "uplink MMSE": Case(USERS | {"user_weights": [1, 2, 1, 3]}, uplink),
    "water-filling by SVD": Case({"tx": 4, "rx": 4}, water_filling),
    "mutual coupling": Case({"tx": 4, "rx": 4, "min_distance": 0.008}, None, coupled),
    "sensing from positions": Case({"tx": 4, "rx": 1}, rate_and_sensing),
    "surface, data by link": Case({"tx": 4, "rx": 1}, log_det, with_surface),
    "power iteration": Case({"tx": 2, "rx": 2}, power_iteration),
    "zero forcing on 16 subcarriers": Case(USERS | BAND, wideband_zero_forcing),
    "least power in dB": Case(USERS, least_power),
    "outage over 12 draws": Case({"tx": 2, "rx": 2}, outage_rate),
    "shadowing, data by time": Case({"tx": 2, "rx": 2}, None, shadowed),
    "an extra panel of tilts": Case({"tx": 2, "rx": 2}, None, tilted),
}
