"""Check a plan against its problem. Limits, motion and throughput are recomputed, never trusted."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.links import Links, on_one_axis
from ..core.margins import margins_at
from ..core.model_info import ModelInfo
from ..core.problem import Problem
from ..core.solution import STATES, shapes
from ..core.stored_model import StoredModel
from ..core.torch_state import plain_torch
from ..engines.tensor import TorchEngine
from ..model.errors import InputError
from ..model.objectives.function import ObjectiveFunction
from ..model.objectives.rate import Rate
from ..model.objectives.sum_rate import user_rates
from ..model.panel import Panel
from .hardware import working_numbers
from .own_model import try_model
from .transmission import has_usual_axes, precodes
from .verification import Verification, joined

SUBSTEPS = 16
_CHUNK_VALUES = 2**22  # working numbers
_LOCAL_OPTIMA = 0.05  # share of the sum rate by which two machines or releases may differ in their precoders
_SCORES = ("rate", "throughput", "fixed_throughput", "user_rate")

Arrays = Mapping[str, Tensor]  # of a result, by their keys


class Checks(NamedTuple):
    continuous: bool
    free_start: bool
    end_at_rest: bool = False


@plain_torch()
@torch.no_grad()
def verify_plan(
    stored: StoredModel, plan: Arrays, status: Sequence[str], checks: Checks, first_link: int = 0
) -> Verification:
    """`verify` for the arrays of a result from any tool. Its rates and fixed throughput may be missing."""
    problem = stored.problem
    check_shapes(problem, plan, stored.info)
    if stored.can_score and (stored.model.own or stored.model.constraints):
        try_model(problem, stored.model, "cpu")
    size = max(1, _CHUNK_VALUES // working_numbers(problem))
    parts = []
    for chunk in (slice(first, first + size) for first in range(0, len(problem), size)):
        arrays = {name: value[chunk].cpu() for name, value in plan.items()}
        part = stored._replace(problem=problem[chunk].to("cpu"))
        parts.append(_verify(part, part.links(first_link + chunk.start), arrays, status[chunk], checks))
    return joined(parts)


def check_shapes(problem: Problem, plan: Arrays, model: ModelInfo) -> None:
    wanted = shapes(problem, model)
    needed = [name for name in wanted if name == "throughput" or name not in _SCORES]
    if missing := [name for name in needed if name not in plan]:
        remedy = (
            "a result, as `ctfa solve` writes"
            if model.is_rate and not model.panels
            else "the objective and channel that solve had"
        )
        raise InputError(f"The result lacks {', '.join(missing)}; give {remedy}.")
    for name, shape in ((name, (len(problem), *shape)) for name, shape in wanted.items()):
        if name in plan and (found := tuple(plan[name].shape)) != shape:
            raise InputError(
                f"The result's {name} has shape {found}, but this problem needs {shape}. "
                "Give the problem that was solved, with the same links, antennas and steps."
            )


def _verify(
    stored: StoredModel, links: Links, plan: Arrays, status: Sequence[str], checks: Checks
) -> Verification:
    problem, info, solvable = stored.problem, stored.info, links.solvable()
    position, velocity, acceleration = (on_one_axis(s, plan, problem.wavelength, info.panels) for s in STATES)
    names = ["tx", *["rx"] * (problem.users or 1), *(panel.label for panel in info.panels)]
    excess = dict[str, Tensor]()
    for side, panel in zip(names, links.panels, strict=True):
        for name, value in _motion_excess(links, panel, position, velocity, acceleration, checks).items():
            key = f"{side} {name}"
            excess[key] = _worst(value).maximum(excess.get(key, _worst(value)))
    sent = info.sent_key(problem)
    if sent is not None:
        excess |= _power_excess(problem, sent, plan[sent].to(torch.complex128), info.max_power)

    unknown = position.new_full([len(position)], torch.nan)
    true = {"throughput": unknown, "fixed_throughput": unknown}
    if stored.can_score:
        usable = torch.ones_like(solvable)
        if not stored.model.hand_written:  # a user's function may raise for a link that is not finite
            usable = solvable & position.flatten(1).isfinite().all(1)
            usable &= plan[sent].flatten(1).isfinite().all(1) if sent else True
        rows = usable.nonzero()[:, 0]
        excess["reported throughput"] = unknown
        if len(rows):
            some = {name: value[rows] for name, value in plan.items()}
            scores, errors = _score(stored, links.select(rows), position[rows], some)
            true = {name: unknown.index_copy(0, rows, scores[name]) for name in true}
            excess |= {name: unknown.index_copy(0, rows, value) for name, value in errors.items()}
    elif "rate" in plan:
        rate = plan["rate"].double()
        error = (plan["throughput"] - rate.sum(1) * problem.step).abs()
        excess["reported throughput"] = error / (rate.abs().sum(1) * problem.step).clamp_min(1e-30)

    # A solver must not escape the checks by calling a link invalid.
    marked = torch.tensor([value == "invalid_input" for value in status])
    excess = {name: value.masked_fill(marked, 0) for name, value in excess.items()}
    wrongly = marked & (solvable | ~plan["throughput"].isnan())
    excess["wrongly marked invalid"] = wrongly.double()
    throughput, fixed = (value.masked_fill(marked, torch.nan) for value in true.values())
    labels = info.seen_in(plan.get("rate", throughput), fixed)
    return Verification(excess, throughput, fixed, marked & ~wrongly, stored.missing, model=labels)


def _score(
    stored: StoredModel, links: Links, position: Tensor, plan: Arrays
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The true scores of some plans, and how far off each thing that they report is, (B,)."""
    problem, key = stored.problem, stored.info.sent_key(stored.problem)
    whole, channel = links.slots(position)
    objective = whole.terms()[0]  # without any penalty on the constraints
    true, errors = {"fixed_throughput": TorchEngine(links).fixed_throughput}, dict[str, Tensor]()
    sent = None if key is None else plan[key].to(channel.dtype)
    if isinstance(objective, ObjectiveFunction):
        true["rate"], errors = _own_value(stored, objective, channel, sent)
        if sent is not None:
            errors |= {name: _worst(each) for name, each in objective.excess(channel, sent).items()}
    else:
        _check_sent_fits(problem, key, sent, channel)
        assert sent is not None
        true["rate"] = objective.achieved(channel, sent)
    if problem.users and key == "precoder" and sent is not None and precodes(problem, sent, channel):
        true["user_rate"] = user_rates(channel, sent)
    true["throughput"] = true["rate"].sum(1) * problem.step

    compared, fixed = true.keys() & plan.keys(), true["fixed_throughput"]
    if problem.users and not isinstance(objective, ObjectiveFunction):
        # Precoders for fixed antennas are a local optimum, so the solver's own may be better than ours.
        true["fixed_throughput"] = fixed.fmax(plan.get("fixed_throughput", fixed))
        compared -= {"fixed_throughput"}
    for name in sorted(compared, reverse=True):
        size = _worst(true[name].abs())
        if stored.info.unit == Rate.unit or name == "user_rate":
            size = size.clamp_min(1e-3)
        else:  # its values may be of any scale, and may cancel in a sum
            typical = true["rate"].abs().mean(1) + 1e-3 * fixed.abs().nan_to_num(0, 0) / problem.duration
            size = size.maximum(typical * (1 if name == "rate" else problem.duration)).clamp_min(1e-30)
        errors[f"reported {name.replace('_', ' ')}"] = _worst((plan[name] - true[name]).abs()) / size
    if stored.model.constraints:
        errors |= _constraint_excess(stored.info.constraints, links, position, sent)
    return true, errors


