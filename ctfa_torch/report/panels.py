"""One link's panels as pictures: the antennas' tracks over the landscape of the objective.

Lengths are in wavelengths, and an extra panel is shown in its own unit.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from ..core.links import Links, Plan
from ..core.model_info import one_line, with_unit
from ..core.solution import Solution
from ..core.stored_model import StoredModel
from ..model.antennas.gimbals import Gimbals
from ..model.motion import state_at
from ..model.panel import Panel
from .landscape import landscape
from .style import COLOURS, INK, MUTED, plain

# Lightness falls steadily with the rate, and stays light enough for dark lines to show on top.
_TERRAIN = LinearSegmentedColormap.from_list(
    "terrain", ["#ffffff", "#f6f3e3", "#dfe8cf", "#aed3c8", "#78b0bd"]
)
_HALO = [withStroke(linewidth=3.2, foreground="white")]
_ANTENNAS = (*COLOURS[:2], "#00785a", "#8e4585")  # dark enough for a white number, and in grey
_NUMBER = {"color": "white", "size": 7.5, "weight": "bold"}
_ARROW_POINTS, _ARROW_GAP = 28, 7  # the length of a boresight that lies in the panel, and the marker under it
_WIDE = 2.5  # width over height from which a panel gets a row of its own
_WMMSE_EFFORT = 6  # of a user's rate, over that of water-filling
_MOST_EFFORT = 1500  # for a landscape that is not asked for
_WIDEST_SHADED = 32  # wavelengths; across more, its grid would alias the peaks


class _Coordinates(NamedTuple):
    """How a panel's axes show what the solvers hold."""

    unit: str = "wavelengths"
    scale: float = 1.0
    corner: tuple[float, float] = (0.0, 0.0)
    names: tuple[str, str] = ("x", "y")

    def shown(self, points: np.ndarray, rail: int | None) -> np.ndarray:
        """Of points (..., 2), which for a rail are a position and a time."""
        if rail is None:
            return points * self.scale + self.corner
        return points * (self.scale, 1) + (self.corner[rail], 0)


