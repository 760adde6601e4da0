"""From a path table, whatever holds it, to traced paths."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.text import counted
from ...options import Phases, ReadOptions
from ...tables.sources import frame_table, text_table, workbook_table
from ...tables.table import Column, Table
from ...tables.titles import COORDINATES, ENDS, MAPPED, plain
from ..carrier import in_hertz
from ..channels import WATT_DBM, Channels
from ..paths import TracedPaths, by_link, polar_gain
from . import checks
from .body import Body
from .columns import Header, find_columns, header_search

_LONGEST_DELAY = 1e-3  # s; a delay with no unit that is longer is in some other unit


def read_text(path: Path, options: ReadOptions) -> Channels:
    return read_table(text_table(path, header_search(options.mapping), options.encoding), options)


def read_workbook(path: Path, options: ReadOptions) -> Channels:
    return read_table(workbook_table(path, header_search(options.mapping)), options)


def read_frame(frame: Any, options: ReadOptions) -> Channels:
    return read_table(frame_table(frame), options, empty_is_nan=True)


def read_table(table: Table, options: ReadOptions, *, empty_is_nan: bool = False) -> Channels:
    header = find_columns(table, options)
    body = Body(table, header, empty_is_nan)
    body.check(options.trust_units)

    numbers = np.reshape(body.numbers, (-1, len(header.needed) + len(header.optional))).T
    needed, optional = dict(zip(header.needed, numbers, strict=False)), numbers[len(header.needed) :]
    warnings = [*table.warnings, *checks.of_links(body), *body.doubts()]
    needed = checks.settle_heights(needed, warnings)
    if not options.trust_units:
        warnings += checks.of_units(table.path, needed, np.asarray(body.lines), options.angle_unit)
    names = list(body.links)
    chosen = options.rows(len(names))
    link = np.asarray(body.link)

    def padded(values: np.ndarray, fill: float = 0) -> np.ndarray:
        return by_link(link, values, len(names), chosen, fill)

    extra, carriers = _optional(header.optional, optional, np.isin(link, chosen))
    kind = "path table" if table.sheet is None else f"path table in sheet {table.sheet!r}"
    notes = [kind, _conventions(needed), *table.notes]
    if body.zero_rows:
        notes.append(f"{counted(len(body.zero_rows), 'row')} of zeros taken as padding")
    if header.link[0].quantity != "link":
        notes.append(f"a link for each {' and '.join(repr(column.title) for column in header.link)}")
    if "delay" not in extra and any(column.quantity == "delay" for column in header.optional):
        notes.append("delays not read, for want of numbers or a unit")
    more: dict[str, Any] = {name: padded(extra[name]) for name in ("delay", "doppler") if name in extra}
    for side, axes in ("tx", COORDINATES[:3]), ("rx", COORDINATES[3:]):
        if all(axis in extra for axis in axes):
            points = padded(np.stack([extra[axis] for axis in axes], 1), np.nan)
            more[f"{side}_position"] = np.fmax.reduce(points, 1, initial=np.nan)
    for place, column in enumerate(header.labels):
        more.setdefault(column.quantity, np.array([body.labels[row][place] for row in chosen]))
    gain, departure, arrival = map(padded, _gains_and_directions(needed))
    paths = TracedPaths(gain, departure, arrival, phases=_phases(header, options, warnings), **more)
    received = any(column.unit in ("dbm", "dbw") for column in needed)
    values = {"names": [names[row] for row in chosen]}
    return Channels(values, notes, len(names), paths, carriers, WATT_DBM if received else None, warnings)


def _gains_and_directions(needed: dict[Column, np.ndarray]) -> list[np.ndarray]:
    """Each path's gain (P,), and its zenith and azimuth in rad of departure and of arrival (P, 2)."""
    table = {c.quantity: np.radians(values) if c.unit == "deg" else values for c, values in needed.items()}
    if "gain_re" in table:
        found = [table["gain_re"] + 1j * table["gain_im"]]
    else:
        watt_db = WATT_DBM * any(column.unit == "dbm" for column in needed)
        found = [
            polar_gain(table["power"] - watt_db if "power" in table else -table["path_loss"], table["phase"])
        ]
    for end in ENDS:
        zenith = table[f"{end}_zenith"] if f"{end}_zenith" in table else np.pi / 2 - table[f"{end}_elevation"]
        found.append(np.stack([zenith, table[f"{end}_azimuth"]], 1))
    return found


def _optional(
    columns: Sequence[Column], numbers: np.ndarray, chosen: np.ndarray
) -> tuple[dict[str, np.ndarray], list[float]]:
    """The optional quantities in SI units, each (P,), and the carriers in Hz of the `chosen` paths."""
    extra: dict[str, np.ndarray] = {}
    carriers = []
    for column, values in zip(columns, numbers, strict=True):
        unknown_unit = column.quantity == "delay" and not column.unit and (values > _LONGEST_DELAY).any()
        if column.quantity in ("frequency", "wavelength"):
            carriers += in_hertz(column.quantity, column.unit, values[chosen])
        elif np.isfinite(values).any() and not unknown_unit:
            extra.setdefault(column.quantity, values * column.scale)
    return extra, carriers


def _phases(header: Header, options: ReadOptions, warnings: list[str]) -> Phases:
    """`PhaseShift` of MATLAB's comm.Ray is a lag, but others may use that name for the phase itself."""
    phase, names = header.needed[1], {plain(title) for title in header.titles}
    is_shift, of_ray = plain(phase.title).startswith("phaseshift"), "angleofdeparture1" in names
    is_lag = is_shift and phase.rank != MAPPED and (of_ray or plain(phase.title) == "phaseshift")
    if options.phases is None and is_shift and not (is_lag and of_ray):
        warnings.append(
            f"{phase.title!r} is {'negated' if is_lag else 'taken as stored'}. The PhaseShift of MATLAB's "
            "comm.Ray has the opposite sign of the gain's phase; give --phases negate if it is that, and "
            "--phases stored if not."
        )
    if options.phases is None and {"tau", "thetat"} <= names:
        warnings.append(
            "its columns have Sionna RT's names, and Paths.a lacks the travel phase. Give --phases "
            "add-travel if the gains are those, and --phases stored if they are from cir()."
        )
    return Phases.NEGATE if is_lag else Phases.STORED


def _conventions(columns: Iterable[Column]) -> str:
    units = {"deg": "degrees", "rad": "radians", "dbm": "dBm", "dbw": "dBW", "db": "dB"}
    unit_of = {column.quantity: column.unit for column in columns}
    power = "path loss in dB" if "path_loss" in unit_of else "linear gains"
    if "power" in unit_of:
        power = f"power in {units[unit_of['power']]}"
    angles = sorted({units[unit] for unit in unit_of.values() if unit in ("deg", "rad")})
    heights = [
        description
        for kind, description in (("elevation", "elevation from the horizon"), ("zenith", "zenith angles"))
        if any(quantity.endswith(kind) for quantity in unit_of)
    ]
    return f"{power}, {' and '.join(angles)}, {' and '.join(heights)}"
