"""What a sweep is: curves to compare, and the points to compare them at."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..control.simulation import LoopOptions
from ..core import checks
from ..core.settings import PLANNED, Settings
from ..estimation.uncertainty import Errors
from ..io.tables import units
from ..model.errors import InputError
from ..model.keys import KEYS, Kind
from ..runs.sources import Generated, Source, read_source
from ..runtime.carried import is_fresh
from ..runtime.own_model import BUILT_IN, OwnModel
from .axes import LOOP, MAX_POINTS, Varied

_SETTINGS = [field.name for field in fields(Settings)]
# Options that an axis sets too, and so that cannot be given beside it.
_RIVALS = {
    "antennas": ("tx", "rx", "start_tx", "start_rx"),
    "tx": ("start_tx",),
    "rx": ("start_rx",),
    "paths": ("strongest",),
}
# Limits that may be a pair for x and y. An axis sets the larger, and keeps the proportions that are given.
_PAIRS = [name for name, key in KEYS.items() if key.kind in (Kind.PAIR, Kind.NUMBER_OR_PAIR)]


class Curve(NamedTuple):
    scheme: str
    method: str = ""  # empty for a scheme that calls no optimiser

    def __str__(self) -> str:
        return f"{self.scheme}.{self.method}" if self.method else self.scheme


FIXED = Curve("fixed")


class Point(NamedTuple):
    number: int
    values: dict[str, Any]  # of the axes
    source: Source
    line: str  # how a channel file was understood
    settings: Settings
    errors: Errors
    fresh: bool  # whether what is sent suits the true channel, and not the estimate
    loop: LoopOptions


@dataclass(frozen=True)
class Sweep:
    """Every scheme and method, on the same links, at every combination of the varied values.

    Attributes:
        options: What stays fixed: keywords of `generate` or `load`, fields of `Settings`, and
            `angle_error`, `gain_error`, `doppler_error` and `precoder`, and fields of `LoopOptions`.
        channels: What `load` reads; `None` draws links from the paper's model.
        own: The caller's objective, channel and constraints.
    """

    varied: Varied
    schemes: Sequence[str]
    methods: Sequence[str] = ("fast",)
    options: dict[str, Any] = field(default_factory=dict)
    channels: str | None = None
    warm_start: str = "auto"
    own: OwnModel = BUILT_IN

    def __post_init__(self) -> None:
        names = [name for name, _ in self.varied]
        for index, name in enumerate(names):
            fixed = (
                key for key, value in self.options.items() if not (key in _PAIRS and np.size(value) == 2)
            )
            others = {*fixed, *names[:index], *names[index + 1 :]}
            for rival in sorted(others & {name, *_RIVALS.get(name, ())}):
                given = "it is given" if rival == name else f"{rival} is given"
                raise InputError(f"{name} is varied, and {given} too; keep one of the two.")
        if (count := math.prod(len(values) for _, values in self.varied)) > MAX_POINTS:
            raise InputError(
                f"The sweep has {count:,} points; the limit is {MAX_POINTS:,}. Give fewer values."
            )
        for name in "k_factor", "distance":
            if self.channels is not None and name in names:
                raise InputError(f"{name} is for drawn links, not for {self.channels}; vary another setting.")
        if LOOP not in self.schemes and (idle := sorted({*self.options, *names} & {*LoopOptions._fields})):
            raise InputError(f"{idle[0]} is for the scheme {LOOP}; add that to the schemes.")
        if "objective" in names and self.own.objective is not None:
            raise InputError("objective is varied, and it is given too; keep one of the two.")
        if self.channels is None and "tx_power_dbm" in names:
            raise InputError("tx_power_dbm is for channel files; for drawn links vary snr_db.")

    @property
    def curves(self) -> list[Curve]:
        """Those asked for, and fixed antennas, which every gain refers to."""
        asked = [
            Curve(scheme, method if scheme in PLANNED else "")
            for scheme in self.schemes
            for method in self.methods
        ]
        return list(dict.fromkeys([*asked, FIXED]))

    def points(self) -> Iterator[Point]:
        """The points in order. Only the current one holds its channels."""
        names, latest = [name for name, _ in self.varied], None
        for number, combination in enumerate(itertools.product(*(values for _, values in self.varied))):
            values = dict(zip(names, combination, strict=True))
            options: dict[str, Any] = self.options | values
            if "min-power" in dict(self.varied).get("objective", ()) and values["objective"] != "min-power":
                options["sinr_target_db"] = None  # it is meant for the points of min-power
            settings = Settings(**{name: options.pop(name) for name in _SETTINGS if name in options})
            errors = Errors.of({name: options.pop(name) for name in Errors.keywords() if name in options})
            fresh = is_fresh(options.pop("precoder", "estimate"))
            loop = LoopOptions(**{name: options.pop(name) for name in LoopOptions._fields if name in options})
            if latest is None or latest[0] != options:
                whole = options | {"seed": settings.seed}
                latest = options, self._source(whole | self._in_proportion(whole, values))
            yield Point(number, values, *latest[1], settings, errors, fresh, loop)

    def _in_proportion(self, options: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
        """The varied limits of the panels, shaped as the options or else the channels have them."""
        varied = [name for name in _PAIRS if name in values]
        shapes: dict[str, Any] = {name: self.options.get(name) for name in varied}
        if self.channels is not None and None in shapes.values():
            source, _ = self._source({name: value for name, value in options.items() if name not in varied})
            sample = source.part(0, 1)()
            shapes = {name: shape or getattr(sample, name) for name, shape in shapes.items()}
        found: dict[str, Any] = {}
        for name, shape in shapes.items():
            if np.size(shape) == 2 and np.max(pair := checks.pair(name, shape)) > 0:
                found[name] = (np.divide(pair, np.max(pair)) * values[name]).tolist()
            elif KEYS[name].kind is Kind.PAIR:
                found[name] = [values[name]] * 2
        return found

    def _source(self, options: dict[str, Any]) -> tuple[Source, str]:
        if "antennas" in options:
            options["tx"] = options["rx"] = options.pop("antennas")
        if self.channels is None:
            if not options.pop("trust_units", False):
                units.check_lengths(options)
            return Generated(**options), ""
        if "paths" in options:
            options["strongest"] = options.pop("paths")
        return read_source(self.channels, **options)


def describe(point: Point) -> dict[str, Any]:
    """Plain JSON values that differ whenever a point's results would. The hardware is left out."""
    skipped = "device", "engine", "method", "scheme"
    settings = {name: value for name, value in asdict(point.settings).items() if name not in skipped}
    errors: dict[str, Any] = {"angle_error": point.errors.angle, "gain_error": point.errors.gain}
    # Folders of earlier releases lack the next ones, and must still match.
    if point.errors.doppler:
        errors["doppler_error"] = point.errors.doppler
    if point.fresh:
        errors["precoder"] = "fresh"
    if point.loop != LoopOptions():
        errors |= point.loop._asdict()
    return {"links": len(point.source)} | point.source.describe() | settings | errors
