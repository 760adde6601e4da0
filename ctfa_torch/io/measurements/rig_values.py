"""Settle a rig's carrier, corners and limits, from its measurements and the caller's keywords."""

from typing import Any

import numpy as np

from ...core import checks
from ...core.constants import LIGHT_SPEED
from ...estimation.band import about_the_carrier
from ...estimation.measurements import LEAST_POINTS, SIDES, Measurements
from ...estimation.rig import from_the_corner
from ...model.errors import InputError
from ..tables.units import DEFAULT_WAVELENGTH, TRUST, check_lengths
from .keywords import problem_keywords


def settled(
    found: Measurements, given: dict[str, Any], trust_units: bool
) -> tuple[Measurements, dict[str, Any]]:
    """What to fit, and the source's keywords of `Problem` under those `given`, always with a wavelength."""
    stored = problem_keywords(found.values)
    for side in SIDES:
        if f"start_{side}" in given:
            stored.pop(f"start_velocity_{side}", None)
    values = stored | given
    stated = LIGHT_SPEED / values["wavelength"] if "wavelength" in values else None
    bandwidth = checks.number("bandwidth", values.get("bandwidth", 0), zero=True)
    found, carrier = about_the_carrier(found, stated, bandwidth)
    if carrier is None:
        found.warnings.append(
            f"it gives no carrier, so the wavelength is taken as {1000 * DEFAULT_WAVELENGTH:g} mm. "
            "Give --frequency in Hz."
        )
    wavelength = values.setdefault("wavelength", LIGHT_SPEED / carrier if carrier else DEFAULT_WAVELENGTH)
    if not found.measured.any():
        raise InputError(
            f"No link has a response at {LEAST_POINTS} points near the carrier. Give another --frequency."
        )
    if not trust_units:
        check_lengths(values)
    for side in SIDES:
        if str(values.get(f"pattern_{side}", "isotropic")) != "isotropic":
            found.warnings.append(
                f"pattern_{side} will scale the fitted paths, which already hold the pattern of the antenna "
                "that measured them. Leave it out, unless that antenna was isotropic."
            )
        found, values = from_the_corner(found, side, values)
    if not trust_units and (farthest := np.nanmax(found.bounds[1])) > max(3, 100 * wavelength):
        raise InputError(
            f"A probe is at {farthest:g} m, or {farthest / wavelength:,.0f} wavelengths, which looks "
            f"like millimetres. Give metres, or in a table a title such as tx_x_mm. {TRUST}"
        )
    return found, values
