"""Pictures of one link's plan: trajectories over the rate landscape, rate over time, and convergence."""

import os
from collections.abc import Callable, Iterable

import numpy as np
import torch
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ..core.links import Plan
from ..core.model_info import ModelInfo, with_unit
from ..core.problem import has_motion_cost
from ..core.solution import Solution, shapes, tensors
from ..core.stored_model import StoredModel, asked_for
from ..core.system_model import SystemModel
from ..engines.tensor import TorchEngine
from ..io.atomic import atomic_path
from ..model.errors import InputError
from .panels import Scene
from .style import COLOURS, INK, MUTED, plain, series, styled
from .summary import solver_name

_MOST_FRAMES, _FRAME_MS, _LAST_FRAME_MS = 41, 100, 1500


def _scene(
    solution: Solution, number: int, stored: StoredModel | None, shaded: bool | None, moving: bool = False
) -> Scene:
    """Refuses functions that are not the result's, as they would shade the wrong thing under its name."""
    problem = solution.problem.to("cpu")
    stored = stored or StoredModel.of(problem, SystemModel.of(problem), solution.model)
    if shaded and not stored.can_score:
        raise InputError(f"The landscape needs your functions. Give {asked_for(stored.missing_to_score)}.")
    found, wanted = tensors(solution), shapes(problem, stored.info)
    keys = [panel.key("position") for panel in (*stored.info.panels, *solution.model.panels)]
    if any(key not in found or found[key].shape[1:] != wanted.get(key) for key in keys):
        raise InputError("This channel has other panels than the result. Give the channel that solve had.")
    link = stored._replace(problem=problem).links(number)
    chosen = (
        stored.model.own or solution.model.own_objective or stored.info.objective != solution.model.objective
    )
    if stored.can_score and chosen:
        values, rate = link.values(Plan.of(solution).position.cpu()), solution.rate.cpu().double()
        if not torch.allclose(values, rate, rtol=0, atol=1e-3 * float(rate.abs().max()) + 1e-12):
            raise InputError(
                f"{stored.info.objective} is {values.mean():.4g} along this plan, but the result has "
                f"{rate.mean():.4g}. Give the objective and channel that solve had."
            )
    return Scene(solution, stored, link, shaded, moving)


def _draw_rate(ax: Axes, solution: Solution, scene: Scene) -> None:
    link, model = scene.link, scene.model
    problem, rate = solution.problem, solution.rate[0].cpu().numpy()
    times = np.linspace(0, problem.duration, problem.steps + 1)
    if link.static or not scene.can_score:
        fixed = np.full(len(times), float(solution.fixed_throughput[0]) / (problem.step * len(times)))
    else:
        fixed = TorchEngine(link).values(link.start[:, None].expand(-1, len(times), -1, -1))[0].numpy()
    weighted = problem.user_weights is not None and bool((problem.user_weights != 1).any())
    planned = "planned"
    if problem.users and model.is_rate:
        planned = "weighted sum" if weighted else "sum"
    ax.fill_between(times, fixed, rate, color=COLOURS[0], alpha=0.12, linewidth=0)
    ax.plot(times, rate, color=COLOURS[0], label=planned)
    ax.plot(
        times,
        fixed,
        color=MUTED,
        linestyle="--",
        label="fixed antennas" if scene.can_score else "fixed antennas, mean",
    )
    name = "Rate" if model.is_rate else plain(model.objective[:24])
    _label_rates(ax, f"{name} over time", problem.duration, with_unit(name, plain(model.unit)))
    ax.legend(frameon=not link.static, edgecolor="none")


