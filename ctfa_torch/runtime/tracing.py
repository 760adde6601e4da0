"""Put a model that is written in torch into the kernel, if its trace agrees with autograd."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links
from ..core.margins import margin_spreads
from ..core.problem import Problem, arrays, shared
from ..core.settings import Settings
from ..core.system_model import SystemModel
from ..engines.engine import Engine
from ..engines.kernel import KernelError, TraceError
from ..engines.tensor import TorchEngine
from ..engines.traced import TracedEngine
from ..engines.tracer.graph import Untraceable
from ..engines.tracer.tape import Tape
from ..engines.tracer.trace import Trace, trace
from ..model.objectives.penalised import Penalised

GPU_COMPILES_FROM = 16_384  # links; NVRTC must build the whole kernel again, which takes half a minute
_LONG_RUN = 512  # links, from which compiling even a large model takes less time than it saves
_LINKS, _SLOTS = 4, 8  # on which a trace is checked
_TRIED = 32  # links, spread over the problem, among which those are sought
# Shares of each one's size. They leave room for a function that keeps some numbers in single precision.
_VALUE_TOLERANCE, _GRADIENT_TOLERANCE = 1e-4, 2e-3
_SINGLE_VALUE_TOLERANCE, _SINGLE_GRADIENT_TOLERANCE = 0.01, 0.03  # of the values' spread, and of the gradient
_NUDGE = 1e-6  # wavelengths
_LIBRARIES = Path(torch.__file__).parent, Path(np.__file__).parent, Path(__file__).parents[1]
_MOST_KEPT = 16
_kept: dict[tuple[Any, ...], Trace] = {}  # of built-in models, by all that they depend on


class _Sample(NamedTuple):
    links: Links
    position: Tensor  # wavelengths, (B, S, M, 2)
    times: Tensor  # s, (S,), on the CPU

    def seen_by(self, engine: Engine, dtype: torch.dtype = torch.float64) -> tuple[Tensor, Tensor]:
        """The values, and their gradients along the axes that can move, on the CPU."""
        value, gradient = engine.gradients(self.position.to(dtype), self.times)
        gradient = gradient.where(self.links.limits.each("free", gradient) > 0, 0)
        return value.cpu().double(), gradient.flatten(2).cpu().double()


@torch.no_grad()
def traced_engine(
    problem: Problem, model: SystemModel, settings: Settings, first_link: int = 0
) -> Callable[[Links], Engine]:
    """What makes the kernel's engine for any of this problem's links.

    Raises:
        TraceError: With the line and the reason, if the model cannot run in the kernel.
    """
    sample = _sample(problem, model, settings.device, first_link)
    if sample is None:  # no link is valid, so no engine will be made
        return TorchEngine
    links = sample.links
    try:
        traced = _trace_of(problem, model, sample)
    except Exception as error:  # even a fault of the tracer's should only cost speed
        reason = str(error) if isinstance(error, Untraceable) else f"tracing it raised {error!r:.200}"
        raise TraceError(reason, _line_of(error)) from None

    interpreted = traced.interpreted
    exact = _checked(sample, TracedEngine(links, (interpreted, interpreted)))

    def suffices(tape: Tape) -> bool:
        return _single_suffices(
            sample.seen_by(TracedEngine(links, (tape, interpreted)), torch.float32), exact
        )

    # Compiling pays only in the precision of the search.
    fastest = traced.fastest if settings.device == "cpu" or len(problem) >= GPU_COMPILES_FROM else interpreted
    single = suffices(interpreted)
    in_single = single and settings.precision == "single"
    try:
        if fastest is not interpreted and not in_single:
            _checked(sample, TracedEngine(links, (interpreted, fastest)))
        elif fastest is not interpreted and not suffices(fastest):
            raise TraceError("its compiled code gives other values")
    except (OSError, KernelError) as error:
        warnings.warn(f"Interpreting your model, which is slower than compiling it: {error}.", stacklevel=2)
        fastest = interpreted
    tapes = (fastest, interpreted) if in_single else (interpreted, fastest)
    return partial(TracedEngine, tapes=tapes, single_suffices=single)


def _trace_of(problem: Problem, model: SystemModel, sample: _Sample) -> Trace:
    """That of a built-in model is kept, since tracing takes as long as solving dozens of links."""
    slot = sample.links.select(slice(1)), sample.position[:1, :1], sample.times[:1].to(sample.links.start)
    if model.own or model.constraints:  # a function may read anything
        return replace(trace(*slot), wait_is_repaid=len(problem) >= _LONG_RUN)
    key = *shared(problem).items(), *((name, value.shape[1:]) for name, value in arrays(problem).items())
    if (found := _kept.get(key)) is None:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        found = _kept[key] = replace(trace(*slot), wait_is_repaid=True)
    return found


def _line_of(error: Exception) -> str:
    """The last line of the user's that ran before an error."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if (
            not any(map(Path(frame.filename).is_relative_to, _LIBRARIES))
            and "contextlib" not in frame.filename
        ):
            return f"{frame.filename}, line {frame.lineno}" + (f", `{frame.line}`" if frame.line else "")
    return ""


