"""The channel and the rate of a problem at positions that the caller chooses."""

from typing import Any

import torch
from torch import Tensor

from ..core import checks
from ..core.errors import InputError
from ..core.links import Links
from ..core.problem import Problem
from ..core.system_model import SystemModel
from ..core.torch_state import plain_torch


@plain_torch()
def channel(problem: Problem, position_tx: Any, position_rx: Any) -> Tensor:
    """H, (B, samples, N_r, N_t), at positions (B, samples, antennas, 2) in m.

    With users, `position_rx` has a user axis after the sample axis. H then has one too, after that of
    any subcarriers. Doppler shifts take the samples as the problem's first. H is in single precision if
    both positions are, and differentiable in them and in the path parameters.
    """
    single = all(getattr(value, "dtype", None) == torch.float32 for value in (position_tx, position_rx))
    real, device = torch.float32 if single else torch.float64, problem.theta_t.device
    tx = checks.tensor("position_tx", position_tx, device, real) / problem.wavelength
    rx = checks.tensor("position_rx", position_rx, device, real) / problem.wavelength
    users = (problem.users,) if problem.users else ()
    lead = (len(problem), tx.shape[1] if tx.ndim > 1 else 0)
    if any((*x.shape[:-2], *x.shape[-1:]) != (*lead, *more, 2) for x, more in ((tx, ()), (rx, users))):
        raise InputError(
            f"The positions have shapes {tuple(tx.shape)} and {tuple(rx.shape)}; give {len(problem)} links × "
            "samples × antennas × 2, with as many samples on both sides, and any user axis after those."
        )
    times = problem.step * torch.arange(tx.shape[1], dtype=torch.float64, device=device)
    model = SystemModel.of(problem).batch_channel(
        problem, torch.arange(len(problem), device=device), noise=False
    )
    return model.matrix(tx, rx.flatten(2, -2), times)


@plain_torch()
def rates(problem: Problem, position_tx: Any, position_rx: Any) -> Tensor:
    """The best rate of `channel` in bit/s/Hz, (B, samples), or the users' weighted sum. Differentiable."""
    matrix = channel(problem, position_tx, position_rx)
    amplitude = (10 ** (problem.snr_db / 20)).to(matrix.dtype).view(-1, *[1] * (matrix.ndim - 1))
    return Links.of(problem).objective.value(matrix * amplitude)
