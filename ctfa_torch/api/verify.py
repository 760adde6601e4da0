"""Check a solution against its problem. Limits, motion and throughput are recomputed, never trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..core.errors import InputError
from ..core.links import Links
from ..core.problem import Problem
from ..core.solution import MOTION, Solution, gain_over, shapes, tensors
from ..core.system_model import SystemModel
from ..core.torch_state import plain_torch
from ..engines.tensor import TorchEngine
from ..model.objectives.sum_rate import user_rates
from ..model.panel import TOLERANCE, Panel
from ..runtime.hardware import working_numbers

REPORT_TOLERANCE = 1e-4  # relative, for the rates and throughputs that a solution reports
SUBSTEPS = 16
_CHUNK_VALUES = 2**22  # working numbers


class Checks(NamedTuple):
    continuous: bool
    free_start: bool
    end_at_rest: bool = False
    model: SystemModel | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `verify` found. It is true if every limit holds, and prints as a short report.

    Attributes:
        excess: For each check, by how much each link is past it, (B,): in wavelengths for lengths, and
            relative otherwise. It is NaN where a plan is not finite, which counts as broken.
        throughput: Recomputed, in bit/Hz, (B,). NaN for an invalid link.
        fixed_throughput: Of antennas held at their start positions, likewise. With users, it is the
            reported one if that is higher.
        invalid: The links that cannot be solved and are rightly marked so, (B,). They have no plan to check.
    """

    excess: dict[str, Tensor]
    throughput: Tensor
    fixed_throughput: Tensor
    invalid: Tensor

    @property
    def faults(self) -> dict[str, list[int]]:
        """The numbers of the links that break each check. Checks that hold are left out."""
        broken = {
            name: ~(value <= (REPORT_TOLERANCE if name.startswith("reported") else TOLERANCE))
            for name, value in self.excess.items()
        }
        return {name: mask.nonzero()[:, 0].tolist() for name, mask in broken.items() if mask.any()}

    def __bool__(self) -> bool:
        return not self.faults

    def __repr__(self) -> str:
        mean, gain = self.throughput.nanmean(), gain_over(self.throughput, self.fixed_throughput)
        lines = [f"mean throughput {mean:.3f} bit/Hz, {gain:+.1%} over fixed antennas"]
        if self.invalid.any():
            lines.append(f"no plan for {int(self.invalid.sum())} of {len(self.invalid)} links: invalid input")
        faults = [
            f"{name}: {len(links)} of {len(self.invalid)} links, first {links[0]}, "
            f"worst {self.excess[name].max():.2e}"
            for name, links in self.faults.items()
        ]
        return "\n".join(lines + (faults or ["every limit holds"]))


def verify(
    problem: Problem,
    solution: Solution,
    *,
    continuous: bool = False,
    free_start: bool = False,
    objective: Callable[..., Any] | None = None,
    channel: Callable[..., Tensor] | None = None,
) -> Verification:
    """Recompute every limit and the throughput of `solution`, on the CPU in double precision.

    Args:
        continuous: Check region and spacing between the samples too, at 16 instants of each step.
        free_start: Allow any start position and velocity, as the scheme `static` needs.
        objective, channel: The functions that `solve` was given, if any.

    Raises:
        InputError: If the solution has other sizes than the problem.
    """
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        kinds = f"a {type(problem).__name__} and a {type(solution).__name__}"
        raise InputError(f"Cannot verify {kinds}; give a Problem, then a Solution.")
    plan = tensors(solution)
    checks = Checks(
        continuous, free_start, solution.settings.end_at_rest, SystemModel.of(problem, objective, channel)
    )
    return verify_plan(problem, plan, solution.status, checks)