class Scene:
    """The panels of one link, ready to be drawn at any time. A rail is drawn as position against time."""

    def __init__(
        self, solution: Solution, stored: StoredModel, link: Links, shaded: bool | None, moving: bool = False
    ) -> None:
        """`shaded` is None to shade unless that takes long or would alias.

        If `moving`, the colours span all times.
        """
        problem, self.model, self.can_score = solution.problem, stored.info, stored.can_score
        self.link, self.duration = link, problem.duration
        self.position, self.velocity = (value.cpu() for value in Plan.of(solution))
        served = (problem.users or 0) - (problem.eavesdroppers or 0)
        roles = ["User"] * served + ["Eavesdropper"] * (problem.eavesdroppers or 0)
        users = [f"{role} {user}" for user, role in enumerate(roles)] or ["Receive panel"]
        self.titles = ["Transmit panel", *users]
        self.coordinates = [_Coordinates()] * len(self.titles)
        self.gimbals: dict[str, int] = {}  # the number of each end's panel of gimbals
        for panel in self.model.panels:
            scale = panel.scale or problem.wavelength
            if isinstance(panel, Gimbals):
                self.gimbals[panel.side] = len(self.titles)
                self.titles.append("Transmit gimbals" if panel.side == "tx" else "Receive gimbals")
                corner = math.degrees(panel.corner[0]), math.degrees(panel.corner[1])
                self.coordinates.append(
                    _Coordinates("degrees", math.degrees(scale), corner, ("Yaw", "Pitch"))
                )
            else:
                self.titles.append(f"Panel {panel.name}")
                self.coordinates.append(_Coordinates(plain(one_line(panel.unit)), scale, panel.corner))
        self.rails = [_rail(panel) for panel in self.link.panels]
        self.movable = [number for number, panel in enumerate(self.link.panels) if panel.movable]
        self.views = [self._view(panel) for panel in self.link.panels]
        self.rows = self._rows()
        self.effort = (problem.subcarriers or 1) * (_WMMSE_EFFORT * problem.users if problem.users else 1)
        self._landscape = cache(self._shade)
        if shaded is None:
            shaded = self.can_score and self.effort * self.position.shape[2] <= _MOST_EFFORT
            shaded = shaded and all(self._width(number) <= _WIDEST_SHADED for number in self.movable)
        times = np.linspace(0, self.duration, 2 if self.link.static else 5) if moving else [self.duration]
        self.colours = self._colours(times, float(solution.rate.max())) if shaded and self.movable else None

    def _at(self, times: Tensor) -> Tensor:
        """Positions (instants, M, 2), along the true arcs."""
        return state_at(self.position, self.velocity, self.link.limits.step, times)[0][0]

    def _view(self, panel: Panel) -> np.ndarray:
        """The low and high corners to show: the region, unless the motion is lost in it."""
        region, points = np.array(panel.region), self.position[0, :, panel.antennas].flatten(0, 1).numpy()
        least = 4.0 if region[0] == region[1] else 12.0  # so that a rail or a rectangle keeps its shape
        size = np.minimum(region, max(least, 1.5 * np.ptp(points, axis=0).max()))
        low = np.clip((points.min(0) + points.max(0) - size) / 2, 0, region - size)
        if (rail := _rail(panel)) is None:
            return np.stack([low, low + size])
        return np.array([[low[rail], 0], [low[rail] + (size[rail] or 1), self.duration]])

    def _width(self, number: int) -> float:
        """The longer side of a panel's view. The second axis of a rail is the time."""
        low, high = self.views[number]
        return float((high - low).max() if self.rails[number] is None else high[0] - low[0])

    def _rows(self) -> list[tuple[list[int], float]]:
        """The panels of each row of the picture, and its height in inches."""
        count = len(self.views)
        across = 2 if count in (2, 4) else 3 if count < 10 else 4
        rows: list[tuple[list[int], float]] = []
        room = 0
        for number, (view, rail) in enumerate(zip(self.views, self.rails, strict=True)):
            width, height = view[1] - view[0]
            if rail is None and width >= _WIDE * height and count <= 4:
                rows.append(([number], 0.95 + 6.6 * height / width))
                room = 0
                continue
            if not room:
                rows.append(([], 3.75 if count == 2 else 0.55 + 5.8 / across))
                room = across
            rows[-1][0].append(number)
            room -= 1
        return [
            (row, 2.4 if len(row) == 1 and self.rails[row[0]] is not None else inches) for row, inches in rows
        ]

    @property
    def inches(self) -> float:
        """The height that `frame` needs."""
        return 0.5 + sum(height for _, height in self.rows)

    def _shade(self, number: int, time: float, count: int) -> tuple[np.ndarray, ...]:
        """A panel's landscape, on a grid of `count` points a side: its x, its y and the value."""
        (low, high), rail, antennas = (
            self.views[number],
            self.rails[number],
            self.link.panels[number].antennas,
        )
        grid = np.stack(np.meshgrid(*np.linspace(low, high, count).T), -1)
        x, y = np.moveaxis(self.coordinates[number].shown(grid, rail), -1, 0)
        points = torch.from_numpy(grid.reshape(-1, 2))
        times = torch.full_like(points[:, 0], time) if rail is None else points[:, 1].clone()
        if rail is not None:
            points = points[:, :1] * torch.eye(2, dtype=points.dtype)[rail]
        return x, y, landscape(self.link, self._at(times), antennas, points, times).reshape(x.shape).numpy()

    def _colours(self, times: Sequence[float] | np.ndarray, best: float) -> ScalarMappable:
        """One scale for all panels and these times."""
        seen = [self._shade(number, time, 12)[2] for time in times for number in self.movable]
        values = np.append(seen, best)
        low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
        levels = MaxNLocator(14 * min(len(times), 2), steps=[1, 2, 2.5, 5, 10]).tick_values(
            low, max(high, low + 1e-3 * (abs(low) or 1e-9))
        )
        return ScalarMappable(BoundaryNorm(levels, _TERRAIN.N, extend="both"), _TERRAIN)

    def frame(self, figure: SubFigure, end: str) -> list[Axes]:
        """Draw what does not change with time, and return each panel's axes. `end` labels the antennas."""
        across = max(len(row) for row, _ in self.rows)
        grid = figure.add_gridspec(len(self.rows), across, height_ratios=[height for _, height in self.rows])
        axes = []
        for place, (row, _) in enumerate(self.rows):
            for column, number in enumerate(row):
                rail, (unit, _, _, names) = self.rails[number], self.coordinates[number]
                view = self.coordinates[number].shown(self.views[number], rail)
                alone = len(row) == 1 and len(self.views) <= 4
                ax = figure.add_subplot(grid[place, :] if alone else grid[place, column])
                ax.set(xlim=view[:, 0], ylim=view[:, 1], xlabel=with_unit(names[rail or 0], unit))
                ax.set(
                    **{"aspect": "equal", "ylabel": with_unit(names[1], unit)}
                    if rail is None
                    else {"ylabel": "Time (s)"}
                )
                kind = ", a rail" * (rail is not None) if number in self.movable else ", fixed"
                ax.set_title(self.titles[number] + kind, pad=10)
                ax.tick_params(pad=7)
                ax.grid(self.colours is None)
                ax.spines[:].set_visible(True)
                axes.append(ax)
        if self.colours is not None:
            bar = figure.colorbar(
                self.colours, ax=axes, shrink=min(0.85, 3.6 / self.inches), aspect=25, pad=0.03
            )
            gap = "\n" if self.inches < 4 else " "
            name = "Rate" if self.model.is_rate else plain(self.model.objective[:24])
            bar.set_label(with_unit(f"{name} with one antenna{gap}moved here", plain(self.model.unit)))
            bar.outline.set_edgecolor(MUTED)  # type: ignore[operator]
        _key(figure, end, rings=None in self.rails, arrows=bool(self.gimbals))
        return axes

    def draw(self, axes: list[Axes], time: float, detail: int) -> list[Artist]:
        """Draw the plan up to `time`, over landscapes of at most `detail` points a side."""
        times = torch.linspace(0, time, 400, dtype=torch.float64)
        path, drawn = self._at(times), list[Artist]()
        # Large arrays, users and subcarriers cost far more a point.
        count = max(24, min(detail, int(12 * detail / path.shape[1] / math.sqrt(self.effort))))
        for number, (ax, panel, rail) in enumerate(zip(axes, self.link.panels, self.rails, strict=True)):
            if self.colours is not None and number in self.movable:
                norm = self.colours.norm
                terrain = self._landscape(number, time if rail is None else 0.0, count)
                drawn += [ax.contourf(*terrain, norm.boundaries, cmap=_TERRAIN, norm=norm, extend="both")]  # type: ignore[attr-defined]
            coordinates = self.coordinates[number]
            spacing = panel.min_distance * coordinates.scale if rail is None else 0
            rotations = self._rotations(panel, path[-1].numpy())
            for antenna, track in enumerate(path[:, panel.antennas].numpy().swapaxes(0, 1)):
                points = track if rail is None else np.stack([track[:, rail], times.numpy()], 1)
                drawn += _draw_antenna(ax, coordinates.shown(points, rail), antenna, spacing)
                if antenna < len(rotations):
                    drawn.append(_draw_boresight(ax, points[-1], rotations[antenna], panel.first == 0))
        return drawn

    def _rotations(self, panel: Panel, layout: np.ndarray) -> np.ndarray:
        """The yaw and pitch in rad, (antennas, 2), of those antennas of a panel that turn."""
        number = self.gimbals.get("rx" if panel.first else "tx")
        if number is None or panel.extra:
            return layout[:0]
        angles = np.radians(self.coordinates[number].shown(layout[self.link.panels[number].antennas], None))
        first = panel.first and panel.first - self.link.panels[0].count
        return angles[first : first + panel.count]


