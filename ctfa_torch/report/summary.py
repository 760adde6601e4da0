"""A run in a few lines of text."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from torch import Tensor

from ..core.links import Links, limits_of
from ..core.model_info import ModelInfo, with_unit
from ..core.problem import Problem, arrays
from ..core.settings import MM_METHODS, Settings
from ..core.solution import OF_MOTION_COST, STATUSES, Solution
from ..io.formats.text import counted
from ..io.store.shards import Summary
from ..model.antennas.gimbals import Gimbals

_EXPLAINED = 3  # invalid links whose cause is named
_STARTS = {"none": "no warm start", "learned": "learned start", "given": "given start"}


def describe(summary: Summary, first: Solution, link: Callable[[int], Problem]) -> dict[str, str]:
    """The rows of a run's summary. `first` is its first links or all, and `link` gives any link's problem."""
    settings, warm_start, model = first.settings, first.warm_start, summary.model
    rows, planned = _model_rows(model), np.isfinite(summary.throughput)
    if planned.any():
        mean, fixed = summary.throughput[planned].mean(), summary.fixed_throughput[planned].mean()
        rows["mean throughput"] = model.total(mean)
        rows["gain"] = f"{model.gain_text(summary.gain, 2)} over fixed antennas ({model.total(fixed)})"
        if model.signed:
            mean_gain = summary.gain / (first.problem.step * (first.problem.steps + 1))
            rows["gain"] += f", or {f'{mean_gain:+.4g} {model.unit}'.rstrip()} at a sample"
        if summary.with_cost:
            rows |= _cost_rows(summary, planned)
    if first.user_rate is not None and planned[: len(first)].any():
        each = (first.user_rate.sum(1) * first.problem.step)[planned[: len(first)].tolist()].mean(0).tolist()
        scope = f", over the first {len(first):,} links" * (len(first) < len(planned))
        rows["by user"] = f"{', '.join(f'{value:.3f}' for value in each)} bit/Hz{scope}"
    if system := system_name(first.problem):
        rows["system"] = system
    counts = Counter(summary.status.tolist())
    rows["status"] = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])
    invalid = np.flatnonzero(summary.status == "invalid_input").tolist()
    for number in invalid[:_EXPLAINED]:
        name = str(summary.names[number])
        named = f" ({name[:40]!r})" if name not in ("", str(number)) else ""
        rows[f"link {number}"] = f"invalid{named}: {why_invalid(link(number))}"
    if len(invalid) > _EXPLAINED:
        rows[f"{len(invalid) - _EXPLAINED:,} more"] = "invalid; the result's status marks each"
    if planned.any():
        rows["iterations"] = (
            f"{summary.iterations[planned].mean():.1f} a link, {summary.iterations.max()} at most"
        )
    engine = "" if settings.method == "bcd-mm" else f", {settings.engine} engine"
    rows["method"] = (
        f"{solver_name(settings)}, {_STARTS.get(warm_start, warm_start)}, {settings.precision} precision"
        f"{engine} on {settings.device}"
    )
    return rows


def _cost_rows(summary: Summary, planned: np.ndarray) -> dict[str, str]:
    model, fixed = summary.model, summary.fixed_throughput[planned]
    distance, net = (summary.with_cost[name][planned] for name in OF_MOTION_COST)
    gain = model.gain_text(model.gain(net, fixed), 2)
    still = f"; {counted(count, 'link')} stayed still" if (count := int((distance == 0).sum())) else ""
    return {
        "distance moved": f"{1e3 * distance.mean():,.1f} mm a link, by all its antennas{still}",
        "net of its cost": f"{model.total(net.mean())}, a gain of {gain}",
    }


def _model_rows(model: ModelInfo) -> dict[str, str]:
    """None for the usual rate on the problem's own channel."""
    rows = {
        "objective": "" if model.is_rate else with_unit(model.objective, model.unit),
        "channel": model.channel or "",
        "extra panels": ", ".join(panel.name for panel in model.panels if not isinstance(panel, Gimbals)),
        "constraints": ", ".join(model.constraints),
    }
    return {label: text for label, text in rows.items() if text}


def system_name(problem: Problem) -> str:
    """What a problem has beyond the paper's model, such as `3 users, near field`."""
    parts = []
    if problem.users:
        parts.append(counted(problem.users, "user") + " with weights" * (problem.user_weights is not None))
    if any(value is not None for value in (problem.distance_t, problem.distance_r, problem.path_length)):
        parts.append("near field")
    if problem.doppler is not None:
        parts.append(f"Doppler shifts up to {problem.doppler.nan_to_num(0, 0, 0).abs().max():.3g} Hz")
    if problem.subcarriers:
        flat = " (all alike, since there are no delays)" * (problem.delay is None)
        parts.append(
            f"{counted(problem.subcarriers, 'subcarrier')} in {(problem.bandwidth or 0) / 1e6:g} MHz{flat}"
        )
    elif problem.delay is not None:
        parts.append("delays not used without --bandwidth")
    for name, panel in zip(("transmit", "receive"), limits_of(problem).panels, strict=False):
        if not panel.movable:
            parts.append(f"{name} antennas fixed")
        elif not all(panel.region):
            parts.append(f"{name} rail")
    for side, name in ("tx", "transmit"), ("rx", "receive"):
        if (pattern := getattr(problem, f"pattern_{side}")) is not None:
            parts.append(f"{name} pattern {pattern}")
        if getattr(problem, f"coupling_{side}") is not None:
            parts.append(f"{name} coupling")
        if getattr(problem, f"max_rotation_{side}") is not None:
            parts.append(f"{name} rotation" + ("" if pattern else " (not used without a pattern)"))
    return ", ".join(parts)


def solver_name(settings: Settings) -> str:
    """Such as `fast`, `bcd-mm (native)` or `linear-1 scheme`."""
    backend = settings.qcqp + (" with moreau" if settings.qcqp_solver == "moreau" else "")
    method = f"{settings.method} ({backend})" if settings.method in MM_METHODS else settings.method
    if settings.scheme in ("tx-only", "rx-only"):
        return f"{method}, {settings.scheme}"
    return method if settings.scheme == "ctfa" else f"{settings.scheme} scheme"


def table(rows: dict[str, str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(f"{label:{width}}{text}" for label, text in rows.items())


def speed(links: int, seconds: float) -> str:
    rate = links / max(seconds, 1e-9)
    return f"{seconds:.2f} s, {rate:{',.0f' if rate >= 100 else '.3g'}} links/s"


def _is_usable(name: str, value: Tensor) -> bool:
    """A distance may be infinite."""
    return not (value.isnan() if name.startswith(("distance", "path_length")) else ~value.isfinite()).any()


def why_invalid(link: Problem) -> str:
    """Why a problem's one link cannot be solved."""
    values = arrays(link)
    if link.path_length is not None:  # the alignment of any other path is not used
        values["panel_alignment"] = values["panel_alignment"][link.path_length.isfinite()]
    broken = [name for name, value in values.items() if not _is_usable(name, value)]
    if broken:
        return f"NaN or infinity in {', '.join(broken)}"
    if Links.of(link.replace(start_velocity_tx=None, start_velocity_rx=None)).solvable().all():
        return "its antennas start too fast to brake or swerve inside the region and apart"
    return "its SNR is above 130 dB; check snr_db and the scale of the path gains"
