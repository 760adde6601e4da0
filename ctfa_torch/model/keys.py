"""Each key of a problem, declared once. Free of torch and NumPy, so that `--help` is quick.

The fields and checks of `Problem`, the flags, the sweep axes and the files all follow from `KEYS`. After
adding an entry, `python tests/test_public.py` renews the docs' tables and what type checkers read.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

from .antennas import MOST_PARAMETER, PATTERNS, parse_pattern
from .objectives import OBJECTIVES

MAX_STEPS = 100_000
MAX_ANTENNAS = 64
MAX_PATHS = 1024
MAX_USERS = 32
MAX_SUBCARRIERS = 4096

# The axes of arrays. One of fixed length is that number. A problem without users has no axis K.
B, K, L_T, L_R, ANTENNAS = "B", "K", "L_t", "L_r", "antennas"


class Kind(Enum):
    """What a key holds."""

    NUMBER = auto()  # finite
    COUNT = auto()
    PAIR = auto()  # for x and y
    NUMBER_OR_PAIR = auto()
    TEXT = auto()
    TEXT_OR_TABLE = auto()  # a pattern's name, or its rows of numbers
    # All links share the kinds above. Those below have axes, of which the first is B.
    REALS = auto()
    COMPLEX = auto()
    POINTS = auto()  # x and y of each antenna
    LABELS = auto()


TEXTS = Kind.TEXT, Kind.TEXT_OR_TABLE


class Check(NamedTuple):
    """`is_wrong` takes one value, or all of an array at once. `wanted` ends the sentence of the error."""

    is_wrong: Callable[[Any], Any]
    wanted: str


POSITIVE = Check(lambda value: value <= 0, "above 0")
NOT_NEGATIVE = Check(lambda value: value < 0, "of at least 0")
_DISTANCE = Check(lambda value: value <= 0, "above 0, or inf for a plane wave")
_ROTATION = Check(lambda value: not 0 <= value <= 6.3, "of radians from 0 to 2π")
_PATTERN = Check(
    lambda text: parse_pattern(text) is None,
    f"{', '.join(PATTERNS)} (Q from 0 to {MOST_PARAMETER}), or a table from `load_pattern`",
)


def up_to(most: int) -> Check:
    return Check(lambda value: not 1 <= value <= most, f"from 1 to {most:,}")


@dataclass(frozen=True)
class Key:
    """One argument and field of `Problem`, and one array of its file.

    Attributes:
        help: What it means, without the unit or the default.
        title: On the axis of a sweep; the name by default.
        axes: Of a key that each link has for itself. Without an axis of paths, B may be left out.
        default: With `None`, the next four say what not giving the key means.
        in_wavelengths: It is then so many wavelengths.
        instead_of: This key, which both ends share, then holds.
        same_as_none: This value then holds. It is kept as `None`, so it needs no newer format.
        otherwise: In words, for anything else.
        choices: The only texts that are allowed.
        needs: A key that must be given with it.
        objective: The only built-in objective under which it has a meaning.
        format: The first version of the file format that has it.
    """

    name: str
    kind: Kind
    help: str
    _: KW_ONLY
    unit: str = ""
    title: str = ""
    axes: tuple[str | int, ...] = ()
    required: bool = False
    default: Any = None
    in_wavelengths: float | None = None
    instead_of: str = ""
    same_as_none: Any = None
    otherwise: str = ""
    check: Check | None = None
    choices: Collection[str] = ()
    needs: str = ""
    objective: str = ""
    format: int = 1

    @cached_property
    def of_paths(self) -> bool:
        """Whether it has a value for each path, and so belongs to the channel."""
        return L_T in self.axes or L_R in self.axes

    @property
    def meaning(self) -> str:
        return f"{self.help}, in {self.unit}" if self.unit else self.help

    @property
    def default_text(self) -> str:
        if self.in_wavelengths is not None:
            return f"{self.in_wavelengths:g} wavelengths"
        if self.otherwise or self.instead_of:
            return self.otherwise or self.instead_of
        value = self.same_as_none if self.default is None else self.default
        if value is None:
            return "required" if self.required else "none"
        return value if isinstance(value, str) else f"{value:g}"

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """Its shape, given the length of each axis that the problem has."""
        axes = (axis for axis in self.axes if axis != K or K in sizes)
        return tuple(sizes[axis] if isinstance(axis, str) else axis for axis in axes)


def _each_end(stem: str, kind: Kind, help: str, title: str, **more: Any) -> list[Key]:
    """A key for the transmitter and one for the receiver. `title` has {} for the name of the end."""
    ends = {"tx": "transmit", "rx": "receive"}
    return [
        Key(f"{stem}_{side}", kind, help, title=title.format(end).capitalize(), **more)
        for side, end in ends.items()
    ]


# fmt: off
_TABLE = [
    Key("theta_t", Kind.REALS, "departure angles of (3)", unit="rad", axes=(B, K, L_T), required=True),
    Key("phi_t", Kind.REALS, "departure angles of (3)", unit="rad", axes=(B, K, L_T), required=True),
    Key("theta_r", Kind.REALS, "arrival angles of (6)", unit="rad", axes=(B, K, L_R), required=True),
    Key("phi_r", Kind.REALS, "arrival angles of (6)", unit="rad", axes=(B, K, L_R), required=True),
    Key("path_response", Kind.COMPLEX, "the path response matrix Σ, or its diagonal",
        axes=(B, K, L_R, L_T), required=True),
    Key("start_tx", Kind.POINTS, "start positions from the panel's corner",
        unit="m", axes=(B, ANTENNAS, 2), default=2, otherwise="a centred half-wavelength array"),
    Key("start_rx", Kind.POINTS, "start positions from the panel's corner",
        unit="m", axes=(B, K, ANTENNAS, 2), default=2, otherwise="a centred half-wavelength array"),
    Key("snr_db", Kind.REALS, "transmit power over noise power",
        unit="dB", title="SNR", axes=(B,), default=10.0),
    Key("wavelength", Kind.NUMBER, "wavelength of the carrier", unit="m", default=0.04, check=POSITIVE),
    Key("region_side", Kind.NUMBER, "side of each square panel", unit="m", in_wavelengths=3, check=POSITIVE),
    Key("min_distance", Kind.NUMBER, "least distance between two antennas of a panel",
        unit="m", title="Least spacing", in_wavelengths=0.5, check=NOT_NEGATIVE),
    Key("max_speed", Kind.NUMBER, "speed limit of each antenna",
        unit="m/s", title="Speed limit", default=0.016, check=NOT_NEGATIVE),
    Key("max_acceleration", Kind.NUMBER, "acceleration limit of each antenna",
        unit="m/s²", title="Acceleration limit", default=0.6, check=POSITIVE),
    Key("duration", Kind.NUMBER, "length T of the plan", unit="s", default=5.0, check=POSITIVE),
    Key("steps", Kind.COUNT, "number N of time steps",
        title="Time steps", default=100, check=up_to(MAX_STEPS)),
    Key("start_velocity_tx", Kind.POINTS, "start velocities",
        unit="m/s", axes=(B, ANTENNAS, 2), otherwise="at rest"),
    Key("start_velocity_rx", Kind.POINTS, "start velocities",
        unit="m/s", axes=(B, K, ANTENNAS, 2), otherwise="at rest"),
    Key("names", Kind.LABELS, "a label for each link", axes=(B,)),

    *_each_end("region", Kind.PAIR, "that end's own width and height (a rail has height 0)",
        unit="m", title="{} panel's length", instead_of="region_side", check=NOT_NEGATIVE, format=2),
    *_each_end("min_distance", Kind.NUMBER, "that end's own least spacing",
        unit="m", title="Least {} spacing", instead_of="min_distance", check=NOT_NEGATIVE, format=2),
    *_each_end("max_speed", Kind.NUMBER_OR_PAIR,
        "that end's own limit on the vector's length, or on x and y apart (0 means no motion)",
        unit="m/s", title="{} speed limit", instead_of="max_speed", check=NOT_NEGATIVE, format=2),
    *_each_end("max_acceleration", Kind.NUMBER_OR_PAIR,
        "that end's own limit on the vector's length, or on x and y apart (0 means no motion)",
        unit="m/s²", title="{} acceleration limit", instead_of="max_acceleration", check=NOT_NEGATIVE,
        format=2),
    Key("users", Kind.COUNT, "number K of receivers, each with a panel of its own under the _rx limits",
        otherwise="no user axis", check=up_to(MAX_USERS), format=2),
    Key("bandwidth", Kind.NUMBER, "width of the band",
        unit="Hz", otherwise="one frequency", check=NOT_NEGATIVE, needs="subcarriers", format=2),
    Key("subcarriers", Kind.COUNT, "number S of subcarriers, spread over the band; the rate is their mean",
        otherwise="one frequency", check=up_to(MAX_SUBCARRIERS), format=2),
    Key("distance_t", Kind.REALS, "from position (0, 0) to the point that a departing wave curves about",
        unit="m", axes=(B, K, L_T), otherwise="inf, a plane wave", check=_DISTANCE, format=2),
    Key("distance_r", Kind.REALS, "from position (0, 0) to the point that an arriving wave curves about",
        unit="m", axes=(B, K, L_R), otherwise="inf, a plane wave", check=_DISTANCE, format=2),
    Key("path_length", Kind.REALS, "length of a direct or mirrored path (inf for any other)",
        unit="m", axes=(B, K, L_T), otherwise="inf", check=_DISTANCE, needs="panel_alignment", format=2),
    Key("panel_alignment", Kind.REALS,
        "for such a path, the cosines between the receive panel's axes (rows) and those of the transmit "
        "panel's mirror image",
        axes=(B, K, L_T, 2, 2), needs="path_length", format=2),
    Key("doppler", Kind.REALS, "Doppler shift of each path",
        unit="Hz", axes=(B, K, L_T), otherwise="0", format=2),
    Key("delay", Kind.REALS, "delay of each path (its phase at the carrier is already in Σ)",
        unit="s", axes=(B, K, L_T), otherwise="0", format=2),
    Key("user_weights", Kind.REALS, "weight of each user's rate",
        axes=(B, K), otherwise="1 each", check=NOT_NEGATIVE, needs="users", format=2),

    Key("objective", Kind.TEXT, "what the plan maximises", same_as_none="rate", choices=OBJECTIVES, format=3),
    Key("sinr_target_db", Kind.NUMBER, "SINR that min-power gives every user", unit="dB", title="SINR target",
        check=Check(lambda value: abs(value) > 60, "from -60 to 60"), objective="min-power", format=3),
    Key("eavesdroppers", Kind.COUNT, "for secrecy, how many of the last users listen in and stay still",
        same_as_none=0, check=NOT_NEGATIVE, needs="users", objective="secrecy", format=3),
    *_each_end("pattern", Kind.TEXT_OR_TABLE, f"element pattern: {', '.join(PATTERNS)} or a table",
        title="{} pattern", same_as_none="isotropic", check=_PATTERN, format=3),
    *_each_end("coupling", Kind.NUMBER, "mutual coupling, at this loss resistance over radiation resistance",
        title="{} loss resistance", otherwise="no coupling", check=NOT_NEGATIVE, format=3),
    *_each_end("max_rotation", Kind.NUMBER, "limit on each antenna's yaw and on its pitch, to either side",
        unit="rad", title="{} rotation limit", otherwise="no rotation", check=_ROTATION, format=3),
    *_each_end("max_rotation_speed", Kind.NUMBER, "speed limit of the yaw and of the pitch",
        unit="rad/s", title="{} rotation speed limit", check=NOT_NEGATIVE, format=3),
    *_each_end("max_rotation_acceleration", Kind.NUMBER, "acceleration limit of the yaw and of the pitch",
        unit="rad/s²", title="{} rotation acceleration limit", check=NOT_NEGATIVE, format=3),
    Key("motion_cost", Kind.REALS, "throughput that each metre of an antenna's motion must earn",
        unit="bit/Hz/m", axes=(B,), otherwise="0", check=NOT_NEGATIVE, format=3),
    Key("gain_std", Kind.REALS,
        "RMS error of each estimated gain, in the unit of Σ, with its phase counted at the regions' centres",
        axes=(B, K, L_T), otherwise="0", check=NOT_NEGATIVE, format=3),
    Key("direction_std", Kind.REALS,
        "standard deviation of each estimated path's cosines with x and y, at departure and then at arrival",
        axes=(B, K, L_T, 4), otherwise="0", check=NOT_NEGATIVE, format=3),
    Key("diffuse_power", Kind.REALS,
        "mean power of the diffuse rays that estimated paths leave out, in the unit of Σ squared",
        axes=(B, K), otherwise="0", check=NOT_NEGATIVE, format=3),
]
# fmt: on
KEYS = {key.name: key for key in _TABLE}

FORMAT_VERSION = max(key.format for key in _TABLE)
SHARED = tuple(key.name for key in _TABLE if not key.axes)
ARRAYS = tuple(key.name for key in _TABLE if key.axes and key.kind is not Kind.LABELS)
ANGLES = ("theta_t", "phi_t", "theta_r", "phi_r")
STARTS = ("start_tx", "start_rx", "start_velocity_tx", "start_velocity_rx")


def lowest_format(names: Collection[str]) -> int:
    """The first version of the file format that has all these keys."""
    return max((KEYS[name].format for name in names), default=1)
