"""The channel and the rate of a problem at positions that the caller chooses."""

from typing import Any

import torch
from torch import Tensor

from ..core.problem import Problem
from ..core.torch_state import plain_torch
from ..runtime.own_model import OwnModel
from ..runtime.positions import slots_at


@plain_torch()
def channel(
    problem: Problem, position_tx: Any, position_rx: Any, *, channel: Any = None, **extra: Any
) -> Tensor:
    """H, (B, samples, N_r, N_t), at positions (B, samples, antennas, 2) in m.

    With users, `position_rx` has a user axis after the sample axis. H then has one too, after that of
    any subcarriers. Doppler shifts take the samples as the problem's first. H is in single precision if
    both positions are, and differentiable in them and in the path parameters.

    `channel` is as for `solve`. Its extra panels rest at their start, unless given as `position_NAME`.
    Antennas that rotate face straight ahead, unless given `rotation_tx` or `rotation_rx` as in a result.
    """
    _, model = OwnModel.of(channel=channel).apply(problem)
    slots = slots_at(problem, model, position_tx, position_rx, extra)
    numbers = torch.arange(len(problem), device=problem.theta_t.device)
    return model.batch_channel(problem, numbers, noise=False).matrix(*slots)


@plain_torch()
def rates(
    problem: Problem,
    position_tx: Any,
    position_rx: Any,
    *,
    objective: Any = None,
    channel: Any = None,
    **extra: Any,
) -> Tensor:
    """The best rate of `channel` in bit/s/Hz, (B, samples), or the users' weighted sum. Differentiable.

    If the problem has another objective, or `objective` is given as for `solve`, it is the value of that.
    """
    problem, model = OwnModel.of(objective, channel).apply(problem)
    slots = slots_at(problem, model, position_tx, position_rx, extra)
    numbers = torch.arange(len(problem), device=problem.theta_t.device)
    matrix = model.batch_channel(problem, numbers).matrix(*slots)
    return model.batch_objective(problem, numbers).at(*slots).value(matrix)
