"""The carrier of a measurement, and the part of a sweep that tells of the channel there."""

from dataclasses import replace

import numpy as np

from ..model.errors import InputError
from .measurements import Measurements

_NEAR = 0.1  # of the carrier, either way; farther off, antennas and walls give a path another gain
_SLACK = 1e-3  # of the carrier; allows for a speed of light of 3e8
# A gap between two bands is so many times the step beside it, and so much of the sweep.
_GAP_STEPS, _GAP_SHARE = 4, 0.1


def about_the_carrier(
    found: Measurements, stated: float | None, bandwidth: float
) -> tuple[Measurements, float | None]:
    """The measurements in the carrier's band, and the carrier in Hz, if it is stated or was measured.

    By default it is the measured frequency nearest the middle: between two, the phase rests on the delays.
    """
    if found.frequencies is None:
        return found, stated
    frequencies = found.frequencies
    if frequencies[0] < 0 or not 1e6 <= frequencies[-1] <= 1e15:
        raise InputError(
            f"The measurements are at {_span(frequencies)}; give Hz, or in a table a title such as "
            "frequency_ghz."
        )
    bands = _bands(frequencies[np.isfinite(found.response).any((0, 1))])
    spans = " and ".join(map(_span, bands[:4])) + " and more" * (len(bands) > 4)
    carrier = stated
    if carrier is None:
        fullest = max(bands, key=len)
        carrier = float(fullest[::-1][abs(fullest[::-1] - (fullest[0] + fullest[-1]) / 2).argmin()])
        if len(bands) > 1:
            found.warnings.append(
                f"the sweep has a gap: it covers {spans}. The carrier is taken as {carrier:.6g} Hz; give "
                "--frequency for another."
            )
    band = next((each for each in bands if (1 - _SLACK) * each[0] <= carrier <= (1 + _SLACK) * each[-1]), ())
    distance = abs(frequencies - carrier)
    near = np.isin(frequencies, band) & (distance <= _NEAR * carrier)
    if not near.any() or (near.sum() == 1 and distance[near][0] > _SLACK * carrier):
        raise InputError(
            f"The carrier is {carrier:.6g} Hz, but the measurements are at {spans}, and the nearest is "
            f"{frequencies[distance.argmin()]:.6g} Hz. Phases hold only there. Give a --frequency that was "
            "measured."
        )
    kept = near | (np.isin(frequencies, np.concatenate(bands)) & (distance <= bandwidth / 2))
    if kept.all():
        return found, carrier
    found.notes.append(f"of {len(frequencies):,} frequencies, those at {_span(frequencies[kept])} are used")
    return replace(found, frequencies=frequencies[kept], response=found.response[..., kept]), carrier


def _bands(frequencies: np.ndarray) -> list[np.ndarray]:
    steps = np.diff(frequencies)
    beside = np.pad(steps, 1, constant_values=np.inf)
    gaps = (steps > _GAP_STEPS * np.minimum(beside[:-2], beside[2:])) & (steps > _GAP_SHARE * steps.sum())
    return np.split(frequencies, np.flatnonzero(gaps) + 1)


def _span(frequencies: np.ndarray) -> str:
    low, high = frequencies[[0, -1]]
    return f"{low:.6g} Hz" if low == high else f"{low:.6g} to {high:.6g} Hz"