def _draw_user_rates(ax: Axes, rates: np.ndarray, duration: float) -> None:
    """From (N + 1, K)."""
    times, users = np.linspace(0, duration, len(rates)), rates.shape[1]
    for user, rate in enumerate(rates.T):
        ax.plot(times, rate, label=str(user), markevery=max(1, len(times) // 5), **series(user + 1))
    _label_rates(ax, "Each user's rate", duration)
    ax.update_datalim([(0, 0)])  # so that there is a margin above rates that never change
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    crowded = {"fontsize": 6, "handlelength": 1.5, "columnspacing": 0.8} if users > 8 else {}
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1.05), ncols=-(-users // 11), **crowded)  # type: ignore[arg-type]


def _label_rates(ax: Axes, title: str, duration: float, label: str = "Rate (bit/s/Hz)") -> None:
    ax.set(title=title, xlabel="Time (s)", ylabel=label, xlim=(0, duration))
    ax.margins(y=0.1)


def _page(
    solution: Solution, scene: Scene, end: str, more: int, dpi: float
) -> tuple[Figure, list[Axes], list[Axes]]:
    """A figure, each panel's axes, and those below: the charts of rates and so many `more`."""
    heights = scene.inches, 2.6 if more else 2.1
    figure = Figure(figsize=(8.6, sum(heights) + 0.3), dpi=dpi)
    top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    charts = list(bottom.subplots(1, 1 + (solution.user_rate is not None) + more, squeeze=False)[0])
    _draw_rate(charts[0], solution, scene)
    if solution.user_rate is not None:
        _draw_user_rates(charts[1], solution.user_rate[0].cpu().numpy(), scene.duration)
    return figure, scene.frame(top, f"{end}, with the antenna's number"), charts


def _draw_convergence(ax: Axes, solution: Solution, model: ModelInfo) -> None:
    history = solution.history[0, : int(solution.iterations[0]) + 1].cpu().numpy()
    label = "planned, net of the cost" if has_motion_cost(solution.problem) else "planned"
    ax.plot(history, label=label, markevery=max(1, len(history) // 20), clip_on=False, **series(0))
    ax.axhline(float(solution.fixed_throughput[0]), color=MUTED, linestyle="--", label="fixed antennas")
    ax.set(title="Convergence", xlabel="Iteration", ylabel=with_unit("Throughput", plain(model.total_unit)))
    ax.set_xlim(0, max(1, len(history) - 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.1)
    ax.legend(loc="center right")


def _title(figure: Figure, solution: Solution, number: int, model: ModelInfo) -> None:
    names = solution.problem.names
    name = f" ({plain(names[0][:24])})" if names and names[0] != str(number) else ""
    total = model.total(float(solution.throughput[0]), ".4g")
    gain = model.gain_text(model.gain(solution.throughput, solution.fixed_throughput))
    objective = "" if model.is_rate else f"{model.objective[:24]} "
    outcome = f"{objective}{total}, {gain} over fixed antennas"
    figure.suptitle(f"Link {number}{name}, {solver_name(solution.settings)}: {plain(outcome)}", size=11)


@styled()
@torch.no_grad()
def overview(
    solution: Solution, number: int, with_landscape: bool | None = None, stored: StoredModel | None = None
) -> Figure:
    """The panels, the rates over time and the convergence of a solution's one link, which has this number.

    Without the `stored` functions of the caller's own model, there is no landscape.
    """
    scene = _scene(solution, number, stored, with_landscape)
    figure, panels, charts = _page(solution, scene, "end", more=1, dpi=100)
    _draw_convergence(charts[-1], solution, scene.model)
    _title(figure, solution, number, scene.model)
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
@torch.no_grad()
def save_animation(
    solution: Solution,
    path: str | os.PathLike,
    number: int,
    with_landscape: bool | None = None,
    track: Callable[[list[float]], Iterable[float]] = iter,
    stored: StoredModel | None = None,
) -> None:
    """Write the motion of a solution's one link as a GIF. `track` may wrap the times in a progress bar."""
    scene, problem = _scene(solution, number, stored, with_landscape, moving=True), solution.problem
    figure, panels, charts = _page(solution, scene, "now", more=0, dpi=90)
    _title(figure, solution, number, scene.model)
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
