"""The TensorBoard events of finished traces: curves of the batch and of single links."""

import html
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from tensorboard.compat.proto.summary_pb2 import Summary as Event
from torch.utils.tensorboard import SummaryWriter

from ..core.model_info import ModelInfo
from .sketch import Outline, sketch
from .trace import Trace

_SPREAD = {"least": 0, "10th_percentile": 10, "50th_percentile": 50, "90th_percentile": 90, "most": 100}
_BINS = 30
_MOST_FRAMES = 10  # TensorBoard shows no more of one tag
_WHY = {
    "converged": "its last iteration rose by less than the tolerance",
    "max_iterations": "it was still gaining; raise max_iterations",
    "steps_infeasible": "its last step could not be made feasible",
    "failed": "a step was not finite",
    "constraints_unmet": "no plan was found that keeps the constraints",
    "interrupted": "the run was stopped",
}


def write_scalars(
    writer: SummaryWriter, prefix: str, scalars: Mapping[str, Any], step: int, moment: float | None = None
) -> None:
    """As one event, since TensorBoard opens its file anew for each."""
    values = [Event.Value(tag=prefix + name, simple_value=value) for name, value in scalars.items()]
    writer._get_file_writer().add_summary(Event(value=values), step, moment)


def gain_tag(model: ModelInfo) -> str:
    """A signed objective's gain is a difference, so it must not share a chart with percentages."""
    return "gain" if model.signed else "gain_percent"


def write_iterations(
    writer: SummaryWriter, traces: Collection[Trace], numbers: Iterable[int], model: ModelInfo
) -> None:
    """Means over all links after some outer iterations. A chunk that has stopped counts with its last."""
    links, fixed = sum(len(t.numbers) for t in traces), sum(t.throughput[0].sum() for t in traces)
    for number in numbers:
        ran = [t.outer[number] for t in traces if number < len(t.outer)]
        total = sum(t.throughput[t.outer[min(number, len(t.outer) - 1)][0]].sum() for t in traces)
        scalars = {
            "throughput": total / links,
            gain_tag(model): _gain(total, fixed, links, model),
            "running_links": sum(running for _, running, _ in ran),
        }
        if measured := [worst for _, _, worst in ran if not np.isnan(worst)]:
            scalars["worst_limit"] = max(measured)
        write_scalars(writer, "convergence/", scalars, number)


def write_spread(writer: SummaryWriter, traces: Collection[Trace], model: ModelInfo) -> None:
    """The gains of all links at each point, and the batch's against the time that a link costs."""
    longest, tag = max(traces, key=lambda trace: len(trace.names)), gain_tag(model)
    links, rows, before = sum(len(t.numbers) for t in traces), [], -1
    for point, name in enumerate(longest.names):
        gains = np.nan_to_num(
            np.concatenate([t.gains(model.signed, point) for t in traces]), posinf=0, neginf=0
        )
        seconds = sum(t.seconds[min(point, len(t.seconds) - 1)] for t in traces) / links
        moment, before = longest.began + seconds * links, max(before + 1, round(1e6 * seconds))
        spread = zip(_SPREAD, np.percentile(gains, [*_SPREAD.values()]), strict=True)
        scalars = {f"spread/{tag}_{label}": value for label, value in spread}
        counts, edges = np.histogram(gains, _BINS)
        moments = gains.min(), gains.max(), links, gains.sum(), gains @ gains
        writer.add_histogram_raw(f"spread/{tag}", *moments, edges[1:], counts, point, moment)
        gain = _gain(sum(t.at(point).sum() for t in traces), sum(t.at(0).sum() for t in traces), links, model)
        write_scalars(writer, "", scalars | {f"batch/{tag}": gain}, point, moment)
        write_scalars(writer, "batch/", {f"{tag}_by_microsecond": gain}, before, moment)
        rows.append(
            [str(point), name, f"{gain:.4g}" if model.signed else f"{gain:.2f}", f"{1e3 * seconds:.3g}"]
        )
    heading = f"Gain, {markdown(model.total_unit) if model.signed else '%'}".removesuffix(", ")
    writer.add_text("batch/steps", table(["Step", "Stage", heading, "ms a link"], rows))