def _sample(problem: Problem, model: SystemModel, device: str, first_link: int) -> _Sample | None:
    """A few valid links at random layouts and times."""
    rows = np.unique(np.linspace(0, len(problem) - 1, _TRIED).astype(int))
    links = Links.of(
        problem[rows.tolist()].to(device), model=model, first=first_link + torch.from_numpy(rows)
    )
    valid = links.solvable().nonzero()[:, 0]
    if not len(valid) and len(rows) < len(problem):
        links = Links.of(problem.to(device), model=model, first=first_link)
        valid = links.solvable().nonzero()[:, 0]
    if not len(valid):
        return None
    links, random = links.select(valid[:: -(-len(valid) // _LINKS)]), np.random.default_rng(0)
    start, limits = links.start[:, None], links.limits
    shares = torch.from_numpy(random.random((len(links), _SLOTS, *start.shape[2:]))).to(start)
    position = torch.where(limits.each("free", start) > 0, shares * limits.each("region", start), start)
    times = torch.from_numpy(random.random(_SLOTS)) * limits.duration
    if isinstance(links.objective, Penalised):  # a penalty is checked only where it is felt
        objective, matrix = links.slots(position, times)
        assert isinstance(objective, Penalised)
        sizes = torch.stack(
            [each.flatten(1).abs().nanmedian(1).values for each in objective.margins(matrix)], 1
        )
        felt = replace(
            links.objective,
            weight=torch.ones_like(sizes),
            width=3 * sizes.nan_to_num(1, 1) + margin_spreads(links, position, times),
        )
        links = replace(links, objective=felt)
    return _Sample(links, position, times)


def _checked(sample: _Sample, engine: TracedEngine) -> tuple[Tensor, Tensor]:
    """The trace's values and gradients, if they are autograd's wherever those are finite."""
    found = sample.seen_by(engine)
    wanted = sample.seen_by(TorchEngine(sample.links))
    wrong_value, wrong_gradient = (
        ((a - b).abs().nan_to_num(torch.inf) > tolerance * _size(b)) & b.isfinite()
        for a, b, tolerance in zip(found, wanted, (_VALUE_TOLERANCE, _GRADIENT_TOLERANCE), strict=True)
    )
    # With users, the usual rate is a local optimum, and rounding may choose another in a few slots.
    allowed = found[0].numel() // 4 if engine.tapes[1].adds_rate and engine.variants[1].users else 0
    if wrong_value.sum() > allowed:
        raise TraceError(_why_values_differ(sample, wanted[0]))
    if wrong_gradient.any(2).sum() > allowed and not _is_true_slope(sample, found[1]):
        raise TraceError("its gradient is not that of its operations, as with an autograd.Function or a hook")
    return found


def _is_true_slope(sample: _Sample, gradient: Tensor) -> bool:
    """By central differences. Autograd itself leaves out the gradient of the null space in an SVD."""
    links, position, times = sample
    direction = torch.from_numpy(np.random.default_rng(1).normal(size=position.shape)).to(position)
    nudge = _NUDGE * direction * links.limits.each("free", position)
    rise = (links.values(position + nudge, times) - links.values(position - nudge, times)).cpu() / 2
    expected = (gradient * nudge.flatten(2).cpu()).sum(2)
    wrong = ~((expected - rise).abs() <= _GRADIENT_TOLERANCE * _size(rise)) & rise.isfinite()
    return not wrong.any()


def _size(wanted: Tensor) -> Tensor:
    """Of each slot's value or gradient, and at least that of a typical slot."""
    size = wanted.abs() if wanted.ndim == 2 else wanted.abs().amax(2, keepdim=True)
    return size.fmax(size.nanmedian()) + 1e-30


def _why_values_differ(sample: _Sample, values: Tensor) -> str:
    links, position, times = sample
    if not torch.allclose(links.values(position, times).cpu(), values, equal_nan=True):
        return "it gives other values each time; draw any random numbers once, outside it"
    alone = links.select(slice(1)).values(position[:1, :1], times[:1]).cpu()
    if not torch.allclose(alone, values[:1, :1], equal_nan=True):
        return (
            "a slot's value depends on other slots or links; reduce only along the axes after the first two"
        )
    return "its trace gives other values, as when it depends on the order or the phase of eigenvectors"


def _single_suffices(found: tuple[Tensor, Tensor], exact: tuple[Tensor, Tensor]) -> bool:
    """Whether single precision can rank layouts, and find the way uphill, in most slots."""
    known = exact[0].isfinite() & exact[1].isfinite().all(2)
    spread = (exact[0] - exact[0].nanmedian(1, keepdim=True).values).abs().nanmedian()
    good = (found[0] - exact[0]).abs() <= _SINGLE_VALUE_TOLERANCE * spread + 1e-30
    good &= ((found[1] - exact[1]).abs() <= _SINGLE_GRADIENT_TOLERANCE * _size(exact[1])).all(2)
    return bool((good & known).sum() >= 0.8 * known.sum())