@plain_torch()
@torch.no_grad()
def verify_plan(
    problem: Problem, plan: Mapping[str, Tensor], status: Sequence[str], checks: Checks
) -> Verification:
    """`verify` for the arrays of a result from any tool. Its rates and fixed throughput may be missing."""
    check_shapes(problem, plan)
    size = max(1, _CHUNK_VALUES // working_numbers(problem))
    parts = []
    for chunk in (slice(first, first + size) for first in range(0, len(problem), size)):
        arrays = {name: value[chunk].cpu() for name, value in plan.items()}
        part = problem[chunk].to("cpu")
        links = Links.of(part, model=checks.model, first=chunk.start)
        parts.append(_verify(part, links, links.solvable(), arrays, status[chunk], checks))
    return joined(parts)


def joined(parts: Sequence[Verification]) -> Verification:
    """The findings for consecutive runs of links, as one."""
    return Verification(
        {name: torch.cat([part.excess[name] for part in parts]) for name in parts[0].excess},
        *(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(Verification)[1:]),
    )


def check_shapes(problem: Problem, plan: Mapping[str, Tensor]) -> None:
    sent = "precoder" if problem.users else "covariance"
    if missing := [name for name in (*MOTION, sent, "throughput") if name not in plan]:
        raise InputError(f"The result lacks {', '.join(missing)}; give a result, as `ctfa solve` writes.")
    for name, shape in ((name, (len(problem), *shape)) for name, shape in shapes(problem).items()):
        if name in plan and (found := tuple(plan[name].shape)) != shape:
            raise InputError(
                f"The result's {name} has shape {found}, but this problem needs {shape}. "
                "Give the problem that was solved, with the same links, antennas and steps."
            )


def _verify(
    problem: Problem,
    links: Links,
    solvable: Tensor,
    plan: Mapping[str, Tensor],
    status: Sequence[str],
    checks: Checks,
) -> Verification:
    excess = dict[str, Tensor]()
    position, velocity, acceleration = (
        torch.cat([plan[f"{name}_tx"], plan[f"{name}_rx"].flatten(2, -2)], 2).double() / problem.wavelength
        for name in ("position", "velocity", "acceleration")
    )
    for panel in links.panels:
        for name, value in _motion_excess(links, panel, position, velocity, acceleration, checks).items():
            key = f"{'rx' if panel.first else 'tx'} {name}"
            excess[key] = _worst(value).maximum(excess.get(key, _worst(value)))

    (objective, channel), true = links.slots(position), dict[str, Tensor]()
    if problem.users:
        precoder = plan["precoder"].to(channel.dtype)
        power = precoder.abs().square().flatten(2).sum(2)
        true = {
            "rate": objective.achieved(channel, precoder),
            "user_rate": user_rates(channel, precoder),
        }
        # Precoders for fixed antennas are a local optimum, so the solver's own may be better than ours.
        fixed = TorchEngine(links).fixed_throughput
        fixed = fixed.fmax(plan.get("fixed_throughput", fixed))
    else:
        covariance = plan["covariance"].to(channel.dtype)
        power = covariance.diagonal(dim1=-2, dim2=-1).real.flatten(2).sum(2)
        excess |= _covariance_excess(covariance)
        true["rate"] = objective.achieved(channel, covariance)
        fixed = true["fixed_throughput"] = TorchEngine(links).fixed_throughput
    excess["power"] = _worst(power / (problem.subcarriers or 1) - 1)
    throughput = true["throughput"] = true["rate"].sum(1) * problem.step
    for name in sorted(true.keys() & plan.keys(), reverse=True):
        error = _worst((plan[name] - true[name]).abs())
        excess[f"reported {name.replace('_', ' ')}"] = error / _worst(true[name].abs()).clamp_min(1e-3)

    # A solver must not escape the checks by calling a link invalid.
    marked = torch.tensor([value == "invalid_input" for value in status])
    excess = {name: value.masked_fill(marked, 0) for name, value in excess.items()}
    wrongly = marked & (solvable | ~plan["throughput"].isnan())
    excess["wrongly marked invalid"] = wrongly.double()
    throughput, fixed = (value.masked_fill(marked, torch.nan) for value in (throughput, fixed))
    return Verification(excess, throughput, fixed, marked & ~wrongly)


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


def _covariance_excess(covariance: Tensor) -> dict[str, Tensor]:
    # One matrix that is not finite would make `eigvalsh` raise. The other two checks catch it.
    finite = torch.where(covariance.isfinite(), covariance, 0)
    return {
        "covariance Hermitian": _worst((covariance - covariance.mH).abs()),
        "covariance semidefinite": _worst(-torch.linalg.eigvalsh(finite)),
    }


def _worst(excess: Tensor) -> Tensor:
    """Each link's largest value and at least 0, (B,), of (B, ...). NaN stays NaN."""
    return excess.unsqueeze(-1).flatten(1).amax(1).clamp_min(0)
