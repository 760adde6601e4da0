"""The random baseline: the random waypoint model, which ignores the rate."""

import hashlib
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...core.links import Links, Plan
from .straight import covered, nearest_point, top_speeds

_LEGS, _LEAST_STEPS = 4, 4
_TRIES = 12
_GRAIN = 2**16  # coarse enough that the batch or the device cannot change a link's digest by rounding


def random_waypoint(links: Links, seed: int) -> Plan:
    """On each of a few equal legs, every antenna heads straight for a random point of the region.

    A panel's antennas share one speed profile, from rest to rest, so a leg's spacing is known from its ends.
    """
    limits, braking = links.limits, links.rest()
    legs = max(1, min(_LEGS, limits.steps // _LEAST_STEPS))
    here, velocity = braking.position[:, -1].clone(), braking.velocity.clone()
    for leg, draws in enumerate(_draws(links, seed, legs).unbind(1)):
        first, last = (limits.steps * edge // legs for edge in (leg, leg + 1))
        part = replace(limits, steps=last - first, end_at_rest=limits.end_at_rest or leg < legs - 1)
        halted = (braking.velocity[:, first:] == 0).flatten(1).all(1)[:, None, None]
        ways = draws * limits.each("region", draws)[:, None] - here[:, :, None]
        for panel, own in ((panel, panel.antennas) for panel in links.panels):
            # The profile is in shares of the speed limit, and rises no faster than any heading allows.
            ramp = panel.ramp * (2**0.5 if panel.acceleration.round > panel.speed.round else 1)
            speed = top_speeds(part, 1.0, 1 / ramp, torch.arange(part.steps + 1).double()[None])
            if stride := float(covered(speed, part)):
                way = ways[:, own] * limits.each("free", draws)[own, None]
                way = way * (stride / panel.speed.share(way)[..., None]).clamp_max(1)
                way = _clear(here[:, own], way, panel.min_distance) * halted
                velocity[:, first : last + 1, own] += (speed / stride).to(way)[..., None, None] * way[:, None]
                here[:, own] += way
    return links.follow(velocity)


def _clear(here: Tensor, tries: Tensor, min_distance: float) -> Tensor:
    """One move for each antenna, (B, antennas, 2), from its tries, (B, antennas, tries, 2).

    Each in turn takes its first try that keeps clear of the others, or stays if there is none.
    """
    moves = torch.zeros_like(here)
    for antenna, options in enumerate(tries.unbind(1)):
        gap = (here[:, antenna, None] - here)[:, None]
        least = nearest_point(gap, gap + options[:, :, None] - moves[:, None]).norm(dim=-1)
        close = least < gap.norm(dim=-1).clamp_max(min_distance) - 1e-12  # its gap to itself is 0
        free = ~close.any(2)
        moves[:, antenna] = (options * (free & (free.cumsum(1) == 1))[..., None]).sum(1)
    return moves


def _draws(links: Links, seed: int, legs: int) -> Tensor:
    """Numbers in [0, 1), (B, legs, M, tries, 2), from the seed and each link's paths and start.

    The SNR is left out, so that a sweep over it compares the same trajectories.
    """
    paths = links.channel.paths.tensors
    parts = [value for name, value in paths.items() if name.startswith("waves")]
    if "response" in paths:
        full = paths["response"].ndim == parts[0].ndim
        parts.append(torch.view_as_real((paths["response"].sum(-1) if full else paths["response"]).sgn()))
    parts.append(links.start)
    content = (torch.cat([part.flatten(1) for part in parts], 1) * _GRAIN).round().long().cpu().numpy()
    digests = (int.from_bytes(hashlib.sha256(row.astype("<i8").tobytes()).digest()) for row in content)
    shape = (legs, links.start.shape[1], _TRIES, 2)
    draws = [np.random.default_rng([seed, digest]).random(shape) for digest in digests]
    return torch.from_numpy(np.stack(draws)).to(links.start.device)
