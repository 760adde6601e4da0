"""The caller's values over those of a source. Those of the source that were defaults follow them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.layout import planar_array
from ..model.errors import InputError
from ..model.keys import KEYS, MAX_ANTENNAS
from .tracers.channels import Channels

_IN_WAVELENGTHS = {name: key.in_wavelengths for name, key in KEYS.items() if key.in_wavelengths is not None}


def override(channels: Channels, overrides: Mapping[str, Any]) -> None:
    values, followed = channels.values, list[str]()
    before = {side: _geometry(values, side) for side in ("tx", "rx")}
    if overrides.get("wavelength", wavelength := before["tx"]["wavelength"]) != wavelength:
        for name, wavelengths in _IN_WAVELENGTHS.items():
            if (
                name in values
                and name not in overrides
                and math.isclose(values[name], wavelengths * wavelength)
            ):
                del values[name]
                followed.append(name)
    _tell_of_own_limits(channels, overrides)
    for side in ("tx", "rx"):
        name = f"start_{side}"
        start = values.get(name)
        antennas = None if start is None else start.shape[-2]
        if side in overrides and name in overrides:
            raise InputError(f"Both {side} and {name} are given; keep one.")
        wanted = checks.count(side, overrides[side], MAX_ANTENNAS) if side in overrides else antennas
        changed = _geometry({**values, **overrides}, side) != before[side]
        if name in overrides or wanted != antennas:
            values[name] = wanted
            values.pop(f"start_velocity_{side}", None)
        elif start is not None and changed and _is_default(start, before[side], side):
            values[name] = antennas
            followed.append(name)
    if values.get("objective") == "min-power" != overrides.get("objective", "min-power"):
        values.pop("sinr_target_db", None)  # it goes with the objective that is replaced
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
    for name in sorted(overrides):
        ends = (end for end, key in KEYS.items() if key.instead_of == name)
        own = [end for end in ends if end in channels.values and end not in overrides]
        if len(own) == 2:
            channels.warnings.append(f"{name} changes nothing, since it has {' and '.join(own)}. Give those.")
        elif own:
            channels.notes.append(f"its {own[0]} kept")


def _geometry(values: Mapping[str, Any], side: str) -> dict[str, Any]:
    """The lengths that one end's default start depends on, with defaults filled in."""
    names = ("wavelength", "region_side", "min_distance", f"region_{side}", f"min_distance_{side}")
    return checks.shared_values({name: values[name] for name in names if name in values})


def _is_default(start: np.ndarray, geometry: dict[str, Any], side: str) -> bool:
    try:
        default = planar_array(start.shape[-2], geometry, side)
    except InputError:
        return False
    return np.allclose(start, default, rtol=0, atol=checks.START_SLACK * geometry["wavelength"])
