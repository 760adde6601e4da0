"""The problem of a measured rig. Its antennas must not go where nothing is known of the channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.constants import LIGHT_SPEED
from ..core.layout import PanelLimits, planar_array
from ..core.problem import Problem, panel_limits
from ..model.errors import InputError
from .beams import angles_of
from .measurements import ENDS, SIDES, STILL, Measurements
from .path_fit import Fit

_PANEL = (*PanelLimits._fields, "region_side", "wavelength")
_FILLS = 0.02  # of a region's length, by which the readings may miss its edges


def bare_problem(**values: Any) -> Problem:
    """A link with no channel, which checks keywords of `Problem` and fills in the defaults."""
    zero = np.zeros((1, 1))
    return Problem(zero, zero, zero, zero, zero, **values)


def problem_of(fit: Fit, swept: bool, values: dict[str, Any]) -> Problem:
    """The fitted paths with the keywords `values`. With K users, every K links in a row become one."""
    paths = max(1, int((fit.gain.abs() > 0).sum(1).max()))
    direction, links = fit.direction[:, :paths], len(fit.gain)
    arrays: dict[str, Any] = {"path_response": fit.gain[:, :paths], "diffuse_power": fit.diffuse_power}
    arrays |= {"gain_std": fit.gain_std[:, :paths], "direction_std": fit.direction_std[:, :paths]}
    arrays["theta_t"], arrays["phi_t"] = angles_of(direction[..., :2])
    arrays["theta_r"], arrays["phi_r"] = angles_of(-direction[..., 2:])  # H has the conjugate of F
    if swept:
        arrays["delay"] = fit.delay[:, :paths] * values["wavelength"] / LIGHT_SPEED
    if "users" not in values:
        return Problem(**arrays | values)

    users, values = checks.count("users", values["users"], checks.MAX_USERS), dict(values)
    if links % users:
        raise InputError(
            f"users is {users}, but {links} links were measured; give one for each user in turn."
        )
    if np.shape(values.get("start_tx", 0))[:-2] == (links,):
        values["start_tx"] = values["start_tx"][::users]
    if np.shape(values.get("start_rx", 0))[:-2] == (links,):
        values["start_rx"] = np.reshape(values["start_rx"], (links // users, users, -1, 2))
    if len(names := values.get("names", ())) == links:
        values["names"] = ["+".join(names[first : first + users]) for first in range(0, links, users)]
    return Problem(**{name: value.unflatten(0, (-1, users)) for name, value in arrays.items()} | values)


def from_the_corner(
    found: Measurements, side: str, values: dict[str, Any]
) -> tuple[Measurements, dict[str, Any]]:
    """Where a scanner counts from its centre or its far end, its least readings become the corner.

    Returns the measurements from there, and `values` with the region that they cover, unless it has one.
    """
    slack = STILL * values["wavelength"]
    least = np.nanmin(found.bounds[0], 0)[SIDES[side]]
    if least.min() >= -slack:
        return found, values
    span = np.nanmax(found.bounds[1], 0)[SIDES[side]] - least
    moved = span > slack
    if values.keys() & {"region_side", f"region_{side}"}:
        length = np.array(_limits(side, values).region)
        if (moved & (abs(span - length) > slack + _FILLS * length)).any():
            raise InputError(
                f"The {ENDS[side]} was measured at {least.min():g} m, over {span[0]:g} × {span[1]:g} m, "
                f"which does not show where its region of {length[0]:g} × {length[1]:g} m begins. Count "
                "positions from the region's corner, so that none is below 0, or leave the region out."
            )
    elif moved.any():
        values = values | {f"region_{side}": tuple((moved * span).tolist())}
    corner = np.zeros(4)
    corner[SIDES[side]] = least
    origin = f"--origin-{side}={least[0]:g},{least[1]:g}"
    found.notes.append(f"the {ENDS[side]}'s least readings are its corner (export with {origin})")
    return replace(found, probes=found.probes - corner), values


def measured_panel(found: Measurements, side: str, values: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `Problem` that the probes of one end add to `values`, or change."""
    wavelength = values["wavelength"]
    low, high = (bound[:, SIDES[side]] for bound in found.bounds)
    moved = found.moved(wavelength).max(0)[SIDES[side]]
    changes = {}
    if "region_side" not in values and f"region_{side}" not in values:
        changes = _region(side, values, np.nanmax(high, 0), moved, found.probes.shape[1])
    if moved.all():
        return changes

    limits = _limits(side, values | changes)
    middle = (low + high) / 2
    where = np.where(np.isnan(middle), np.nanmax(middle, 0), middle).clip(0, limits.region)[:, None]
    start = values.get(f"start_{side}", 2 if moved.any() else 1)
    if moved.any():
        return changes | _on_a_line(side, values | changes, start, where, int(moved.argmin()))
    found.notes.append(f"the {ENDS[side]} never moved, so it stays fixed")
    if (count := start if np.ndim(start) == 0 else np.shape(start)[-2]) != 1:
        found.warnings.append(
            f"the {ENDS[side]} was measured at one position, so it has 1 antenna there, and not {count}. "
            f"For a fixed array, measure at each antenna: `ctfa survey --max-speed-{side} 0 --{side} N`."
        )
    return changes | {f"max_speed_{side}": 0.0, f"start_{side}": where, f"start_velocity_{side}": None}


def _limits(side: str, values: dict[str, Any]) -> PanelLimits:
    own = {key: value for key, value in values.items() if key.removesuffix(f"_{side}") in _PANEL}
    return panel_limits(bare_problem(**own, start_tx=1, start_rx=1), side)


def _region(
    side: str, values: dict[str, Any], high: np.ndarray, moved: np.ndarray, points: int
) -> dict[str, Any]:
    """Out to the farthest probes, unless those are what random points in the default square would give."""
    limits, slack = _limits(side, values), STILL * values["wavelength"]
    square = np.array(limits.region)
    fills = moved.all() and (high >= square * (1 - 10 / max(points, 40))).all()
    if (high <= square + slack).all() and (fills or not moved.any() or not limits.panel(1).movable):
        return {}
    return {f"region_{side}": tuple(np.where(high > slack, high, 0.0).tolist())}


def _on_a_line(
    side: str, values: dict[str, Any], start: Any, where: np.ndarray, locked: int
) -> dict[str, Any]:
    """Keep the antennas on the line through `where`, (B, 1, 2), along which the probe moved."""
    limits, free = _limits(side, values), np.arange(2) != locked
    if not limits.region[locked]:
        return {}
    if np.ndim(start) == 0:
        rail = limits._replace(region=tuple(free * limits.region))
        keys = {f"{name}_{side}": value for name, value in rail._asdict().items()}
        count = checks.count(side, start, checks.MAX_ANTENNAS)
        start = planar_array(count, {"region_side": 0, "wavelength": values["wavelength"]} | keys, side)
        start = np.where(free, start, where)
    elif np.abs(np.reshape(start, (-1, 2))[:, locked, None] - where[:, 0, locked]).min(1).max() > (
        STILL * values["wavelength"]
    ):
        raise InputError(
            f"start_{side} has antennas off the line {'xy'[locked]} = {where[0, 0, locked]:g} m, and the "
            f"{ENDS[side]} was measured only there. Start them on it, or measure along both axes."
        )
    return {f"start_{side}": start, f"max_speed_{side}": tuple((free * limits.max_speed).tolist())}
