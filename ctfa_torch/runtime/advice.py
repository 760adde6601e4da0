"""Warnings about problems that can be solved, but are probably not what the caller meant."""

import warnings
from collections.abc import Iterable

import numpy as np
import torch

from ..core.links import limits_of
from ..core.problem import Problem
from ..core.system_model import SystemModel

_LEAST_SNR_DB, _MOST_SNR_DB = -40, 90
_SAMPLED_LINKS = 256


def longest_stride(problem: Problem) -> float:
    """Wavelengths that an antenna can move along an axis in one step."""
    return max(panel.speed.largest for panel in limits_of(problem).panels) * problem.step


def doppler_spread(problem: Problem) -> float:
    """The largest difference in Hz between the shifts of two paths to one receiver."""
    if problem.doppler is None:
        return 0.0
    present = problem.path_response != 0
    present = (
        present if present.ndim == problem.doppler.ndim else present.any(-2)
    ) & problem.doppler.isfinite()
    high, low = (problem.doppler.mul(sign).masked_fill(~present, -np.inf).amax(-1) for sign in (1, -1))
    return max(0.0, float((high + low).detach().max()))


def warn_if_coarse(problem: Problem, schemes: Iterable[str]) -> None:
    """Warn if an antenna can pass through a fade between two samples of the rate."""
    stride = longest_stride(problem)
    if stride > (1 + 1e-9) / 8 and set(schemes) - {"fixed", "static"}:
        warnings.warn(
            f"An antenna can move {stride:.3g} wavelengths in one step, more than 1/8, so the samples of the "
            f"rate may miss fades. Use at least {np.ceil(8 * stride * problem.steps - 1e-6):.0f} steps.",
            stacklevel=4,
        )
    if (turns := doppler_spread(problem) * problem.step) > (1 + 1e-9) / 4:
        warnings.warn(
            f"The Doppler shifts turn two paths by {turns:.3g} cycles against each other in one step, more "
            "than 1/4, so the samples of the rate may miss fades. Shorten the duration, or use at least "
            f"{np.ceil(4 * turns * problem.steps - 1e-6):.0f} steps.",
            stacklevel=4,
        )


def warn_if_absurd(problem: Problem, model: SystemModel) -> None:
    """Warn if most links receive far less or far more than any radio does. A unit is then usually wrong."""
    if "channel" in model.own:  # its gains are not the paths'
        return
    some = problem[:: -(-len(problem) // _SAMPLED_LINKS)] if len(problem) > _SAMPLED_LINKS else problem
    power = some.path_response.detach().abs().square().reshape(len(some), some.users or 1, -1).sum(2).amax(1)
    gain_db = 10 * power.log10()
    received = (some.snr_db.detach() + gain_db).nan_to_num(torch.nan, torch.nan, torch.nan)
    snr_db = float(received.nanmedian())
    if not (snr_db < _LEAST_SNR_DB or snr_db > _MOST_SNR_DB):
        return
    remedy = (
        "If the gains include path loss, give the noise power as noise_dbm (--noise-dbm), or raise snr_db."
        if snr_db < _LEAST_SNR_DB
        else "Check that the gains are amplitudes, and that snr_db is in dB and holds no gain twice."
    )
    warnings.warn(
        f"The median link receives an SNR of {snr_db:.0f} dB at one antenna, of which "
        f"{float(gain_db.nanmedian()):.0f} dB is the gain of its paths. Radios work from about "
        f"{_LEAST_SNR_DB} to {_MOST_SNR_DB} dB. {remedy}",
        stacklevel=4,
    )