def _rail(panel: Panel) -> int | None:
    """The axis of a region that is a line or a point."""
    width, height = panel.region
    return None if width and height else int(height > 0)


def _draw_antenna(ax: Axes, track: np.ndarray, number: int, min_distance: float) -> list[Artist]:
    colour, (x, y) = _ANTENNAS[number % len(_ANTENNAS)], track[-1]
    ring = Circle((x, y), min_distance / 2, fill=False, edgecolor=INK, linestyle=":", linewidth=0.8, zorder=3)
    drawn = [
        ax.add_patch(ring),
        *ax.plot(*track.T, color=colour, linewidth=1.8, path_effects=_HALO, zorder=3),
        *ax.plot(*track[0], "s", color=INK, markerfacecolor="white", zorder=4),
        *ax.plot(x, y, "o", color=colour, markersize=12, markeredgecolor="white", zorder=5),
        ax.text(x, y, str(number), _NUMBER, ha="center", va="center_baseline", zorder=5),
    ]
    for artist in drawn:
        artist.set(clip_on=False, in_layout=False)  # an antenna often ends on the region's edge
    return drawn


def _draw_boresight(ax: Axes, at: np.ndarray, rotation: np.ndarray, transmits: bool) -> Artist:
    """An arrow of the boresight's part along the panel. A receiver looks back along the paths."""
    yaw, pitch = rotation
    along = np.array([math.sin(yaw) * math.cos(pitch), math.sin(pitch)]) * (1 if transmits else -1)
    tip = along * (_ARROW_POINTS + _ARROW_GAP / max(float(np.linalg.norm(along)), 0.05))
    style = {"arrowstyle": "<|-", "color": INK, "linewidth": 1.2, "shrinkA": 0, "shrinkB": 0}
    arrow = ax.annotate("", tuple(at), tuple(tip), textcoords="offset points", arrowprops=style, zorder=4.5)
    arrow.set(annotation_clip=False, in_layout=False)
    return arrow


def _key(figure: SubFigure, end: str, rings: bool, arrows: bool) -> None:
    marks = {
        "start": {"marker": "s", "markerfacecolor": "white"},
        end: {"marker": "o", "markersize": 9},
    }
    if rings:
        marks["half the least spacing"] = {"marker": "$\u25cc$", "markersize": 12, "markeredgewidth": 0}
    if arrows:
        marks["where it points"] = {"marker": "$\u2197$", "markersize": 10, "markeredgewidth": 0}
    handles = [Line2D([], [], color=INK, linestyle="", label=label, **mark) for label, mark in marks.items()]  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=1.2)
