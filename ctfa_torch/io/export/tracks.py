"""One link's plan in the coordinates of the machine that runs it."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch

from ...core import checks
from ...core.problem import panel_limits
from ...core.solution import Solution
from ...model.antennas.gimbals import Gimbals, gimbals_of
from ...model.errors import InputError
from ...model.panel import Panel
from .options import ExportOptions

_AXIS = re.compile(r"[+-]?[XYZ]|[XYZ][+-]")
ROTARY = "AB"  # the machine's letters for the yaw and the pitch


class Track(NamedTuple):
    """One antenna's motion along its D driven axes. Acceleration is constant between two samples."""

    name: str  # such as tx0, or user1_rx0
    panel: str  # such as tx, or user1_rx
    axes: str  # the machine's letter for each axis, in alphabetical order, and then any of ROTARY
    position: np.ndarray  # m or rad, (N + 1, D)
    velocity: np.ndarray  # the same per s, (N + 1, D)
    lead_in: float  # s in which a cubic from anywhere in the region reaches the start within the limits

    @property
    def joints(self) -> list[str]:
        """A name for each axis that no other antenna has, such as tx0_x."""
        return [f"{self.name}_{axis.lower()}" for axis in self.axes]

    @property
    def rotary(self) -> np.ndarray:
        """Which axes turn, (D,)."""
        return np.array([axis in ROTARY for axis in self.axes])

    @property
    def scale(self) -> np.ndarray:
        """From SI units to a machine's mm and degrees, (D,)."""
        return np.where(self.rotary, 180 / math.pi, 1000)


class Program(NamedTuple):
    """What a controller's files are written from."""

    link: int
    name: str  # the user's text, or empty
    step: float  # s
    tracks: list[Track]

    def panels(self) -> dict[str, list[Track]]:
        return {panel: list(tracks) for panel, tracks in groupby(self.tracks, lambda track: track.panel)}


def program(link: Solution, number: int, options: ExportOptions) -> Program:
    """Of a solution with one link, whose plan keeps its limits and starts and ends at rest."""
    ends = {
        "tx": list(_tracks(link, "tx", options.origin_tx, options.axes_tx)),
        "rx": list(_tracks(link, "rx", options.origin_rx, options.axes_rx)),
    }
    for gimbals in gimbals_of(vars(link.problem)):
        ends[gimbals.side] = list(_with_rotation(link, gimbals, ends[gimbals.side]))
    tracks = [*ends["tx"], *ends["rx"]]
    return Program(number, link.problem.names[0] if link.problem.names else "", link.problem.step, tracks)


def decimal(value: float, places: int) -> str:
    """A number with no exponent, no needless zeros and no -0, which every controller can read."""
    return f"{value:z.{places}f}".rstrip("0").rstrip(".")


def _tracks(link: Solution, side: str, origin: Any, axes: str | None) -> Iterator[Track]:
    limits = panel_limits(link.problem, side)
    position, velocity = (_of_antennas(link, f"{state}_{side}") for state in ("position", "velocity"))
    # A controller refuses even a rounding error past its end stop, or in its last velocity.
    position = position.clip(0, limits.region)
    velocity[[0, -1]] = 0
    lead_in = _lead_in(position[0], limits.panel(1))

    letters, signs = _directions(side, axes)
    position = _origins(side, origin, position.shape[1]) + signs * position
    free = limits.panel(1).free
    driven = sorted((axis for axis in (0, 1) if free[axis] or not any(free)), key=letters.__getitem__)
    users = link.problem.users if side == "rx" else None
    panels = [f"user{user}_{side}" for user in range(users)] if users else [side]
    count = position.shape[1] // len(panels)
    for index in range(position.shape[1]):
        panel = panels[index // count]
        motion = position[:, index, driven], (signs * velocity[:, index])[:, driven]
        axes = "".join(letters[axis] for axis in driven)
        yield Track(f"{panel}{index % count}", panel, axes, *motion, lead_in[index])


def _with_rotation(link: Solution, gimbals: Gimbals, tracks: list[Track]) -> Iterator[Track]:
    """An end's tracks with rotary axes. If its antennas only turn, they have no others."""
    most, limits = -gimbals.corner[0], gimbals.panel(0, 1.0)
    rotation = _of_antennas(link, gimbals.key("position")).clip(-most, most)
    velocity = _of_antennas(link, gimbals.key("velocity"))
    velocity[[0, -1]] = 0
    lead_in = _lead_in((rotation[0] + most) / gimbals.scale, limits)
    kept = slice(None if panel_limits(link.problem, gimbals.side).panel(1).movable else 0)
    for antenna, track in enumerate(tracks):
        yield track._replace(
            axes=track.axes[kept] + ROTARY,
            position=np.hstack([track.position[:, kept], rotation[:, antenna]]),
            velocity=np.hstack([track.velocity[:, kept], velocity[:, antenna]]),
            lead_in=max(track.lead_in, lead_in[antenna]),
        )


def _of_antennas(link: Solution, key: str) -> np.ndarray:
    """A copy of some motion, (N + 1, antennas, 2), with the users' antennas in turn."""
    return getattr(link, key)[0].flatten(1, -2).numpy(force=True).astype(float)


def _lead_in(start: np.ndarray, panel: Panel) -> list[float]:
    """For starts (M, 2). From rest to rest, a cubic over d in time t peaks at 1.5·d/t and 6·d/t²."""
    farthest = torch.from_numpy(np.maximum(start, np.subtract(panel.region, start)))
    return (
        (1.5 * panel.speed.share(farthest)).maximum((6 * panel.acceleration.share(farthest)).sqrt()).tolist()
    )


def _directions(side: str, axes: str | None) -> tuple[str, np.ndarray]:
    """The machine's letters for the panel's x and y, and their signs, from text such as `X-,Z+`."""
    words = [word.strip() for word in ("X,Y" if axes is None else str(axes)).upper().split(",")]
    letters = "".join(word.strip("+-") for word in words)
    if len(words) != 2 or not all(map(_AXIS.fullmatch, words)) or letters[0] == letters[1]:
        raise InputError(
            f"axes_{side} is {axes!r}; name the two machine directions in which the panel's x and y run, "
            "out of X, Y and Z, as in X+,Y+ or Y-,Z+."
        )
    return letters, np.array([-1.0 if "-" in word else 1.0 for word in words])


def _origins(side: str, origin: Any, antennas: int) -> np.ndarray:
    """The machine's readings in m at the panel's corner, (2,), (1, 2) or (antennas, 2)."""
    name = f"origin_{side}"
    found = checks.tensor(name, (0, 0) if origin is None else origin, torch.device("cpu")).numpy(force=True)
    if found.shape not in ((2,), (1, 2), (antennas, 2)) or not np.isfinite(found).all():
        raise InputError(
            f"{name} is {found.tolist()}; give one finite x,y in m, or one for each of {antennas} antennas."
        )
    return found
