"""Draw channels that differ from a problem's: by errors that the caller states, or as its estimate allows.

A link's draw depends only on the seed and its number, and errors of one kind scale together.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..core import checks
from ..core.links import far_field
from ..core.problem import ANGLES, Problem, arrays, panel_limits
from ..model.channels.far_field import FarField, diagonal
from ..model.errors import InputError
from ..model.keys import KEYS, MAX_PATHS
from ..scenarios.rician import uniform_draws
from .beams import angles_of

OWN_KEYS = ("gain_std", "direction_std", "diffuse_power")  # in which an estimate holds its uncertainty
RAYS = 32  # that stand for a diffuse field in one draw
_PATHS, _DOPPLER, _ESTIMATE, _DIFFUSE = range(4)  # streams of random numbers

Places = tuple[Tensor, Tensor]  # a point of each end in m, (B, 2), or (B, K, 2) for users


class Errors(NamedTuple):
    angle: float = 0.0  # standard deviation of each angle, in degrees
    gain: float = 0.0  # root mean square error of each complex gain, as a share of its magnitude
    doppler: float = 0.0  # standard deviation of each Doppler shift, in Hz

    @classmethod
    def keywords(cls) -> list[str]:
        return [f"{field}_error" for field in cls._fields]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From those of its `keywords` that are given."""
        return cls(*(checks.number(name, given.get(name, 0), zero=True) for name in cls.keywords()))


def is_estimate(problem: Problem) -> bool:
    return any(getattr(problem, name) is not None for name in OWN_KEYS)


def start_centres(problem: Problem) -> Places:
    return problem.start_tx.mean(-2), problem.start_rx.mean(-2)


def with_path_errors(
    problem: Problem, errors: Errors, seed: int, first_link: int = 0, pivot: Places | None = None
) -> Problem:
    """With Gaussian errors in its angles and gains.

    A wrong angle leaves a path's phase right at the `pivot`, which is by default position (0, 0).
    """
    if not (errors.angle or errors.gain):
        return problem
    angles, response = {name: getattr(problem, name) for name in ANGLES}, problem.path_response
    *by_angle, by_gain = _normal(seed, first_link, _PATHS, *angles.values(), response)
    wrong = {
        name: angles[name] + math.radians(errors.angle) * math.sqrt(2) * noise.real
        for name, noise in zip(ANGLES, by_angle, strict=True)
    }
    return _turned(problem, wrong, _about(problem, pivot) * (1 + errors.gain * by_gain), pivot)


def with_doppler_errors(problem: Problem, errors: Errors, seed: int, first_link: int = 0) -> Problem:
    if not errors.doppler:
        return problem
    shift = errors.doppler * math.sqrt(2) * _normal(seed, first_link, _DOPPLER, problem.theta_t)[0].real
    return problem.replace(doppler=shift if problem.doppler is None else problem.doppler + shift)


def with_own_errors(problem: Problem, seed: int, first_link: int = 0) -> Problem:
    """A channel that could have led to an estimated problem. Any other problem is returned as it is."""
    if not is_estimate(problem):
        return problem
    gain_std, direction_std, power = (getattr(problem, name) for name in OWN_KEYS)
    gains = diagonal(problem.path_response, problem.theta_t.ndim)
    problem = problem.replace(path_response=gains, **dict.fromkeys(OWN_KEYS))
    by_gain, *by_end = _normal(seed, first_link, _ESTIMATE, *[problem.theta_t] * 5)
    centres = _region_centres(problem)
    gains, angles = _about(problem, centres), dict[str, Tensor]()
    if gain_std is not None:
        gains = gains + gain_std * by_gain
    if direction_std is not None:
        change = direction_std * math.sqrt(2) * torch.stack(by_end, -1).real
        field = far_field(problem)
        for end, waves, part in zip("tr", (field.waves_tx, field.waves_rx), change.split(2, -1), strict=True):
            theta, phi = angles_of(waves / (2 * math.pi) + part)
            behind = getattr(problem, f"theta_{end}").sin() * getattr(problem, f"phi_{end}").sin() < 0
            angles |= {f"theta_{end}": theta, f"phi_{end}": torch.where(behind, -phi, phi)}
    problem = _turned(problem, angles, gains, centres)
    return problem if power is None else _with_rays(problem, power, seed, first_link)


