"""The carrier of a source, and the one place where tracers' phases are corrected."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.constants import LIGHT_SPEED
from ...model.errors import InputError
from ..formats.arrays import fetch
from ..formats.stored import Stored
from ..options import Phases
from ..tables.titles import SCALES, identify
from ..tables.units import DEFAULT_WAVELENGTH
from .paths import TracedPaths

_SAME = 1e-3  # relative; allows for a speed of light of 3e8
_MOST_CARRIERS = 1000  # that are compared
_CORRECTIONS = {
    Phases.ADD_TRAVEL: "travel phase added from the delays",
    Phases.NEGATE: "phases negated, since the tracer's have the opposite sign",
}


def in_hertz(quantity: str, unit: str, values: np.ndarray) -> list[float]:
    """The different carriers among the values of a frequency or a wavelength, first seen first."""
    values = np.asarray(values, float).ravel() * SCALES.get(unit, 1.0)
    values = values[np.isfinite(values) & (values != 0)]
    values = values[np.sort(np.unique(values, return_index=True)[1])[:_MOST_CARRIERS]]
    return (values if quantity == "frequency" else LIGHT_SPEED / values).tolist()


def stated_carriers(path: Path, stored: Mapping[str, Stored]) -> dict[str, list[float]]:
    """The carriers in Hz of each variable that is named as a frequency or a wavelength."""
    found = {}
    for name in sorted(stored, key=lambda name: name != "wavelength"):
        title = identify(name)
        if title and title.quantity in ("frequency", "wavelength") and stored[name].dtype.kind in "iuf":
            found[name] = in_hertz(title.quantity, title.unit, fetch(path, {name: stored[name]})[name])
    return found


def choose_carrier(
    stated: Sequence[float], given: float | None, traced: bool, trusted: bool, warnings: list[str]
) -> float | None:
    """The carrier in Hz that a source states, if any. `given` is the user's, which overrides it."""
    usable = [hertz for hertz in stated if (1e6 if trusted else 1e8) <= hertz <= 1e15]
    if given is not None and not traced:
        return None
    if not usable:
        if given is None and (stated or traced):
            fault = (
                f"its carrier, {stated[0]:g} Hz, looks like another unit" if stated else "it gives no carrier"
            )
            warnings.append(
                f"{fault}, so the wavelength is taken as {1000 * DEFAULT_WAVELENGTH:g} mm. The plan suits "
                "only the carrier of the paths; give --frequency in Hz."
            )
        return None
    used = given or usable[0]
    if other := next((hertz for hertz in usable if abs(hertz / used - 1) > _SAME), None):
        origin = "--frequency" if given else "its first carrier"
        warnings.append(
            f"it gives a carrier of {other / 1e9:.6g} GHz, but the wavelength follows {origin}, "
            f"{used / 1e9:.6g} GHz. One problem has one carrier; read each apart, or set it with --frequency."
        )
    return usable[0]


def correct_phases(paths: TracedPaths, carrier: float, asked: str | None, notes: list[str]) -> TracedPaths:
    """Paths whose gains hold the travel phase. `asked` overrides the source's own convention."""
    frequency = np.full(len(paths.gain), carrier)
    if paths.frequency is not None:
        frequency = np.where(paths.frequency >= 1e6, paths.frequency, frequency)
    phases = np.full(len(frequency), asked) if asked else paths.phases
    gain = paths.gain.astype(complex)
    if (rows := phases == Phases.NEGATE).any():
        gain[rows] = gain[rows].conj()
    if (rows := phases == Phases.ADD_TRAVEL).any() and gain.any():
        if paths.delay is None:
            raise InputError(
                "The phases lack the travel phase, and the source has no delays to add it from. Supply "
                "the delays, or give --phases stored if the phases do include it."
            )
        turns = frequency[rows, None] * paths.delay[rows].astype(float)
        gain[rows] *= np.exp(-2j * np.pi * np.where(gain[rows] == 0, 0, turns))
    made = [text for correction, text in _CORRECTIONS.items() if (phases == correction).any()]
    notes += [f"{text} (--phases)" for text in made or ["phases as stored"] * bool(asked)]
    return replace(paths, gain=gain, frequency=frequency, phases=Phases.STORED)
