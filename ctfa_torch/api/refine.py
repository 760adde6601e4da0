"""`refine`: steps of `mm` as a differentiable layer."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..core import checks
from ..core.links import Links, by_panel
from ..core.problem import Problem
from ..core.settings import LayerSolver, Settings
from ..core.torch_state import plain_torch
from ..engines.tensor import TorchEngine
from ..model.errors import InputError
from ..runtime.own_model import OwnModel, try_model
from ..runtime.positions import check_extra_keywords, joined
from ..runtime.resolve import check_settings
from ..solvers.mm.qcqp import Solver
from ..solvers.mm.unrolled import unrolled
from ..solvers.starts import GivenTrajectory


class Refined(NamedTuple):
    """Plans that keep every limit at every instant, in double precision. An invalid link is all NaN.

    An extra panel's motion is in the attributes `position_NAME` and `velocity_NAME`.
    """

    position_tx: Tensor  # m, shaped as in a `Solution`
    position_rx: Tensor
    velocity_tx: Tensor  # m/s
    velocity_rx: Tensor
    throughput: Tensor  # bit/Hz, (B,)
    followed: Tensor  # whether a QCQP could mend the proposal, (B,); if not, it gets no gradient


class _WithPanels(Refined):
    """Takes attributes, as a named tuple does not, and still unpacks into the same six."""


@plain_torch()
def refine(
    problem: Problem,
    position_tx: Any,
    position_rx: Any,
    *,
    iterations: int = 3,
    end_at_rest: bool = False,
    qcqp_solver: LayerSolver = "clarabel",
    objective: Any = None,
    channel: Any = None,
    **extra: Any,
) -> Refined:
    """Take steps of `mm` from a proposal, through cvxpylayers and on the problem's device.

    The result is differentiable in the proposal, the path parameters and the SNR, and in any tensors that
    `objective` and `channel` use.

    Args:
        position_tx, position_rx: The proposal in m, each (B, samples, antennas, 2) and evenly spaced over the
            duration. With users, `position_rx` has a user axis after the samples. It may break the limits.
        iterations: Steps, of one QCQP each. The more there are, the less the plan depends on the proposal.
        end_at_rest, qcqp_solver: As in `Settings`.
        objective, channel: As for `solve`. `throughput` is then that of the objective.
        extra: `position_NAME`, the proposal for an extra panel in its own unit. By default it is the start.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a Problem, from `load` or `generate`.")
    problem, model = OwnModel.of(objective, channel).apply(problem)
    check_settings(problem, Settings(method="mm", end_at_rest=end_at_rest, qcqp_solver=qcqp_solver), model)
    check_extra_keywords(extra, model.panels)
    steps, given = (
        checks.count("iterations", iterations),
        {"position_tx": position_tx, "position_rx": position_rx},
    )
    proposal = joined(problem, given | extra, "position", model.panels, "proposal")
    if not model.hand_written:
        try_model(problem, model, str(proposal.device))
    links = Links.of(problem, end_at_rest, model).with_swerves()
    rows = links.solvable().nonzero()[:, 0]
    position, velocity = proposal.new_full((2, len(links), problem.steps + 1, *proposal.shape[2:]), torch.nan)
    throughput = proposal.new_full([len(links)], torch.nan)
    followed = torch.zeros_like(throughput, dtype=torch.bool)
    if len(rows):
        valid = links.select(rows)
        sampled = GivenTrajectory(valid, proposal[rows])(links.limits.times)[:, 0]
        plan, followed[rows] = unrolled(valid, sampled, steps, Solver("cvxpylayers", qcqp_solver, exact=True))
        position, velocity = (
            position.index_copy(0, rows, plan.position),
            velocity.index_copy(0, rows, plan.velocity),
        )
        throughput = throughput.index_copy(0, rows, TorchEngine(valid).throughput(plan.position))
    motion = by_panel("position", position, problem, model.panels)
    motion |= by_panel("velocity", velocity, problem, model.panels)
    fields = [*(motion.pop(name) for name in Refined._fields[:4]), throughput, followed]
    if not motion:
        return Refined(*fields)
    refined = _WithPanels(*fields)
    vars(refined).update(motion)
    return refined