def _constraint_excess(
    names: Sequence[str], links: Links, position: Tensor, sent: Tensor | None
) -> dict[str, Tensor]:
    """In each one's own unit, at the worst sample, beyond what rounding explains."""
    shortfall, found = margins_at(links, position, sent).shortfall.amax(1), {}
    for number, name in enumerate(names):
        label = f"{name} ({number + 1})" if names.count(name) > 1 else name
        found[f"constraint {label}"] = shortfall[:, number]
    return found


def _own_value(
    stored: StoredModel, objective: ObjectiveFunction, channel: Tensor, sent: Tensor | None
) -> tuple[Tensor, dict[str, Tensor]]:
    """An objective's values, and how far what is sent is from what reaches them."""
    problem, key = stored.problem, stored.info.sent_key(stored.problem)
    if stored.model.objective.sends == "nothing":
        return objective.value(channel), {}
    if sent is not None and "achieved" in objective.calls:
        return objective.achieved(channel, sent), {}
    value, wanted = objective.own_transmit(channel)
    if wanted is None and not has_usual_axes(problem, channel):
        return value, {}
    _check_sent_fits(problem, key, sent, channel, wanted)
    assert sent is not None
    if wanted is not None:
        given, wanted = (_without_phase(problem, x) if key == "precoder" else x for x in (sent, wanted))
        return value, {
            f"reported {key}": _worst((given - wanted).abs()) / _worst(wanted.abs()).clamp_min(1e-30)
        }
    best, reached = objective.usual.value(channel), objective.usual.achieved(channel, sent)
    if problem.users:
        best, reached = (1 - _LOCAL_OPTIMA) * best.mean(1), reached.mean(1)
    return value, {f"reported {key}": _worst(best - reached) / _worst(best).clamp_min(1e-3)}