def _with_rays(problem: Problem, power: Tensor, seed: int, first_link: int) -> Problem:
    """With an isotropic field of that mean power. Each ray has the delay and Doppler shift of some path."""
    axis, gains = problem.theta_t.ndim - 1, problem.path_response
    if not (count := min(RAYS, MAX_PATHS - gains.shape[-1])):
        raise InputError(f"{MAX_PATHS:,} paths leave no room for the rays of diffuse_power; keep fewer.")
    like = problem.theta_t.new_empty(*gains.shape[:-1], count)
    gain, *others = _normal(seed, first_link, _DIFFUSE, *[like] * 6)
    uniform = [draw.angle() / (2 * math.pi) + 0.5 for draw in others]
    real_paths = (gains != 0).cumsum(-1)
    model = torch.searchsorted(real_paths, (uniform[4] * real_paths[..., -1:]).ceil().long())
    rays = {
        name: value.take_along_dim(model.view(*model.shape, *[1] * (value.ndim - model.ndim)), axis)
        for name, value in arrays(problem).items()
        if KEYS[name].of_paths
    }
    rays["path_response"] = gain * (power[..., None] / count).sqrt()
    rays["theta_t"], rays["theta_r"] = ((2 * draw - 1).acos() for draw in uniform[:2])
    rays["phi_t"], rays["phi_r"] = (math.pi * draw for draw in uniform[2:4])
    return problem.replace(**{name: torch.cat([getattr(problem, name), rays[name]], axis) for name in rays})


def _region_centres(problem: Problem) -> Places:
    tx, rx = (
        like.new_tensor(panel_limits(problem, side).region).expand_as(like) / 2
        for side, like in zip(("tx", "rx"), start_centres(problem), strict=True)
    )
    return tx, rx


def _turned(problem: Problem, angles: dict[str, Tensor], response: Tensor, pivot: Places | None) -> Problem:
    """With other angles, and with a Σ whose phases count from the `pivot`."""
    changed = problem.replace(**angles, path_response=response)
    return (
        changed if pivot is None else changed.replace(path_response=_about(changed, (-pivot[0], -pivot[1])))
    )


def _about(problem: Problem, pivot: Places | None) -> Tensor:
    """Σ with its phases counted from the `pivot`."""
    if pivot is None:
        return problem.path_response
    (tx, rx), paths = (place / problem.wavelength for place in pivot), far_field(problem)
    if problem.users:  # each user as a link of its own
        paths = FarField(*(value.flatten(0, 1) for value in paths.tensors.values()))
        tx, rx = tx.repeat_interleave(problem.users, 0), rx.flatten(0, 1)
    return paths.about(tx, rx).reshape(problem.path_response.shape)


def _normal(seed: int, first_link: int, stream: int, *like: Tensor) -> list[Tensor]:
    """Complex normal numbers of unit power in the shape of each, unrelated to links drawn from `seed`."""
    sizes = [value[0].numel() for value in like]
    own_seed = int(np.random.SeedSequence(seed).spawn(1)[0].generate_state(1, np.uint64)[0])
    size, phase = np.split(uniform_draws(own_seed, first_link, len(like[0]), 2 * sum(sizes), stream), 2, 1)
    drawn = torch.from_numpy(np.sqrt(-np.log1p(-size)) * np.exp(2j * math.pi * phase)).to(like[0].device)
    return [part.reshape(value.shape) for part, value in zip(drawn.split(sizes, 1), like, strict=True)]
