"""Links drawn from the clustered delay lines of 3GPP TR 38.901, section 7.7.1, at one frequency."""

import re
from pathlib import Path

import numpy as np

from ..checks import MAX_PATHS
from ..errors import InputError
from ..rician import uniform_draws
from .cdl_tables import RAY_OFFSETS, TABLES, Profile
from .channels import Channels, from_paths
from .limits import check_size
from .options import ReadOptions
from .text import read_json

DEFAULT_LINKS = 16
_COLUMNS = ("powers", "zod", "aod", "zoa", "aoa")
_SPREADS = ("cZSD", "cASD", "cZSA", "cASA")


def named_profile(name: str) -> Profile | None:
    """The profile that a name such as `CDL-A` or `cdl_a` stands for; None if it is no such name."""
    match = re.fullmatch(r"CDL[-_ ]?([A-Z])", name.upper())
    if match and match[1] not in TABLES:
        raise InputError(f"There is no {name}; choose from CDL-A to CDL-E.")
    return TABLES[match[1]] if match else None


def read_profile(path: Path) -> Profile:
    """A table in JSON, laid out as Sionna ships them."""
    table = read_json(path)
    keys = (*_COLUMNS, *_SPREADS, "los")
    if missing := [key for key in keys if not isinstance(table, dict) or key not in table]:
        raise InputError(f"{path} lacks {', '.join(missing)}; a CDL table has {', '.join(keys)}.")
    try:
        rows = np.array([table[key] for key in _COLUMNS], float).T
        spreads = np.array([table[key] for key in _SPREADS], float)
        sound = rows.ndim == 2 and rows.size and spreads.ndim == 1 and table["los"] in (0, 1)
    except (ValueError, TypeError, OverflowError):
        sound = False
    if not (sound and np.isfinite(rows).all() and np.isfinite(spreads).all()):
        raise InputError(
            f"{path}: give {', '.join(_COLUMNS)} as lists of finite numbers of one length, "
            f"{', '.join(_SPREADS)} as numbers, and los as 0 or 1."
        )
    if len(rows) > MAX_PATHS:
        raise InputError(f"{path} has {len(rows):,} clusters; the limit is {MAX_PATHS:,}.")
    return Profile(bool(table["los"]), spreads.tolist(), rows.tolist())


def draw(profile: Profile, options: ReadOptions) -> Channels:
    """Twenty rays a cluster, with their angles paired at random and random phases (steps 1 to 4)."""
    table, direct = np.array(profile.rows), int(profile.direct)
    clusters, rays = table[direct:], len(RAY_OFFSETS)
    total = options.links or DEFAULT_LINKS
    rows = options.rows(total)
    paths = direct + len(clusters) * rays
    check_size(f"Drawing {len(rows):,} links of {paths:,} rays", 48 * len(rows) * paths)
    # For each ray, four numbers that shuffle its angles and one for its phase.
    draws = np.concatenate([uniform_draws(options.seed, row, 1, 5 * paths) for row in rows])
    draws = draws.reshape(len(rows), 5, paths)
    order = draws[:, :4, direct:].reshape(len(rows), 4, len(clusters), rays).argsort(-1)
    angles = np.empty((len(rows), 4, paths))
    angles[..., :direct] = table[:direct, 1:].T
    offsets = np.reshape(profile.spreads, (4, 1, 1)) * np.array(RAY_OFFSETS)[order]
    angles[..., direct:] = (clusters[:, 1:].T[..., None] + offsets).reshape(len(rows), 4, -1)
    angles[:, ::2] = 180 - abs(angles[:, ::2] % 360 - 180)  # zeniths fold back into [0°, 180°]
    power = 10 ** (table[:, 0] / 10)
    power = np.concatenate([power[:direct], np.repeat(power[direct:] / rays, rays)])
    gain = np.sqrt(power) * np.exp(2j * np.pi * draws[:, 4])
    notes = [
        "3GPP TR 38.901 clustered delay line",
        f"{'a direct ray and ' * direct}{len(clusters)} clusters of {rays} rays, seed {options.seed}",
    ]
    directions = np.radians(angles).swapaxes(0, 1)
    return from_paths(gain, directions[:2], directions[2:], notes, total)
