"""What a problem says of its channels before the first pilot."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.problem import ANGLES, Problem
from ...model.channels.far_field import wave_vectors
from ..uncertainty import Errors
from .paths import DOPPLER, Paths, Rays, phasor

MOST_PATHS = 12  # that are tracked one by one
_MOST_BACKGROUND = 96  # further waves that are kept; the power of the rest counts as diffuse
_LEAST_VARIANCE = 1e-4  # of a cosine, whatever the stated errors


class Prior(NamedTuple):
    """Of one receiver's channel. Gains are in the `unit`, so that their mean power is 1."""

    paths: Paths
    background: Rays  # the waves that are not tracked one by one
    diffuse: float  # the power that is in neither
    unit: float  # 0 if nothing is known

    @classmethod
    def blind(cls) -> "Prior":
        return cls(Paths.none(), Rays.none(), 1.0, 0.0)


def prior_of(problem: Problem, link: int, user: int, errors: Errors, anchor: np.ndarray) -> Prior:
    """From a problem on the CPU. The first gains are those at the place `anchor`, (5,)."""

    def own(value: Tensor) -> np.ndarray:
        return (value[link, user] if problem.users else value[link]).numpy(force=True)

    response, angle = own(problem.path_response), math.radians(errors.angle)
    theta_t, phi_t, theta_r, phi_r = (own(getattr(problem, name)) for name in ANGLES)
    arriving, leaving = np.nonzero(np.diag(response) if response.ndim == 1 else response)
    gain = response[leaving] if response.ndim == 1 else response[arriving, leaving]
    doppler = np.zeros(len(gain)) if problem.doppler is None else own(problem.doppler)[leaving]
    tx, rx = (
        wave_vectors(*map(torch.from_numpy, angles)).numpy()
        for angles in ((theta_t, phi_t), (theta_r, phi_r))
    )
    wave = np.column_stack([tx[leaving] / (2 * np.pi), rx[arriving] / (-2 * np.pi), doppler])
    diffuse = 0.0 if problem.diffuse_power is None else float(own(problem.diffuse_power))
    with np.errstate(over="ignore"):
        unit = float(np.sqrt(np.square(np.abs(gain)).sum() + diffuse))
    if not (1e-90 < unit < 1e90 and np.isfinite(wave).all()):
        return Prior.blind()
    gain = gain / unit
    power = np.square(np.abs(gain))

    variance = np.column_stack(
        [
            *_cosine_variances(theta_t[leaving], phi_t[leaving], angle),
            *_cosine_variances(theta_r[arriving], phi_r[arriving], angle),
            np.full(len(gain), errors.doppler**2),
        ]
    )
    # The phase may have been measured here or at the corner, from which a wrong angle turns it.
    turned = (2 * np.pi) ** 2 * variance[:, :DOPPLER] @ np.square(anchor[:DOPPLER])
    gain_variance = power * (errors.gain**2 + np.expm1(np.minimum(turned, 3)))
    distinct = np.ones(len(gain), bool)
    if problem.gain_std is not None:
        gain_std = own(problem.gain_std)
        distinct = gain_std[leaving] > 0
        gain_variance += np.square(gain_std[leaving] / unit)
    if problem.direction_std is not None:
        variance[:, :DOPPLER] += np.square(own(problem.direction_std)[leaving])

    if not np.isfinite(variance.sum() + gain_variance.sum()):
        return Prior.blind()
    order = np.lexsort((-power, ~distinct))
    count = min(MOST_PATHS, int(distinct.sum()))
    tracked, kept, dropped = np.split(order, [count, count + _MOST_BACKGROUND])
    first = gain * phasor(wave @ anchor)
    paths = Paths(wave, power * (1 + errors.gain**2), wave, variance + _LEAST_VARIANCE, first, gain_variance)
    unknown = diffuse / unit**2 + power[dropped].sum() + np.minimum(gain_variance, power)[kept].sum()
    return Prior(paths.select(tracked), Rays(wave[kept], gain[kept]), float(unknown), unit)


def _cosine_variances(theta: np.ndarray, phi: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Of sin θ·cos φ and cos θ, to the second order in the error of each angle."""
    along_x = np.square(np.cos(theta) * np.cos(phi)) + np.square(np.sin(theta) * np.sin(phi))
    return error**2 * (along_x + error**2), error**2 * (np.square(np.sin(theta)) + error**2)
