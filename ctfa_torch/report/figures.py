"""Pictures of one link's plan: trajectories over the rate landscape, rate over time, and convergence."""

import os
from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ..core.links import Links
from ..core.solution import Solution
from ..engines.tensor import TorchEngine
from ..io.atomic import atomic_path
from .panels import Scene
from .style import COLOURS, INK, MUTED, plain, series, styled
from .summary import solver_name

_MOST_FRAMES, _FRAME_MS, _LAST_FRAME_MS = 41, 100, 1500


def _draw_rate(ax: Axes, solution: Solution, link: Links) -> None:
    problem, rate = solution.problem, solution.rate[0].cpu().numpy()
    times = np.linspace(0, problem.duration, problem.steps + 1)
    if link.static:
        fixed = np.full(len(times), float(solution.fixed_throughput[0]) / (problem.step * len(times)))
    else:
        fixed = TorchEngine(link).values(link.start[:, None].expand(-1, len(times), -1, -1))[0].numpy()
    weighted = problem.user_weights is not None and bool((problem.user_weights != 1).any())
    planned = f"{'weighted ' * weighted}sum" if problem.users else "planned"
    ax.fill_between(times, fixed, rate, color=COLOURS[0], alpha=0.12, linewidth=0)
    ax.plot(times, rate, color=COLOURS[0], label=planned)
    ax.plot(times, fixed, color=MUTED, linestyle="--", label="fixed antennas")
    _label_rates(ax, "Rate over time", problem.duration)
    ax.legend(frameon=not link.static, edgecolor="none")


def _draw_user_rates(ax: Axes, rates: np.ndarray, duration: float) -> None:
    """From (N + 1, K)."""
    times, users = np.linspace(0, duration, len(rates)), rates.shape[1]
    for user, rate in enumerate(rates.T):
        ax.plot(times, rate, label=str(user), markevery=max(1, len(times) // 5), **series(user + 1))
    _label_rates(ax, "Each user's rate", duration)
    ax.set_ylim(bottom=0)
    crowded = {"fontsize": 6, "handlelength": 1.5, "columnspacing": 0.8} if users > 8 else {}
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1.05), ncols=-(-users // 11), **crowded)  # type: ignore[arg-type]


def _label_rates(ax: Axes, title: str, duration: float) -> None:
    ax.set(title=title, xlabel="Time (s)", ylabel="Rate (bit/s/Hz)", xlim=(0, duration))
    ax.margins(y=0.1)


def _page(
    solution: Solution, scene: Scene, end: str, more: int, dpi: float
) -> tuple[Figure, list[Axes], list[Axes]]:
    """A figure, each panel's axes, and those below: the charts of rates and so many `more`."""
    heights = scene.inches, 2.6 if more else 2.1
    figure = Figure(figsize=(8.6, sum(heights) + 0.3), dpi=dpi)
    top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    charts = list(bottom.subplots(1, 1 + (solution.user_rate is not None) + more, squeeze=False)[0])
    _draw_rate(charts[0], solution, scene.link)
    if solution.user_rate is not None:
        _draw_user_rates(charts[1], solution.user_rate[0].cpu().numpy(), scene.duration)
    return figure, scene.frame(top, f"{end}, with the antenna's number"), charts


def _draw_convergence(ax: Axes, solution: Solution) -> None:
    history = solution.history[0, : int(solution.iterations[0]) + 1].cpu().numpy()
    ax.plot(history, label="planned", markevery=max(1, len(history) // 20), clip_on=False, **series(0))
    ax.axhline(float(solution.fixed_throughput[0]), color=MUTED, linestyle="--", label="fixed antennas")
    ax.set(title="Convergence", xlabel="Iteration", ylabel="Throughput (bit/Hz)")
    ax.set_xlim(0, max(1, len(history) - 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.1)
    ax.legend(loc="center right")


def _title(figure: Figure, solution: Solution, number: int) -> None:
    names = solution.problem.names
    name = f" ({plain(names[0][:24])})" if names and names[0] != str(number) else ""
    figure.suptitle(
        f"Link {number}{name}, {solver_name(solution.settings)}: {float(solution.throughput[0]):.4g} bit/Hz, "
        f"{solution.gain:+.1%} over fixed antennas",
        size=11,
    )


@styled()
def overview(solution: Solution, number: int, with_landscape: bool | None = None) -> Figure:
    """The panels, the rates over time and the convergence of a solution's one link, which has this number."""
    scene = Scene(solution, with_landscape)
    figure, panels, charts = _page(solution, scene, "end", more=1, dpi=100)
    _draw_convergence(charts[-1], solution)
    _title(figure, solution, number)
    figure.draw_without_rendering()  # the layout of square panels settles only on a second pass
    scene.draw(panels, scene.duration, detail=96)
    return figure


def pixels(figure: Figure) -> np.ndarray:
    """The figure as RGB bytes, (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    with styled():
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


@styled()
def save_animation(
    solution: Solution,
    path: str | os.PathLike,
    number: int,
    with_landscape: bool | None = None,
    track: Callable[[list[float]], Iterable[float]] = iter,
) -> None:
    """Write the motion of a solution's one link as a GIF. `track` may wrap the times in a progress bar."""
    scene, problem = Scene(solution, with_landscape, moving=True), solution.problem
    figure, panels, charts = _page(solution, scene, "now", more=0, dpi=90)
    _title(figure, solution, number)
    canvas, frames = FigureCanvasAgg(figure), []
    figure.draw_without_rendering()  # the layout of square panels settles only on a second pass
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    edges = [spine for ax in panels for spine in ax.spines.values()]
    for time in track(np.linspace(0, problem.duration, min(_MOST_FRAMES, problem.steps + 1)).tolist()):
        drawn = scene.draw(panels, time, detail=56) + [
            ax.axvline(time, color=INK, linewidth=1) for ax in charts
        ]
        canvas.restore_region(background)
        for artist in sorted([*drawn, *edges], key=Artist.get_zorder):
            figure.draw_artist(artist)
        frames.append(np.array(canvas.buffer_rgba())[..., :3])
        for artist in drawn:
            artist.remove()
    # One palette for all frames stops flicker, and lets the file hold only what changes.
    strip = Image.fromarray(np.concatenate(frames)).quantize(255, dither=Image.Dither.NONE)
    height = strip.height // len(frames)
    first, *rest = (strip.crop((0, y, strip.width, y + height)) for y in range(0, strip.height, height))
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    with atomic_path(path) as temporary:
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