def chosen_links(
    traces: Collection[Trace], named: Collection[int], model: ModelInfo
) -> dict[str, tuple[Trace, int]]:
    """By its tag, each link's trace and its place among the detailed ones."""
    gains = np.sort(np.concatenate([trace.gains(model.signed) for trace in traces]))
    kept = np.concatenate([trace.gains(model.signed)[trace.detailed] for trace in traces])
    numbers = np.concatenate([trace.numbers[trace.detailed] for trace in traces])
    places = {
        "worst": kept.argmin(),
        "median": abs(kept - gains[len(gains) // 2]).argmin(),
        "best": kept.argmax(),
    }
    places |= {str(number): (numbers == number).argmax() for number in named if number in numbers}
    owners = [(trace, place) for trace in traces for place in range(len(trace.detailed))]
    return {tag: owners[place] for tag, place in places.items()}


def write_link(
    writer: SummaryWriter,
    tag: str,
    trace: Trace,
    detail: int,
    status: str,
    panels: tuple[Outline, ...],
    model: ModelInfo,
) -> None:
    """One link's curves up to where it stopped, the same as a table, and its trajectories."""
    place = trace.detailed[detail]
    number, last, rows, before = trace.numbers[place], trace.last_point(place), [], -1
    diagnostics = {name: own for name, own in trace.details.items() if name != "route"}
    for point in range(last + 1):
        moment, each = trace.began + trace.seconds[point], trace.seconds[point] / len(trace.numbers)
        value, before = trace.throughput[point][place], max(before + 1, round(1e6 * each))
        noted = {name: own[point][detail] for name, own in diagnostics.items() if point in own}
        write_scalars(writer, f"link/{tag}/", {"throughput": value} | noted, point, moment)
        write_scalars(writer, f"link/{tag}/", {"throughput_by_microsecond": value}, before, moment)
        cells = (f"{noted[name]:.3g}" if name in noted else "" for name in diagnostics)
        rows.append(
            [
                str(point),
                trace.names[point],
                f"{value:.5f}" if model.is_rate else f"{value:.7g}",
                f"{1e3 * each:.3g}",
                *cells,
            ]
        )
    why = f" ended as `{status}`: {_WHY[status]}" if status in _WHY else ""
    head = [
        "Step",
        "Stage",
        markdown(model.total_unit) or "Throughput",
        "ms a link",
        *(name.replace("_", " ") for name in diagnostics),
    ]
    writer.add_text(f"link/{tag}/steps", f"Link {number}{why}.\n\n{table(head, rows)}")

    routes = trace.details["route"]
    frames = {point: routes[point] for point in sorted(routes) if point < last}
    frames = dict([*frames.items()][: _MOST_FRAMES - 1]) | {last: routes[max(routes)]}
    for point, route in frames.items():
        title = f"Link {number}, {trace.names[point]}: {model.total(trace.throughput[point][place], '.2f')}"
        png, (width, height) = sketch(route[detail], panels, title)
        image = Event.Image(height=height, width=width, colorspace=3, encoded_image_string=png)
        event = Event(value=[Event.Value(tag=f"link/{tag}/trajectories", image=image)])
        writer._get_file_writer().add_summary(event, point, trace.began + trace.seconds[point])


def _gain(total: float, fixed: float, links: int, model: ModelInfo) -> float:
    if model.signed:
        return (total - fixed) / links
    return 100 * (total - fixed) / abs(fixed) if fixed else 0.0


def markdown(text: str) -> str:
    """A user's text, which TensorBoard then shows as it is."""
    return re.sub(r"[\\`*_\[\]|]", lambda found: f"&#{ord(found[0])};", html.escape(text, quote=False))


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))
