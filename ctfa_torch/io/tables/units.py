"""Values that are possible, but far more likely a mistake of units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core import checks
from ...model.errors import InputError
from ...model.keys import KEYS
from ..options import ReadOptions

DEFAULT_WAVELENGTH = KEYS["wavelength"].default  # m
TRUST = "If it is as you meant, add --trust-units."
EVIDENCE = 6  # paths; fewer say too little about their units
FULL_TURN = 6.3  # rad, as rounded
_MOST_RADIANS = 4 * math.pi  # an azimuth up to 2π, turned by up to 2π more
_LONGEST_DELAY = 1e-2  # s; 3,000 km
# The least metres and wavelengths at which a value is suspect. Rails can be long.
_SUSPECT_LENGTHS = {"region_side": (1.0, 20), "region_tx": (2.5, 20), "region_rx": (2.5, 20)}
_SUSPECT_LENGTHS |= dict.fromkeys(("min_distance", "min_distance_tx", "min_distance_rx"), (0.25, 5))


def largest(values: np.ndarray) -> float:
    """The largest finite magnitude; 0 if there is none."""
    return float(np.max(abs(values), where=np.isfinite(values), initial=0))


def check_radians(name: str, angles: np.ndarray, remedy: str) -> None:
    if (most := largest(angles)) > _MOST_RADIANS:
        raise InputError(f"{name} reaches {most:g}, which looks like degrees, not radians. {remedy} {TRUST}")


def like_linear(values: np.ndarray) -> bool:
    """Whether values that could be in dB are all from 0 to 1."""
    return not (values < 0).any() and 0 < largest(values) <= 1


def check_decibels(name: str, values: np.ndarray, remedy: str) -> None:
    if len(values) >= EVIDENCE and like_linear(values):
        raise InputError(f"{name} is from 0 to 1, which looks linear, not in dB. {remedy} {TRUST}")


def in_radians(name: str, angles: np.ndarray, options: ReadOptions) -> np.ndarray:
    """An array of angles, which is in radians unless the options say otherwise."""
    angles = np.asarray(angles, float)
    if options.angle_unit is None and not options.trust_units:
        check_radians(name, angles, "Convert it, or add --angle-unit deg.")
    return np.radians(angles) if options.angle_unit == "deg" else angles


def like_radians(name: str, degrees: np.ndarray, remedy: str, limit: float = FULL_TURN) -> list[str]:
    """A warning if angles that are read as degrees stay within the `limit` that they would have in rad."""
    if not 0 < (most := largest(degrees)) <= 1.003 * limit or _varied(degrees) < EVIDENCE // 2:
        return []
    return [
        f"{name} is read as degrees but never passes {most:.3g}, which looks like radians. "
        f"If it is, {remedy}. {TRUST}"
    ]


def like_cosines(directions: Sequence[np.ndarray]) -> list[str]:
    """A warning if the four angles of every path are from −1 to 1."""
    if max(map(largest, directions)) > 1 or min(map(_varied, directions)) < EVIDENCE // 2:
        return []
    return [
        "every angle is from -1 to 1, which looks like direction cosines, but they are read as angles. "
        f"If they are cosines, convert them with arccos. {TRUST}"
    ]


def _varied(values: np.ndarray) -> int:
    return len(np.unique(values[np.isfinite(values) & (values != 0)][:1000]))


def check_lengths(values: Mapping[str, Any]) -> None:
    """Refuse lengths, delays and bands that look like other units, among keywords of `generate`."""
    given = {name: value for name, value in values.items() if value is not None}
    wavelength = checks.number("wavelength", given.get("wavelength", DEFAULT_WAVELENGTH))
    if wavelength > 3:
        raise InputError(
            f"wavelength is {wavelength:g} m, which looks like millimetres or a frequency. "
            f"Give metres, such as 0.04 for 7.5 GHz. {TRUST}"
        )
    for name, (metres, wavelengths) in _SUSPECT_LENGTHS.items():
        if name in given and name.startswith("region_") and name != "region_side":
            given[name] = np.max(checks.pair(name, given[name], single=False))
        value = checks.number(name, given.get(name, 0), zero=True)
        if value >= max(metres, wavelengths * wavelength):
            raise InputError(
                f"{name} is {value:g} m, or {value / wavelength:,.0f} wavelengths, which looks like a length "
                f"in wavelengths or millimetres. Give metres: {value * wavelength:g} or {value / 1000:g}. "
                + TRUST
            )
    if "subcarriers" in given:
        if 0 < (bandwidth := checks.number("bandwidth", given.get("bandwidth", 0), zero=True)) < 1e4:
            raise InputError(
                f"bandwidth is {bandwidth:g} Hz, which looks like MHz. Give Hz, as in 2e7. {TRUST}"
            )
        if isinstance(given.get("delay"), np.ndarray) and given["delay"].dtype.kind in "iuf":
            _check_delay("delay", largest(given["delay"]))
    _check_delay("delay_spread", checks.number("delay_spread", given.get("delay_spread", 0), zero=True))


def _check_delay(name: str, seconds: float) -> None:
    if seconds > _LONGEST_DELAY:
        raise InputError(
            f"{name} reaches {seconds:g} s, which looks like ns or µs. Give seconds, as in 5e-8. {TRUST}"
        )
