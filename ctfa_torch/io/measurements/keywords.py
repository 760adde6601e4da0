"""The antennas and limits that `survey` and `estimate` take as keywords, as `load` does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from ...core import checks
from ...core.constants import LIGHT_SPEED
from ...core.errors import InputError
from ...estimation.measurements import Measurements
from ...model.keys import MAX_ANTENNAS
from ..formats.text import suggestion
from ..options import ReadOptions
from ..tables.units import DEFAULT_WAVELENGTH, TRUST, check_lengths
from .arrays import LIMITS

_KEYWORDS = (*LIMITS, "tx", "rx", "frequency")


def problem_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """As keywords of `Problem`: `tx` and `rx` become starts, and `frequency` the wavelength."""
    for name in given.keys() - _KEYWORDS:
        raise InputError(f"{name} is not an option. {suggestion(name, _KEYWORDS)}")
    values: dict[str, Any] = {
        name: value.numpy(force=True) if isinstance(value, Tensor) else value
        for name, value in given.items()
        if value is not None
    }
    for side in {"tx", "rx"} & values.keys():
        if f"start_{side}" in values:
            raise InputError(f"Both {side} and start_{side} are given; keep one.")
        values[f"start_{side}"] = checks.count(side, values.pop(side), MAX_ANTENNAS)
    if "wavelength" in values:
        values["wavelength"] = checks.number("wavelength", values["wavelength"])
    if (frequency := values.pop("frequency", None)) is not None:
        ReadOptions(frequency=frequency)  # it checks the unit
        if not np.isclose(
            values.setdefault("wavelength", LIGHT_SPEED / frequency) * frequency, LIGHT_SPEED, 1e-3
        ):
            raise InputError("Both frequency and wavelength are given, and they disagree; keep one.")
    return values


def merged(found: Measurements, given: dict[str, Any], trust_units: bool) -> dict[str, Any]:
    """The source's keywords of `Problem` under those that are `given`, always with a wavelength."""
    stored = problem_keywords(found.values)
    for side in "tx", "rx":
        if f"start_{side}" in given:
            stored.pop(f"start_velocity_{side}", None)
    values = stored | given
    values["wavelength"] = wavelength = _wavelength(found, values.get("wavelength"))
    if not trust_units:
        check_lengths(values)
        farthest = np.nanmax(found.bounds[1])
        if farthest > max(3, 100 * wavelength):
            raise InputError(
                f"A probe is at {farthest:g} m, or {farthest / wavelength:,.0f} wavelengths, which looks "
                f"like millimetres. Give metres, or in a table a title such as tx_x_mm. {TRUST}"
            )
    return values


def _wavelength(found: Measurements, stated: float | None) -> float:
    if found.frequencies is None:
        if stated is None:
            found.warnings.append(
                f"it gives no carrier, so the wavelength is taken as {1000 * DEFAULT_WAVELENGTH:g} mm. "
                "Give --frequency in Hz."
            )
        return stated or DEFAULT_WAVELENGTH
    low, high = found.frequencies[[0, -1]]
    band = f"{low:.6g} Hz" if low == high else f"{low:.6g} to {high:.6g} Hz"
    if not 1e6 <= low <= high <= 1e15:
        raise InputError(
            f"The measurements are at {band}; give Hz, or in a table a title such as frequency_ghz."
        )
    carrier = (low + high) / 2 if stated is None else LIGHT_SPEED / stated
    if not 0.999 * low <= carrier <= 1.001 * high:  # allows for a speed of light of 3e8
        raise InputError(
            f"The carrier is {carrier:.6g} Hz, but the measurements are at {band}, and phases hold only "
            "there. Give a --frequency that was measured."
        )
    return stated or float(LIGHT_SPEED / carrier)
