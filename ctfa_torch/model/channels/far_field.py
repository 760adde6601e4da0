"""The field-response channel, (3) to (8)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from .batch import BatchChannel


def wave_vectors(theta: Tensor, phi: Tensor) -> Tensor:
    """Phase in rad per wavelength along the panel's x and y, (..., L, 2), from angles (..., L)."""
    return 2 * math.pi * torch.stack([theta.sin() * phi.cos(), theta.cos()], -1)


def diagonal(response: Tensor, axes: int) -> Tensor | None:
    """The diagonal of Σ, which has so many axes, if the rest is zero."""
    if response.ndim == axes:
        return response
    found = response.diagonal(dim1=-2, dim2=-1)
    square = response.shape[-1] == response.shape[-2]
    return found if square and (response != 0).sum() == (found != 0).sum() else None


def plane_phase(waves: Tensor, position: Tensor) -> Tensor:
    """Radians, (B, S, ..., L, antennas), of waves (B, ..., L, 2) at positions (B, S, ..., antennas, 2)."""
    return torch.einsum("b...ld,bs...md->bs...lm", waves.to(position.dtype), position)


def field_response(waves: Tensor, position: Tensor) -> Tensor:
    """G or F, (B, S, L, antennas), from waves (B, L, 2) and positions (B, S, antennas, 2) in wavelengths."""
    phase = plane_phase(waves, position)
    return torch.complex(phase.cos(), phase.sin())


@dataclass(frozen=True)
class FarField(BatchChannel):
    """H = FᴴΣG."""

    waves_tx: Tensor  # rad/wavelength, (B, L_t, 2)
    waves_rx: Tensor  # rad/wavelength, (B, L_r, 2)
    response: Tensor  # Σ, (B, L_r, L_t), or its diagonal (B, L)

    static = interchangeable = True

    @classmethod
    def of(cls, keys: Mapping[str, Any], amplitude: Tensor | None = None) -> Self:
        """A problem's paths as plane waves. With the root of each link's SNR, (B,), H is over the noise."""
        response = keys["path_response"]
        if amplitude is not None:  # without it, a gradient in the zeros may be wanted
            gains = diagonal(response, keys["theta_t"].ndim)
            response = response if gains is None else gains
            response = response * amplitude.reshape(-1, *[1] * (response.ndim - 1))
        leaving, arriving = (wave_vectors(keys[f"theta_{end}"], keys[f"phi_{end}"]) for end in "tr")
        return cls(leaving, arriving, response)

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor | None = None) -> Tensor:
        return field_response(self.waves_rx, rx).mH @ _apply(self.response, field_response(self.waves_tx, tx))

    def linearise(self, tx: Tensor, rx: Tensor, times: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        g, f = field_response(self.waves_tx, tx), field_response(self.waves_rx, rx)
        arriving = _apply(self.response, g)

        def pull_back(gradient: Tensor) -> Tensor:
            back = _apply(self.response.conj() if self.response.ndim == 2 else self.response.mH, f @ gradient)
            sides = (g.conj() * back, self.waves_tx), (f.conj() * (arriving @ gradient.mH), self.waves_rx)
            return torch.cat([torch.einsum("bslm,bld->bsmd", z.imag, k.to(tx.dtype)) for z, k in sides], 2)

        return f.mH @ arriving, pull_back

    def about(self, tx: Tensor, rx: Tensor) -> Tensor:
        """Σ with its phases counted from other origins, (B, 2) in wavelengths."""
        g, f = (field_response(k, at[:, None, None]) for k, at in ((self.waves_tx, tx), (self.waves_rx, rx)))
        turn = f.conj() * (g if self.response.ndim == 2 else g.mT)
        return self.response * turn.view_as(self.response)


def _apply(response: Tensor, field: Tensor) -> Tensor:
    """Σ·field, (B, S, L_r, n), for a field (B, S, L_t, n)."""
    if response.ndim == 2:
        return response.to(field.dtype)[:, None, :, None] * field
    return torch.einsum("brt,bstn->bsrn", response.to(field.dtype), field)
