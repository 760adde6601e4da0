"""What a controller gives to the motors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..core.problem import Problem
from ..core.solution import STATES


@dataclass(frozen=True, eq=False, kw_only=True)
class Move:
    """The next n steps of B links, in SI units and double precision, on the CPU.

    Its first sample is the last of the move before. With users, the receivers have a user axis
    after the samples.

    Attributes:
        position_tx, position_rx: m, (B, n + 1, antennas, 2).
        velocity_tx, velocity_rx: m/s, (B, n + 1, antennas, 2).
        acceleration_tx, acceleration_rx: m/s², constant over each step, (B, n, antennas, 2).
        times: Of the samples, in s from the first move's start, (n + 1,).
        status: For each link; docs/control.md lists them. The motion of one that is `invalid_input` is NaN.
        uncertainty: The share of the channel's power that cannot be predicted a wavelength away, (B,).
    """

    position_tx: Tensor
    velocity_tx: Tensor
    acceleration_tx: Tensor
    position_rx: Tensor
    velocity_rx: Tensor
    acceleration_rx: Tensor
    times: Tensor
    status: tuple[str, ...]
    uncertainty: Tensor

    @classmethod
    def of(
        cls,
        problem: Problem,
        valid: np.ndarray,
        position: np.ndarray,
        velocity: np.ndarray,
        time: float,
        status: list[str],
        uncertainty: np.ndarray,
    ) -> Self:
        """From the valid links' values. Their motion is in wavelengths, (those, n + 1, M, 2)."""

        def of_all(value: np.ndarray) -> np.ndarray:
            whole = np.full((len(valid), *value.shape[1:]), np.nan)
            whole[valid] = value
            return whole

        motion, receivers = {}, problem.start_rx.shape[1:]
        for name, value in zip(
            STATES, (position, velocity, np.diff(velocity, axis=1) / problem.step), strict=True
        ):
            value = of_all(value * problem.wavelength)
            motion[f"{name}_tx"] = torch.from_numpy(value[:, :, : problem.n_tx])
            motion[f"{name}_rx"] = torch.from_numpy(
                value[:, :, problem.n_tx :].reshape(*value.shape[:2], *receivers)
            )
        own = iter(status)
        return cls(
            **motion,
            times=torch.from_numpy(time + problem.step * np.arange(position.shape[1])),
            status=tuple(next(own) if is_valid else "invalid_input" for is_valid in valid),
            uncertainty=torch.from_numpy(of_all(uncertainty)),
        )
