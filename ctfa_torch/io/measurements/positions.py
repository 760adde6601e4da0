"""From a scanner's readings along up to three axes to positions on the two flat panels."""

import numpy as np

from ...estimation.measurements import ENDS, STILL
from ...model.errors import InputError
from ..tables.mapping import map_flags
from ..tables.table import Column, Table
from ..tables.titles import MAPPED
from ..tables.units import TRUST
from .cells import Cells
from .columns import Header

_FLAT = 0.25  # wavelengths; points that leave a plane by more are too far from it to fit as if they did not


def panel_columns(
    table: Table, header: Header, cells: Cells, link: np.ndarray, wavelength: float, trusted: bool
) -> dict[str, Column]:
    """The column of each of `POSITIONS` that has one. `link` is the number of each row's link, (R,)."""
    named = {name: column for name, column in header.columns.items() if name[:2] in ENDS}
    spare = _with_ends(header.axes, named)
    travel = {c: _travel(cells.numbers[c] * c.scale, link) / wavelength for c in (*named.values(), *spare)}
    moving = [column for column in spare if travel[column] > STILL]
    for side in ENDS:
        axes = {name: column for name, column in named.items() if name.startswith(side)}
        added = {spare[c]: c for c in moving if spare[c].startswith(side) and spare[c] not in axes}
        if not added:
            continue
        axes = dict(sorted((axes | added).items()))
        plane = [column for column in axes.values() if travel[column] > STILL]
        if len(plane) == 3:
            across = min(plane[::-1], key=travel.__getitem__)
            _leave_out(table, across, travel[across], trusted)
            plane.remove(across)
            moving = [column for column in moving if column != across]
        if len(plane) == 1:
            named[spare[plane[0]].replace("z", "y")] = plane[0]
        else:
            named[f"{side}_x"], named[f"{side}_y"] = plane
    for name, column in named.items():
        if name != column.quantity:
            table.notes.append(f"{column.title!r} taken as the {ENDS[name[:2]]}'s {name[-1]}")
    for column in moving:
        if column not in named.values():
            flag = map_flags({f"tx_y_{column.unit}": column.title})
            table.warnings.append(
                f"{column.title!r} changes from row to row, but is not read. If it is a position, say which, "
                f"as in {flag}."
            )
    return named


def _with_ends(spare: list[Column], named: dict[str, Column]) -> dict[Column, str]:
    """What each spare axis stands for. A bare `y_m` belongs to the end that `x_m` was mapped to."""
    mapped = [column for column in named.values() if column.rank == MAPPED]
    meanings = {}
    for column in spare:
        if "_" in column.quantity:
            meanings[column] = column.quantity
            continue
        ends = {other.quantity[:2] for other in mapped if _is_sibling(column, other)}
        meanings[column] = f"{ends.pop()}_{column.quantity}" if len(ends) == 1 else ""
    return meanings


def _is_sibling(bare: Column, mapped: Column) -> bool:
    """Whether two titles differ only in the axis, and the mapped one is in the unit that they show."""
    renamed = mapped.title.lower().replace(mapped.quantity[-1], bare.quantity, 1)
    return renamed == bare.title.lower() and bare.scale == mapped.scale


def _travel(readings: np.ndarray, link: np.ndarray) -> float:
    """The most that the readings of any one link differ by."""
    low, high = np.full((2, link.max() + 1), np.nan)
    np.fmin.at(low, link, readings)
    np.fmax.at(high, link, readings)
    return float(np.fmax.reduce(high - low, initial=0))


def _leave_out(table: Table, column: Column, wavelengths: float, trusted: bool) -> None:
    fault = f"{column.title!r} changes by {wavelengths:.2g} wavelengths beside two other axes"
    remedy = f"Keep the rows of one plane, or estimate each apart with {map_flags({'link': column.title})}."
    if wavelengths > _FLAT and not trusted:
        raise InputError(f"{table.path}: {fault}, but a panel is flat. {remedy} {TRUST}")
    table.warnings.append(f"{fault}, and is not read, since a panel is flat. {remedy}")
