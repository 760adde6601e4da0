"""How to export. Free of torch and NumPy, so that the command line can read the choices quickly."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from ...model.errors import InputError

# Each is a module, with _ for -. It has `FILES`, and `write`, which returns advice on running them.
CONTROLLERS = ("pvt", "gcode", "ros", "pvt-panel", "linuxcnc")
FORMATS = ("csv", *CONTROLLERS)
DEFAULT_RATE = 100.0  # Hz
DEFAULT_CHORD_ERROR = 1e-5  # m
_CHORD_ERRORS = 1e-6, 1e-3  # m
_LONGEST_LEAD_IN = 3600  # s
_ONLY_FOR = {"rate": ("csv",), "chord_error": ("gcode", "linuxcnc"), "lead_in": ("ros",)}


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The keywords of `export`. `None` stands for the default."""

    format: str = "csv"
    rate: float | None = None
    chord_error: float | None = None
    lead_in: float | None = None
    origin_tx: Any = None
    origin_rx: Any = None
    axes_tx: str | None = None
    axes_rx: str | None = None

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            raise InputError(f"format is {self.format!r}; choose one of {', '.join(FORMATS)}.")
        for name in (field.name for field in fields(self)[1:]):
            formats = _ONLY_FOR.get(name, CONTROLLERS)
            if getattr(self, name) is not None and self.format not in formats:
                raise InputError(
                    f"{name} does nothing in the format {self.format}. "
                    f"Leave it out, or give --format {' or '.join(formats)}."
                )
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < self.rate < math.inf):
            raise InputError(f"rate is {self.rate!r}; give a number of ticks a second above 0.")
        least, most = _CHORD_ERRORS
        if self.chord_error is not None and not (
            isinstance(self.chord_error, Real) and least <= self.chord_error <= most
        ):
            raise InputError(f"chord_error is {self.chord_error!r}; give metres, from {least:g} to {most:g}.")
        if self.lead_in is not None and not (
            isinstance(self.lead_in, Real) and 0 <= self.lead_in <= _LONGEST_LEAD_IN
        ):
            raise InputError(f"lead_in is {self.lead_in!r}; give seconds, from 0 to {_LONGEST_LEAD_IN}.")
