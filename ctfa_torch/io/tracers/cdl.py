"""Clustered delay lines of 3GPP TR 38.901, by name or from a JSON table."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.checks import MAX_PATHS, MAX_USERS, count
from ...model.errors import InputError
from ...scenarios.cdl import doppler_shares, draw_rays, ray_delays
from ...scenarios.cdl_tables import RAY_OFFSETS, TABLES, Profile
from ..formats.text import json_values, read_text
from ..limits import check_size
from ..options import ReadOptions
from .channels import Channels
from .paths import TracedPaths

DEFAULT_LINKS = 16
_COLUMNS = ("powers", "zod", "aod", "zoa", "aoa")
_SPREADS = ("cZSD", "cASD", "cZSA", "cASA")


def is_name(path: Path) -> bool:
    """Whether this is a name such as `CDL-A` or `cdl_a`, and no file's."""
    return bool(re.fullmatch(r"CDL[-_ ]?[A-Z]", str(path).upper())) and not path.exists()


def read_name(name: Path, options: ReadOptions) -> Channels:
    if (letter := str(name)[-1].upper()) not in TABLES:
        raise InputError(f"There is no {name}; choose from CDL-A to CDL-E.")
    return _draw(TABLES[letter], options)


def read_table(path: Path, options: ReadOptions) -> Channels:
    """A table in JSON, laid out as Sionna ships them."""
    table, *more = json_values(path, read_text(path)[0])
    keys = (*_COLUMNS, *_SPREADS, "los")
    if missing := [key for key in keys if more or not isinstance(table, dict) or key not in table]:
        raise InputError(
            f"{path} is JSON, but neither NIST Q-D output nor one CDL table: it lacks {', '.join(missing)}. "
            "Save other paths as a .csv path table."
        )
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
    delays = _delays(table.get("delays"), len(rows))
    return _draw(Profile(bool(table["los"]), spreads.tolist(), rows.tolist(), delays), options)


def _delays(value: Any, rows: int) -> list[float] | None:
    """The table's delays if they are sound. Only a band needs them."""
    with suppress(ValueError, TypeError, OverflowError):
        if (delays := np.array(value, float)).shape == (rows,) and np.isfinite(delays).all():
            return delays.tolist()
    return None


def _draw(profile: Profile, options: ReadOptions) -> Channels:
    total = (options.links or DEFAULT_LINKS) * count("users", options.users or 1, MAX_USERS)
    rows = options.rows(total)
    check_size(f"Drawing {len(rows):,} links of {profile.paths:,} rays", 48 * len(rows) * profile.paths)
    gain, angles = draw_rays(profile, options.seed, rows)
    clusters = f"{len(profile.rows) - profile.direct} clusters of {len(RAY_OFFSETS)} rays"
    notes = [
        "3GPP TR 38.901 clustered delay line",
        f"{'a direct ray and ' * profile.direct}{clusters}, seed {options.seed}",
    ]
    departure, arrival = np.split(np.moveaxis(angles, 0, -1), 2, -1)
    delay = doppler = None
    if options.delay_spread is not None:
        if profile.delays is None:
            raise InputError(
                "--delay-spread needs delays in the CDL table: a finite number for each cluster."
            )
        delay = np.tile(options.delay_spread * ray_delays(profile), (len(rows), 1))
    if options.max_doppler is not None:
        doppler = options.max_doppler * doppler_shares(arrival, options.seed, rows)
    paths = TracedPaths(gain, departure, arrival, delay, doppler)
    return Channels({}, notes, total, paths, drawn=True)
