"""How to read a channel file. Free of torch and NumPy, so that the command line can build its flags."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from ..model.errors import InputError

_ANGLES = {"type": float, "nargs": 3, "metavar": ("YAW", "PITCH", "ROLL")}


class Phases(StrEnum):
    """What a source's phases need in order to be those of gains that include the travel phase."""

    STORED = "stored"
    ADD_TRAVEL = "add-travel"
    NEGATE = "negate"


def _entries(text: str) -> list[str]:
    """The entries of --map. A settings file gives a list or a table of them as one text."""
    return re.split(r"[,;](?=\s*\w+\s*=)", text)


def _option(help: str, default: Any = None, **flag: Any) -> Any:
    """A field whose metadata are the keyword arguments of `ArgumentParser.add_argument`."""
    return field(default=default, metadata={"help": help, **flag})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    links: int | None = _option("links to draw, or the first links of a file", type=int, metavar="B")
    seed: int = _option("of the links that are drawn", 0, type=int, metavar="S")
    select: str | slice | Sequence[int] | None = _option(
        "a subset of the links, by place from 0, such as 0:24 or 3,5,100:200:10", metavar="LINKS"
    )
    skip_blocked: bool = _option("leave out the chosen links that have no path", False, action="store_true")
    strongest: int | None = _option("keep each link's K strongest paths", type=int, metavar="K")
    tx_orientation: Sequence[float] | None = _option(
        "turn the transmit panel, in degrees; unturned, its x is the world's X and its y is Z", **_ANGLES
    )
    rx_orientation: Sequence[float] | None = _option("turn the receive panel, in degrees", **_ANGLES)
    users: int | None = _option(
        "make every K receivers of one transmitter and time the users of one link", type=int, metavar="K"
    )
    near_field: bool = _option(
        "curve the wavefronts, by a tracer's interaction points", False, action="store_true"
    )
    motion: bool = _option("use a tracer's Doppler shifts", False, action="store_true")
    max_doppler: float | None = _option("of CDL: the largest Doppler shift", type=float, metavar="HZ")
    delay_spread: float | None = _option("of CDL: the RMS delay spread in s", type=float, metavar="S")
    frequency: float | None = _option("carrier in Hz, in place of the wavelength", type=float, metavar="HZ")
    noise_dbm: float | None = _option(
        "noise power; each link's SNR then follows from its own path powers", type=float, metavar="DBM"
    )
    tx_power_dbm: float | None = _option("transmit power, with --noise-dbm", type=float, metavar="DBM")
    traced_power_dbm: float | None = _option(
        "transmit power behind a file's received powers (default: 30; InSite 0)", type=float, metavar="DBM"
    )
    angle_unit: str | None = _option("of angles that the file gives no unit for", choices=("deg", "rad"))
    map: Mapping[str, str] | Sequence[str] | None = _option(
        "the file's column or variable NAME is our KEY, such as aoa_elevation_deg=ElArr; repeatable",
        type=_entries,
        action="extend",
        metavar="KEY=NAME",
    )
    phases: str | None = _option(
        "take a tracer's phases as stored, add the travel phase or negate them (default: by its format)",
        choices=tuple(phases.value for phases in Phases),
    )
    encoding: str | None = _option("code page of a text file that is not Unicode", metavar="NAME")
    trust_units: bool = _option("accept values that look like a mistake of units", False, action="store_true")

    def __post_init__(self) -> None:
        for name, least in ("links", 1), ("strongest", 1), ("users", 1), ("seed", 0):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
        for name in "frequency", "noise_dbm", "tx_power_dbm", "traced_power_dbm":
            if getattr(self, name) is not None and not _finite(getattr(self, name)):
                raise InputError(f"{name} is {getattr(self, name)!r}; give a finite number.")
        for name in "max_doppler", "delay_spread":
            if (value := getattr(self, name)) is not None and not (_finite(value) and value >= 0):
                raise InputError(f"{name} is {value!r}; give a finite number of at least 0.")
        for name in "tx_orientation", "rx_orientation":
            value = getattr(self, name)
            if value is not None and not (
                hasattr(value, "__len__") and len(value) == 3 and all(map(_finite, value))
            ):
                raise InputError(f"{name} is {value!r}; give yaw, pitch and roll in degrees.")
        if self.frequency is not None and self.frequency < 1e6:
            raise InputError(f"frequency is {self.frequency:g} Hz; give it in Hz, such as 28e9 for 28 GHz.")
        if self.noise_dbm is None and (self.tx_power_dbm, self.traced_power_dbm) != (None, None):
            raise InputError("A transmit power needs a noise power; give --noise-dbm too.")
        if self.angle_unit not in (None, "deg", "rad"):
            raise InputError(f"angle_unit is {self.angle_unit!r}; choose deg or rad.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding is {self.encoding!r}; give a name such as cp1252.")
        if self.phases not in (None, *Phases):
            raise InputError(f"phases is {self.phases!r}; choose from {', '.join(Phases)}.")

    @cached_property
    def mapping(self) -> dict[str, str]:
        """The file's name for each key of `map`. Of two entries for one key, the later counts."""
        entries: Any = self.map or ()
        if isinstance(entries, Mapping):
            entries = [f"{key}={name}" for key, name in entries.items()]
        mapping = {}
        for entry in entries if isinstance(entries, list | tuple) else [entries]:
            key, _, name = (part.strip() for part in str(entry).partition("="))
            if not (key and name):
                raise InputError(f"map has {entry!r}; give KEY=NAME, such as aoa_elevation_deg=ElArr.")
            mapping[key] = name
        return mapping

    def rows(self, total: int) -> Sequence[int]:
        """The places of the chosen links, out of `total`: the first `links`, and of those the `select`ed.

        With `users`, `links` counts the links that they are then grouped into.
        """
        every = range(total)[: None if self.users else self.links]
        if self.select is None:
            return every
        try:
            parts = [
                every[part] if isinstance(part, slice) else [every[part]] for part in _parts(self.select)
            ]
        except IndexError:
            parts = []
        except (TypeError, ValueError):
            raise InputError(f"select is {self.select!r}; give places such as 0:24 or 3,5,8.") from None
        if not parts or not all(parts):
            raise InputError(f"select is {self.select!r}, but the links are 0 to {len(every) - 1}.")
        return parts[0] if len(parts) == 1 else [row for part in parts for row in part]


def _finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _parts(select: Any) -> list[Any]:
    if isinstance(select, slice | Integral):
        return [select]
    if not isinstance(select, str):
        if any(isinstance(part, bool) for part in select):
            raise TypeError
        return list(select)
    return [
        slice(*(int(end) if end.strip() else None for end in part.split(":"))) if ":" in part else int(part)
        for part in re.split("[,;]", select)
    ]
