"""The field-response channel with curved wavefronts, Doppler shifts, subcarriers and several users."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from .batch import BatchChannel
from .far_field import FarField, diagonal, plane_phase


@dataclass(frozen=True)
class Multipath(BatchChannel):
    """H is (B, S, subcarriers, users, N_r, N_t), without the axes whose count is `None`.

    Every tensor has a user axis K. Curvatures are 1/distance, per wavelength, and 0 for a plane wave.
    """

    waves_tx: Tensor  # rad/wavelength, (B, K, L_t, 2)
    waves_rx: Tensor  # rad/wavelength, (B, K, L_r, 2)
    response: Tensor  # Σ, (B, K, L_r, L_t), or its diagonal (B, K, L)
    curvature_tx: Tensor | None = None  # (B, K, L_t)
    curvature_rx: Tensor | None = None  # (B, K, L_r); given if `curvature_tx` is
    curvature: Tensor | None = None  # of a direct or mirrored path, and 0 for any other, (B, K, L)
    alignment: Tensor | None = None  # C of such a path, (B, K, L, 2, 2)
    doppler: Tensor | None = None  # Hz, (B, K, L_t)
    delay: Tensor | None = None  # turns of phase from one subcarrier to the next, (B, K, L_t)
    subcarriers: int | None = None
    users: int | None = None

    keys = "users", "subcarriers", "doppler", "distance_t", "distance_r", "path_length"
    interchangeable = True

    @classmethod
    def of(cls, keys: Mapping[str, Any], amplitude: Tensor | None = None) -> Self:
        """As `FarField.of`."""
        values: dict[str, Any] = FarField.of(keys, amplitude).tensors
        wavelength, subcarriers = keys["wavelength"], keys["subcarriers"]
        if keys["doppler"] is not None:
            values["doppler"] = keys["doppler"]
        if keys["distance_t"] is not None or keys["distance_r"] is not None:
            for side in "tx", "rx":
                distance, angle = keys[f"distance_{side[0]}"], keys[f"theta_{side[0]}"]
                values[f"curvature_{side}"] = (
                    torch.zeros_like(angle) if distance is None else wavelength / distance
                )
        if keys["path_length"] is not None:
            values["response"] = diagonal(values["response"], keys["theta_t"].ndim)
            values["curvature"] = curvature = wavelength / keys["path_length"]
            values["alignment"] = keys["panel_alignment"].masked_fill(curvature[..., None, None] == 0, 0)
        if subcarriers:
            delay = torch.zeros_like(keys["theta_t"]) if keys["delay"] is None else keys["delay"]
            values["delay"] = delay * ((keys["bandwidth"] or 0) / subcarriers)
        if not keys["users"]:
            values = {name: value[:, None] for name, value in values.items()}
        return cls(**values, subcarriers=subcarriers, users=keys["users"])

    @property
    def static(self) -> bool:  # type: ignore[override]
        return self.doppler is None

    def matrix(
        self,
        tx: Tensor,
        rx: Tensor,
        times: Tensor,
        gain_tx: Tensor | None = None,
        gain_rx: Tensor | None = None,
    ) -> Tensor:
        """The gains are each antenna's amplitude along each path, (B, S, K, L, antennas)."""
        paths = self._paths(tx, rx.unflatten(2, (self.response.shape[1], -1)), gain_tx, gain_rx)
        if self.doppler is not None:
            turns = (self.doppler[:, None] * times[:, None, None]).to(tx.dtype)
            paths = paths * _phasor(2 * math.pi * turns)[..., None, None]
        if self.delay is None:
            matrix = paths.sum(3)
        else:
            count = self.subcarriers or 1
            offsets = torch.arange(count, dtype=self.delay.dtype, device=tx.device) - (count - 1) / 2
            turn = _phasor(-2 * math.pi * self.delay[..., None] * offsets).to(paths.dtype)
            matrix = torch.einsum("bklc,bsklrt->bsckrt", turn, paths)
        return matrix if self.users else matrix.squeeze(-3)

    def _paths(self, tx: Tensor, rx: Tensor, gain_tx: Tensor | None, gain_rx: Tensor | None) -> Tensor:
        """What each departure path adds to H, (B, S, K, L_t, N_r, N_t), from `rx` (B, S, K, N_r, 2)."""
        real, response = tx.dtype, self.response.to(tx.dtype.to_complex())
        # The phases of plane waves in rad, (B, S, K, L, antennas).
        phase_tx, phase_rx = plane_phase(self.waves_tx, tx[:, :, None]), -plane_phase(self.waves_rx, rx)
        square_tx, square_rx = tx.square().sum(-1)[:, :, None, None], rx.square().sum(-1)[:, :, :, None]

        def field(phase: Tensor, square: Tensor, curvature: Tensor | None, gain: Tensor | None) -> Tensor:
            if curvature is not None:
                phase = _curved(phase, square, curvature.to(real)[:, None, :, :, None])
            return _phasor(phase) if gain is None else gain * _phasor(phase)

        g = field(phase_tx, square_tx, self.curvature_tx, gain_tx)
        f = field(phase_rx, square_rx, self.curvature_rx, gain_rx)
        if response.ndim == 4:
            return torch.einsum("bskpr,bkpl->bsklr", f, response)[..., None] * g[..., None, :]
        response = response[:, None, :, :, None]
        paths = (response * f)[..., None] * g[..., None, :]
        if self.curvature is None or self.alignment is None:
            return paths
        cross = torch.einsum("bskrd,bklde,bste->bsklrt", rx, self.alignment.to(real), tx)
        square = square_rx[..., None] + square_tx[..., None, :] - 2 * cross
        curvature = self.curvature.to(real)[:, None, :, :, None, None]
        exact = _phasor(_curved(phase_rx[..., None] + phase_tx[..., None, :], square, curvature))
        exact = exact * (response if gain_rx is None else response * gain_rx)[..., None]
        return torch.where(curvature > 0, exact if gain_tx is None else exact * gain_tx[..., None, :], paths)


def _curved(phase: Tensor, square: Tensor, curvature: Tensor) -> Tensor:
    """The phase of a curved wave, where a plane one has `phase`.

    A plane wave's path grows by some length l, and this one's by √(d² + 2·d·l + square) − d. The form below
    loses no digits as d = 1/curvature grows.
    """
    rise = square * curvature - phase * (1 / math.pi)
    return -2 * math.pi * rise / (1 + (1 + rise * curvature).clamp_min(1e-12).sqrt())


def _phasor(phase: Tensor) -> Tensor:
    return torch.complex(phase.cos(), phase.sin())
