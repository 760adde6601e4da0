"""The caller's values over those of a source. Those of the source that were defaults follow them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.layout import planar_array
from .tables.units import DEFAULT_WAVELENGTH
from .tracers.channels import Channels

# Each limit that both ends share, and the stem of an end's own.
_SHARED_LIMITS = {"region_side": "region"} | {n: n for n in ("min_distance", "max_speed", "max_acceleration")}


def override(channels: Channels, overrides: Mapping[str, Any]) -> None:
    values, followed = channels.values, list[str]()
    before = {side: _geometry(values, side) for side in ("tx", "rx")}
    if overrides.get("wavelength", wavelength := before["tx"]["wavelength"]) != wavelength:
        defaults = _geometry({"wavelength": wavelength}, "tx")
        for name in ("region_side", "min_distance"):
            if name in values and name not in overrides and math.isclose(values[name], defaults[name]):
                del values[name]
                followed.append(name)
    _tell_of_own_limits(channels, overrides)
    for side in ("tx", "rx"):
        name = f"start_{side}"
        start = values.get(name)
        antennas = None if start is None else start.shape[-2]
        if side in overrides and name in overrides:
            raise InputError(f"Both {side} and {name} are given; keep one.")
        wanted = checks.count(side, overrides[side], checks.MAX_ANTENNAS) if side in overrides else antennas
        changed = _geometry({**values, **overrides}, side) != before[side]
        if name in overrides or wanted != antennas:
            values[name] = wanted
            values.pop(f"start_velocity_{side}", None)
        elif start is not None and changed and _is_default(start, before[side], side):
            values[name] = antennas
            followed.append(name)
    values |= {name: value for name, value in overrides.items() if name not in ("tx", "rx")}
    if followed:
        channels.notes.append(f"{', '.join(followed)} at their defaults for the new lengths")
    if "bandwidth" in values and "subcarriers" not in values and "bandwidth" not in overrides:
        del values["bandwidth"]  # likely a variable of the user's own
        channels.warnings.append("its bandwidth is ignored. To plan for that band, give --subcarriers.")
    if "bandwidth" in overrides and "delay" not in values:
        channels.warnings.append("it has no delay, so every subcarrier has the same channel. Add that key.")


def _tell_of_own_limits(channels: Channels, overrides: Mapping[str, Any]) -> None:
    """A limit for both ends does not replace the one that the source gives an end."""
    for name in sorted(overrides.keys() & _SHARED_LIMITS.keys()):
        keys = (f"{_SHARED_LIMITS[name]}_{side}" for side in ("tx", "rx"))
        own = [key for key in keys if key in channels.values and key not in overrides]
        if len(own) == 2:
            channels.warnings.append(f"{name} changes nothing, since it has {' and '.join(own)}. Give those.")
        elif own:
            channels.notes.append(f"its {own[0]} kept")


def _geometry(values: Mapping[str, Any], side: str) -> dict[str, Any]:
    """The lengths that one end's default start depends on, with defaults filled in."""
    wavelength = checks.number("wavelength", values.get("wavelength", DEFAULT_WAVELENGTH))
    found: dict[str, Any] = {
        "wavelength": wavelength,
        "region_side": checks.number("region_side", values.get("region_side", 3 * wavelength)),
        "min_distance": checks.number("min_distance", values.get("min_distance", wavelength / 2), zero=True),
    }
    if (name := f"region_{side}") in values:
        found[name] = checks.pair(name, values[name], single=False)
    if (name := f"min_distance_{side}") in values:
        found[name] = checks.number(name, values[name], zero=True)
    return found


def _is_default(start: np.ndarray, geometry: dict[str, Any], side: str) -> bool:
    try:
        default = planar_array(start.shape[-2], geometry, side)
    except InputError:
        return False
    return np.allclose(start, default, rtol=0, atol=checks.START_SLACK * geometry["wavelength"])
