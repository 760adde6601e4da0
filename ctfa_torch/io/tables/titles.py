"""What people and tools call the columns of a path table."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

ANGLE_UNITS = ("deg", "rad")
ENDS = ("aod", "aoa")
DIRECTIONS = tuple(f"{end}_{angle}" for end in ENDS for angle in ("azimuth", "elevation", "zenith"))
LABELS = ("transmitter", "receiver", "snapshot")
COORDINATES = tuple(f"{side}_{axis}" for side in ("tx", "rx") for axis in "xyz")
# The units of each quantity, the usual one first.
UNITS: dict[str, tuple[str, ...]] = dict.fromkeys(("link", *LABELS, "gain_re", "gain_im"), ())
UNITS |= {"power": ("dbm", "dbw", "db"), "path_loss": ("db",), "delay": ("s", "ms", "us", "ns")}
UNITS |= {"doppler": ("hz", "khz"), "frequency": ("hz", "khz", "mhz", "ghz"), "wavelength": ("m", "cm", "mm")}
UNITS |= dict.fromkeys(("phase", *DIRECTIONS), ANGLE_UNITS) | dict.fromkeys(COORDINATES, ("m",))
SCALES = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "cm": 1e-2, "mm": 1e-3}

# Where two columns give one quantity, the lower rank is read.
MAPPED, OURS, COMMON, LAST_RESORT = range(4)

_SPELLINGS = {"deg": "degree degrees", "rad": "radian radians", "s": "sec seconds"}
_IDS = {
    "link": "link",
    "transmitter": "transmitter tx bs basestation gnb",
    "receiver": "receiver rx ue user",
    "snapshot": "snapshot scene episode frame time timestep timestamp run simulationrun drop realization",
}
_COMMON = {
    "power": "pwr pow prx rxpower receivedpower pathpower pathgain",
    "phase": "pathphase phaseshift",
    "gain_re": "gainreal re real",
    "gain_im": "gainimag gainimaginary im imag imaginary",
    "delay": "timedelay pathdelay propagationdelay toa timearrival tau",
    "doppler": "dopplershift dopplerfrequency dopplerfreq",
    "frequency": "freq fc carrier carrierfreq carrierfrequency centerfrequency centrefrequency",
    # 3GPP's, then QuaDRiGa's and others'.
    "aod_azimuth": "aod aaod",
    "aoa_azimuth": "aoa aaoa",
    "aod_zenith": "zod zaod",
    "aoa_zenith": "zoa zaoa",
    "aod_elevation": "eod eaod",
    "aoa_elevation": "eoa eaoa",
}
# Beside a path's power, these are often those of a beam or an antenna.
_LAST_RESORT = {"path_loss": "pathloss loss pl", "power": "gain"}
_END_WORDS = {"aod": "aod dod dep departure", "aoa": "aoa doa arr arrival"}
_ANGLE_WORDS = {
    "azimuth": "az azi azim azimuth phi",
    "elevation": "el elev elevation",
    "zenith": "zen zenith theta",
}
_LOOSE = ("el", "theta")  # each is the elevation in some tools and the zenith angle in others
# Names that imply their unit: those of MATLAB's comm.Ray, as writetable spreads them, and Sionna's delay.
_IMPLIED = {"phaseshift": ("phase", "rad"), "propagationdelay": ("delay", "s"), "tau": ("delay", "s")}
_IMPLIED |= {"departure1": ("aod_azimuth", "deg"), "departure2": ("aod_elevation", "deg")}
_IMPLIED |= {"arrival1": ("aoa_azimuth", "deg"), "arrival2": ("aoa_elevation", "deg")}

# Enough for a proposal, but not to read a column unasked: `tx_azimuth` may be where the antenna points.
_END_HINTS = {
    "aod": r"t|tx|bs|d|out|[azde]od|dep\w*|trans\w*|launch\w*",
    "aoa": r"r|rx|ue|a|[azde]oa|arr\w*|rec\w*|inc\w*",
}
_ANGLE_HINTS = {"azimuth": r"az\w*|ph|phi|hor\w*", "elevation": r"el\w*|vert\w*", "zenith": r"ze\w*|th|theta"}
_OTHER_HINTS = {
    "path_loss": r"loss|att\w*",
    "power": r"p|pr|pw\w*|po?w\w*|rss\w*|level|mag\w*|gain",
    "phase": r"ph|phs|pha\w*|psi|arg",
    "gain_re": r"re|real",
    "gain_im": r"im|imag\w*",
    "link": r"id|name|link\w*|user\w*|case|point|location|channel",
}


class Title(NamedTuple):
    quantity: str
    unit: str  # empty if the title gives none
    rank: int = COMMON
    loose: bool = False  # only the values can tell elevation from zenith


def key(quantity: str, unit: str = "") -> str:
    """Our name for a column, such as `aoa_azimuth_deg`."""
    return "_".join((quantity, unit)) if unit else "_".join((quantity, *UNITS[quantity][:1]))


def _stems() -> Iterator[tuple[str, str, int, bool]]:
    """Each name without a unit, with its quantity, its rank and whether it is loose. Later ones win."""
    for quantity, words in _IDS.items():
        for word, suffix in product(words.split(), ("", "id", "idx", "index", "no", "number", "name")):
            yield word + suffix, quantity, COMMON, False
    for (end, ends), (angle, angles) in product(_END_WORDS.items(), _ANGLE_WORDS.items()):
        for first, second in product(ends.split(), angles.split()):
            for stem in first + second, second + first:
                yield stem, f"{end}_{angle}", COMMON, second in _LOOSE
    yield from ((quantity.replace("_", ""), quantity, OURS, False) for quantity in UNITS)
    for rank, table in (COMMON, _COMMON), (LAST_RESORT, _LAST_RESORT):
        yield from ((stem, quantity, rank, False) for quantity in table for stem in table[quantity].split())


_KNOWN = {
    stem + spelt: Title(quantity, unit, rank, loose)
    for stem, quantity, rank, loose in _stems()
    for unit in ("", *UNITS[quantity])
    for spelt in (unit, *_SPELLINGS.get(unit, "").split())
} | {name: Title(*meaning) for name, meaning in _IMPLIED.items()}


def plain(title: str) -> str:
    """A title without case and punctuation."""
    return "".join(re.findall(r"[^\W_]+", re.sub("[µμ]", "u", title[:100].lower()).replace("°", "deg")))


@lru_cache(4096)
def identify(title: str) -> Title | None:
    """What a column holds, if its title leaves no doubt: `AoD azimuth (°)`, `ZOA`, `PathLoss`."""
    if known := _KNOWN.get(plain(title)):
        return known
    known = _KNOWN.get(re.sub("angle(of)?|of(?=dep|arr)|in(?=deg|rad|db)", "", plain(title)))
    return known and known._replace(rank=max(known.rank, COMMON))


@lru_cache(4096)
def guess(title: str) -> Title | None:
    """What an unknown column most likely holds, by the words of its title."""
    spaced = re.sub(r"(?i)ao([ad])", lambda match: f" ao{match[1].lower()} ", title[:100])
    spaced = re.sub(r"(?i)^([tr]x|bs|ue)|([tr]x)$", lambda match: f" {match[0].lower()} ", spaced)
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", spaced)]

    def hinted(hints: dict[str, str]) -> list[str]:
        return [name for name, hint in hints.items() if any(re.fullmatch(hint, word) for word in words)]

    ends, angles = hinted(_END_HINTS), hinted(_ANGLE_HINTS)
    quantities = [f"{ends[0]}_{angles[0]}"] if len(ends) == len(angles) == 1 else hinted(_OTHER_HINTS)
    for quantity in quantities:
        units = [unit for unit in UNITS[quantity] if re.search(f"{unit}(rees?|ians?)?$", plain(title))]
        return Title(quantity, "".join(units[:1]), loose=bool({"th", "theta", "ph", "phi"} & {*words}))
    return None
