"""Where antennas start: the default layouts, and the checks of given ones. Units are SI."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.errors import InputError
from ..model.keys import MAX_ANTENNAS
from ..model.panel import TOLERANCE, Panel
from . import checks

_REMEDY = "Enlarge the region, use fewer antennas, or give start positions."
_SPEED_SLACK = 1e-6  # lets a velocity that was rounded to single precision through
_PROJECTIONS = 200


class PanelLimits(NamedTuple):
    """One end's limits in m and s. A speed or an acceleration is a length, or a pair for x and y."""

    region: tuple[float, float]
    min_distance: float
    max_speed: float | tuple[float, float]
    max_acceleration: float | tuple[float, float]

    @classmethod
    def of(cls, values: Mapping[str, Any], side: str) -> "PanelLimits":
        """From a problem's keys: those of this side, `tx` or `rx`, and else those that both ends share."""
        shared = {"region": (values["region_side"],) * 2} | {
            name: values.get(name, 1.0) for name in cls._fields[1:]
        }
        own = {name: values.get(f"{name}_{side}") for name in cls._fields}
        return cls._make(shared[name] if value is None else value for name, value in own.items())

    def panel(self, count: int, first: int = 0, unit: float = 1.0) -> Panel:
        """As the solvers take it, with lengths in some unit."""
        lengths = (
            tuple(x / unit for x in value) if isinstance(value, tuple) else value / unit for value in self
        )
        return Panel.of(first, count, *lengths)  # type: ignore[arg-type]