def _check_sent_fits(
    problem: Problem, key: str | None, sent: Tensor | None, channel: Tensor, wanted: Tensor | None = None
) -> None:
    """Refuse what is sent if it lacks the shape of `wanted`, or else of what the usual rate would send."""
    usual = channel.mT.shape if problem.users else (*channel.shape[:-2], channel.shape[-1], channel.shape[-1])
    shape = tuple(usual if wanted is None else wanted.shape)[2:]
    if sent is None or sent.shape[2:] != shape:
        has = (
            "sends nothing"
            if sent is None
            else f"has a {key} of shape {tuple(sent.shape[2:])} at each sample"
        )
        raise InputError(
            f"The result {has}, but this model sends one of shape {shape}. Give the objective and channel "
            "that solve had."
        )


def _without_phase(problem: Problem, precoder: Tensor) -> Tensor:
    """W Wᴴ of each beam or matrix of beams. No receiver can tell two with the same product apart."""
    is_vector = precoder.ndim == 3 + _has_band(problem, precoder, 1)
    beams = precoder[..., None] if is_vector else precoder
    return beams @ beams.mH


def _has_band(problem: Problem, sent: Tensor, antenna_axes: int) -> bool:
    return sent.ndim > 2 + antenna_axes and sent.shape[2] == problem.subcarriers


def _power_excess(problem: Problem, key: str, sent: Tensor, max_power: float | None) -> dict[str, Tensor]:
    """Of covariances or precoders. The power is the mean over subcarriers, and the sum over all else."""
    found, is_covariance = {}, key == "covariance"
    power = (sent.diagonal(dim1=-2, dim2=-1).real if is_covariance else sent.abs().square()).flatten(2).sum(2)
    if _has_band(problem, sent, 1 + is_covariance):
        power = power / sent.shape[2]
    if is_covariance:
        scale = _worst(power).nan_to_num(1, 1).clamp_min(1) if max_power is None else max(max_power, 1)
        # One matrix that is not finite would make `eigvalsh` raise. The other two checks catch it.
        finite = torch.where(sent.isfinite(), sent, 0)
        found["covariance Hermitian"] = _worst((sent - sent.mH).abs()) / scale
        found["covariance semidefinite"] = _worst(-torch.linalg.eigvalsh(finite)) / scale
    # With no limit, the power need only be finite.
    found["power"] = _worst(0 * power if max_power is None else (power - max_power) / (max_power or 1))
    return found


def _motion_excess(
    links: Links, panel: Panel, position: Tensor, velocity: Tensor, acceleration: Tensor, checks: Checks
) -> dict[str, Tensor]:
    """One panel's excess over each limit, (B, ...), from the motion of all antennas in wavelengths."""
    step, own, speed = links.limits.step, panel.antennas, panel.speed.largest or 1e-6
    q, v, a = position[:, :, own], velocity[:, :, own], acceleration[:, :, own]
    found = panel.excess(q, v, a, step, SUBSTEPS if checks.continuous else 1)
    found["position update"] = (q.diff(dim=1) - (v[:, :-1] + a * step / 2) * step).abs()
    found["velocity update"] = (v.diff(dim=1) - a * step).abs() / speed
    if not checks.free_start:
        found["start"] = (q[:, 0] - links.start[:, own]).abs()
        found["start velocity"] = (v[:, 0] - links.start_velocity[:, own]).abs() / speed
    if checks.end_at_rest:
        found["end at rest"] = v[:, -1].norm(dim=-1) / speed
    return found


def _worst(excess: Tensor) -> Tensor:
    """Each link's largest value and at least 0, (B,), of (B, ...). NaN stays NaN."""
    return excess.unsqueeze(-1).flatten(1).amax(1).clamp_min(0)
