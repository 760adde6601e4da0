"""What a sweep can vary, and how its values are typed. Free of torch, so that `--help` is quick."""

import difflib
import math
import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from ..model.errors import InputError
from ..model.keys import KEYS, TEXTS, B, Key, Kind

MAX_POINTS = 1000
LOOP = "loop"  # a scheme that only a sweep has: the controller, run against the true channel

Value = float | str


class SweepAxis(NamedTuple):
    name: str
    unit: str = ""
    whole: bool = False
    text: bool = False  # its values are names
    choices: Collection[str] = ()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def at(self, value: Value) -> str:
        """Such as `SNR: 10 dB`."""
        return f"{self.name}: {shown(value)} {self.unit}".rstrip()


def shown(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _can_vary(key: Key) -> bool:
    """Whether one number or name can stand for the whole key."""
    return not key.axes or (key.axes == (B,) and key.kind is Kind.REALS)


def _key_axis(key: Key) -> SweepAxis:
    title = key.title or key.name.replace("_", " ").capitalize()
    return SweepAxis(title, key.unit, key.kind is Kind.COUNT, key.kind in TEXTS, key.choices)


AXES = {
    **{name: _key_axis(key) for name, key in KEYS.items() if _can_vary(key)},
    "tx_power_dbm": SweepAxis("Transmit power", "dBm"),
    "antennas": SweepAxis("Antennas a side", whole=True),
    "tx": SweepAxis("Transmit antennas", whole=True),
    "rx": SweepAxis("Receive antennas", whole=True),
    "paths": SweepAxis("Paths", whole=True),
    "k_factor": SweepAxis("Rician factor K"),
    "distance": SweepAxis("Distance", "m"),
    "max_doppler": SweepAxis("Largest Doppler shift", "Hz"),
    "delay_spread": SweepAxis("Delay spread", "s"),
    "angle_error": SweepAxis("Angle error", "degrees"),
    "gain_error": SweepAxis("Relative gain error"),
    "doppler_error": SweepAxis("Doppler error", "Hz"),
    "precoder": SweepAxis("Precoder", text=True, choices=("estimate", "fresh")),
    "period": SweepAxis("Steps in a move", whole=True),
    "pilot_snr_db": SweepAxis("Pilot SNR", "dB"),
    "max_iterations": SweepAxis("Iteration limit", whole=True),
    "inner_iterations": SweepAxis("Inner iterations", whole=True),
    "tolerance": SweepAxis("Tolerance"),
    "starts": SweepAxis("Starts", whole=True),
}
_SHORT = {
    "snr": "snr_db",
    "speed": "max_speed",
    "acceleration": "max_acceleration",
    "region": "region_side",
    "k": "k_factor",
    "doppler": "max_doppler",
}
_EXAMPLE = "as in snr_db=0,10,20 or, as FIRST:STEP:LAST, snr_db=0:5:20"

Varied = Sequence[tuple[str, tuple[Value, ...]]]


def parse(text: str) -> Varied:
    """Each setting and its values, from `NAME=1,2,5` or `NAME=FIRST:STEP:LAST`. Numbers are sorted."""
    head, *parts = re.split(r"([A-Za-z][\w-]*)\s*=", text)
    if head.strip() or not parts:
        raise InputError(f"vary is {text!r}; give a setting and its values, {_EXAMPLE}.")
    names = map(_name, parts[::2])
    return [(name, _values(name, values)) for name, values in zip(names, parts[1::2], strict=True)]


def _name(typed: str) -> str:
    name = typed.lower().replace("-", "_")
    name = _SHORT.get(name, name)
    if name not in AXES:
        close = difflib.get_close_matches(name, AXES, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(AXES)}."
        raise InputError(f"A sweep cannot vary {typed!r}. {hint}")
    return name


def _values(name: str, text: str) -> tuple[Value, ...]:
    return _texts(name, text) if AXES[name].text else _numbers(name, text)


def _texts(name: str, text: str) -> tuple[str, ...]:
    values, choices = re.findall(r"[^,;\s\[\]]+", text), AXES[name].choices
    if not values or len(set(values)) < len(values):
        raise InputError(f"{name} has the values {text!r}; give one or more names, each once.")
    if choices and (unknown := [value for value in values if value not in choices]):
        raise InputError(f"{name} has the value {unknown[0]!r}; choose from {', '.join(choices)}.")
    return tuple(values)


def _numbers(name: str, text: str) -> tuple[float, ...]:
    if re.search(r"\d,\d", text) and re.search(r"\d(\s*;\s*|\s+)[-+]?\d", text):  # as in 0,5; 1,5
        raise InputError(f"{name} has the values {text!r}; use one separator, and a point for decimals.")
    items = [item for item in re.split(r"[,;\s\[\]]+", re.sub(r"\s*:\s*", ":", text)) if item]
    values = [value for item in items for value in _expand(name, item)]
    if not values:
        raise InputError(f"{name} has no values; give them {_EXAMPLE}.")
    if len(set(values)) < len(values):
        raise InputError(f"{name} has a value twice in {text!r}; give each once, with a point for decimals.")
    if AXES[name].whole and not all(value.is_integer() for value in values):
        raise InputError(f"{name} has the values {text!r}; give whole numbers.")
    return tuple(sorted(map(int, values) if AXES[name].whole else values))


def _expand(name: str, item: str) -> list[float]:
    try:
        numbers = [float(part) for part in item.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} has the value {item!r}; give finite numbers, {_EXAMPLE}.")
    if len(numbers) == 1:
        return numbers
    first, step, last = (Decimal(repr(number)) for number in numbers)  # so that 0:0.1:0.3 ends on 0.3
    count = (last - first) / step if step else Decimal(0)
    if not 0 < count < MAX_POINTS or count % 1:
        raise InputError(
            f"{name} has the range {item}; give FIRST:STEP:LAST, such that 1 to {MAX_POINTS - 1} whole steps "
            "lead from FIRST to LAST."
        )
    return [float(first + index * step) for index in range(int(count) + 1)]