def planar_array(antennas: int, values: Mapping[str, Any], side: str = "tx") -> np.ndarray:
    """The default start, (antennas, 2): ⌈√n⌉ columns along x, filled row by row, centred in the region.

    Where that does not fit, it has as many more or fewer columns as it needs. On a rail it is one row.
    """
    region, least = PanelLimits.of(values, side)[:2]
    usual = math.ceil(math.sqrt(antennas))
    for pitch in max(values["wavelength"] / 2, least), least:
        most = [min(antennas, int(length / pitch * (1 + 1e-9)) + 1) if pitch else 0 for length in region]
        if most[0] * most[1] >= antennas:
            columns = min(max(usual, math.ceil(antennas / most[1])), most[0])
            index = np.arange(antennas)
            grid = pitch * np.stack([index % columns, index // columns], -1)
            return grid + (np.array(region) - grid.max(0)) / 2
        if values.get(f"region_{side}") is None:  # a square region keeps the half-wavelength array
            raise InputError(
                f"{antennas} antennas {pitch:g} m apart need a region of side {(usual - 1) * pitch:g} m, but "
                f"region_side is {region[0]:g} m. {_REMEDY}"
            )
    raise InputError(
        f"{antennas} antennas {least or values['wavelength'] / 2:g} m apart do not fit in region_{side}, "
        f"{region[0]:g} × {region[1]:g} m. {_REMEDY}"
    )


def start(
    side: str, position: Any, velocity: Any, lead: tuple[int, ...], values: dict[str, Any]
) -> dict[str, Tensor]:
    """One end's start positions and velocities, each (*lead, antennas, 2), if they are within the limits."""
    name, velocity_name, device = f"start_{side}", f"start_velocity_{side}", values["theta_t"].device
    if isinstance(position, int | np.integer):
        position = planar_array(checks.count(side, position, MAX_ANTENNAS), values, side)
    position = checks.tensor(name, position, device)
    if position.ndim not in (2, len(lead) + 2) or position.shape[-1] != 2:
        axes = "links × users" if len(lead) > 1 else "links"
        raise InputError(
            f"{name} has shape {tuple(position.shape)}; give antennas × 2, or {axes} × antennas × 2."
        )
    shape = (checks.count(f"The number of antennas in {name}", position.shape[-2], MAX_ANTENNAS), 2)
    velocity = (
        position.new_zeros(shape) if velocity is None else checks.tensor(velocity_name, velocity, device)
    )
    result = {}
    for key, value in (name, position), (velocity_name, velocity):
        if value.shape in (shape, (1, 1, *shape)):
            value = value.reshape(shape).expand(*lead[1:], *shape)
        result[key] = checks.per_link(key, value, lead[0], (*lead[1:], *shape))
    limits = PanelLimits.of(values, side)
    keys = {key: f"{key}_{side}" if values[f"{key}_{side}"] is not None else key for key in limits._fields}
    slack, tolerance = (share * values["wavelength"] for share in (checks.START_SLACK, TOLERANCE))
    # A state of a plan may be past a limit by as much as `verify` allows. It is moved back, not refused.
    if _overlap(_distinct(result[name]), limits).max(initial=0) > slack:
        result[name] = _moved_inside(result[name], limits, slack, tolerance)
        _check_layout(name, _distinct(result[name]), limits, keys, slack)
    if _distinct(result[velocity_name]).any():
        share = limits.panel(1).speed.share(result[velocity_name].detach())[..., None]
        if (barely := (share > 1 + _SPEED_SLACK) & (share <= 1 + TOLERANCE)).any():
            result[velocity_name] = result[velocity_name] / torch.where(barely, share, 1)
        _check_speed(velocity_name, _distinct(result[velocity_name]), limits, keys)
    return result


def _overlap(position: np.ndarray, limits: PanelLimits) -> np.ndarray:
    """How far each layout, (..., antennas, 2), is past its region or its spacing, (...). NaN is ignored."""
    worst = np.fmax.reduce(np.fmax(-position, position - limits.region), axis=(-2, -1), initial=0)
    for antenna in range(1, position.shape[-2]):
        gap = np.linalg.norm(position[..., :antenna, :] - position[..., antenna, None, :], axis=-1)
        worst = np.fmax(worst, np.fmax.reduce(limits.min_distance - gap, axis=-1))
    return worst


def _moved_inside(position: Tensor, limits: PanelLimits, slack: float, tolerance: float) -> Tensor:
    """Layouts whose overlap lies between `slack` and `tolerance` are projected on each limit in turn."""
    given = position.detach().cpu().numpy()
    overlap, shift = _overlap(np.where(np.isfinite(given), given, np.nan), limits), np.zeros(given.shape)
    for where in map(tuple, np.argwhere((overlap > slack) & (overlap <= tolerance))):
        layout = given[where].copy()
        for _ in range(_PROJECTIONS):
            for i, j in itertools.combinations(range(len(layout)), 2):
                gap = np.linalg.norm(apart := layout[i] - layout[j])
                if 0 < gap < limits.min_distance:
                    layout[[i, j]] += np.outer([1, -1], apart) * (limits.min_distance / gap - 1) / 2
            layout = layout.clip(0, limits.region)
            if _overlap(layout, limits) <= slack / 2:
                break
        shift[where] = np.nan_to_num(layout - given[where])
    return position + torch.from_numpy(shift).to(position)


def _check_speed(name: str, velocity: np.ndarray, limits: PanelLimits, keys: dict[str, str]) -> None:
    too_fast = limits.panel(1).speed.excess(torch.from_numpy(velocity)).numpy() > _SPEED_SLACK
    if too_fast.any():
        where = np.argwhere(too_fast)[0]
        raise InputError(
            f"{name}: antenna {where[-1]} of link {where[0]} starts at "
            f"{np.linalg.norm(velocity[(*where,)]):g} m/s, above {keys['max_speed']} "
            f"{limits.max_speed} m/s or along an axis that cannot move. Lower it, or raise the limit."
        )


def _distinct(value: Tensor) -> np.ndarray:
    """Each link's values, or one row if all links share them. Values that are not finite become NaN."""
    array = (value[:1] if value.stride(0) == 0 else value).detach().cpu().numpy()
    return np.where(np.isfinite(array), array, np.nan)


def _check_layout(
    name: str, position: np.ndarray, limits: PanelLimits, keys: dict[str, str], slack: float
) -> None:
    (width, height), least = limits[:2]
    for where in np.argwhere((position < -slack) | (position > np.array(limits.region) + slack))[:1]:
        (x, y), key = (
            position[(*where[:-1],)],
            "region_side" if keys["region"] == "region" else keys["region"],
        )
        raise InputError(
            f"{name}: antenna {where[-2]} of link {where[0]} starts at ({x:g}, {y:g}) m, outside the region "
            f"[0, {width:g}] × [0, {height:g}]. Give metres from the region's corner, or raise {key}."
        )
    for antenna in range(1, position.shape[-2]):
        gap = np.linalg.norm(position[..., :antenna, :] - position[..., antenna, None, :], axis=-1)
        for where in np.argwhere(gap < least - slack)[:1]:
            raise InputError(
                f"{name}: antennas {where[-1]} and {antenna} of link {where[0]} start "
                f"{gap[(*where,)]:g} m apart, closer than {keys['min_distance']} {least:g} m. "
                f"Move them apart, or lower {keys['min_distance']}."
            )
