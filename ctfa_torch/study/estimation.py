"""Plan on an estimate of the channel, and score on the true one."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links, Plan, far_field
from ..core.problem import ANGLES, Problem
from ..core.solution import Solution
from ..core.system_model import SystemModel
from ..model.channels.far_field import FarField
from ..scenarios.rician import uniform_draws


class Errors(NamedTuple):
    angle: float = 0.0  # standard deviation of each angle, in degrees
    gain: float = 0.0  # root mean square error of each complex gain, as a share of its magnitude


def estimate(problem: Problem, errors: Errors, seed: int, first_link: int = 0) -> Problem:
    """`problem` with Gaussian errors. A link's errors depend on `seed` and its number, and scale together.

    An estimator measures each path's phase where the antennas stand. So a wrong angle leaves the phase
    right at the centre of the start layout, and more wrong the further an antenna goes from there.
    """
    if not any(errors):
        return problem
    angles, response = {name: getattr(problem, name) for name in ANGLES}, problem.path_response
    sizes = [value[0].numel() for value in (*angles.values(), response)]
    *by_angle, by_gain = (
        _normal(seed, first_link, len(problem), sum(sizes)).to(response.device).split(sizes, 1)
    )
    wrong = {
        name: angles[name] + math.radians(errors.angle) * math.sqrt(2) * noise.real.view_as(angles[name])
        for name, noise in zip(ANGLES, by_angle, strict=True)
    }

    measured = _about_starts(problem, 1) * (1 + errors.gain * by_gain.reshape(response.shape))
    seen = problem.replace(**wrong, path_response=measured)
    return seen.replace(path_response=_about_starts(seen, -1))


def _about_starts(problem: Problem, sign: int) -> Tensor:
    """Σ with its phases counted from the centres of the start layouts, or with −1, back from those."""
    tx, rx = (sign * start.mean(-2) / problem.wavelength for start in (problem.start_tx, problem.start_rx))
    paths = far_field(problem)
    if problem.users:  # each user as a link of its own
        paths = FarField(*(value.flatten(0, 1) for value in paths.tensors.values()))
        tx, rx = tx.repeat_interleave(problem.users, 0), rx.flatten(0, 1)
    return paths.about(tx, rx).reshape(problem.path_response.shape)


@torch.no_grad()
def true_throughput(
    truth: Problem, plan: Solution, model: SystemModel | None = None, first: int = 0
) -> Tensor:
    """(28), (B,), of the planned positions and what is sent, on the true channels. Invalid links are NaN."""
    rows, throughput = plan.throughput.isfinite().nonzero()[:, 0], torch.full_like(plan.throughput, torch.nan)
    if not len(rows):
        return throughput
    links = Links.of(truth, model=model, first=first).select(rows)
    objective, channel = links.slots(Plan.of(plan).position[rows])
    if key := plan.model.sent_key(truth):
        values = objective.achieved(channel, getattr(plan, key)[rows].to(channel.dtype))
    else:
        values = objective.value(channel)
    return throughput.index_copy(0, rows, values.sum(1) * truth.step)


def _normal(seed: int, first_link: int, links: int, per_link: int) -> Tensor:
    """Complex normal numbers of unit power, (links, per_link), unrelated to the links drawn from `seed`."""
    stream = int(np.random.SeedSequence(seed).spawn(1)[0].generate_state(1, np.uint64)[0])
    size, phase = np.split(uniform_draws(stream, first_link, links, 2 * per_link), 2, axis=1)
    return torch.from_numpy(np.sqrt(-np.log1p(-size)) * np.exp(2j * math.pi * phase))
