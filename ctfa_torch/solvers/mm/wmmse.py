"""The WMMSE form of the rate and the paper's surrogates, (32) to (55).

Every tensor ends in the slot axes (N + 1, B), written `...`, so that a product of small matrices is a few
long vector operations. Channels are H/σ and lengths are wavelengths. Everything is differentiable.

With Q = TTᴴ and R = UW^½, tr(WE) = ‖RᴴHT − W^½‖² + ‖R‖². Either panel sees the first term as
‖YᴴGK − W^½‖², where G is its field response:

    transmit   K = T   Y = ΣᴴFR
    receive    K = R   Y = ΣGT

So one class serves both theorems, and the L×L matrices C = YYᴴ and B = ‖Kₖ‖²C are never formed.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ...model.eigen import hermitian_eigen
from ...model.objectives.capacity import water_fill


class Filters(NamedTuple):
    """Q, U and W of (37) to (39), in the basis of the channel's N_t modes, where W is diagonal."""

    precoder: Tensor  # T, with Q = TTᴴ, (N_t, N_t, ...)
    combiner: Tensor  # R = UW^½, (N_r, N_t, ...)
    root_weight: Tensor  # the diagonal of W^½, (N_t, ...)

    @classmethod
    def best(cls, channel: Tensor) -> Self:
        """For channels (N_r, N_t, ...)."""
        gains, beams = _eigen(product(adjoint(channel), channel))
        gains = gains.clamp_min(0)
        power = water_fill(gains.movedim(0, -1)).movedim(-1, 0)
        precoder, root_weight = beams * _root(power), (1 + gains * power).sqrt()
        return cls(precoder, product(channel, precoder) * root_weight.reciprocal(), root_weight)


@dataclass(frozen=True)
class PanelError:
    """Σₙ tr(WE) as a function of one panel's field response, with all else held: (43) and (63)."""

    own: Tensor  # K, (antennas, N_t, ...)
    far: Tensor  # Y, (L, N_t, ...)
    far_gain: Tensor  # λmax(YYᴴ), (...)
    residual: Tensor  # YᴴGK − W^½, (N_t, N_t, ...)
    noise: Tensor  # Σₙ ‖R‖², (B,)

    @classmethod
    def of(cls, filters: Filters, transmit: bool, field: Tensor, arriving: Tensor) -> Self:
        """From the panel's field response (L, antennas, ...) and the other's, through Σ: ΣᴴF or ΣG."""
        own, other = filters[:2] if transmit else filters[1::-1]
        far = product(arriving, other)
        back = adjoint(far).resolve_conj()
        identity = torch.eye(len(back), dtype=filters.root_weight.dtype, device=far.device)[:, :, None, None]
        residual = product(product(back, field), own) - identity * filters.root_weight
        noise = _square(filters.combiner).sum((0, 1, 2))
        return cls(own, far, _eigen(product(back, far))[0].amax(0), residual, noise)

    def value(self) -> Tensor:
        """h₂ or h₄, (B,)."""
        return _square(self.residual).sum((0, 1, 2)) + self.noise

    def moved(self, antenna: int, change: Tensor) -> Self:
        """After one antenna's field response has changed by `change`, (L, ...)."""
        seen = product(change.conj()[None], self.far)[0].conj()
        return replace(self, residual=self.residual.addcmul(seen[:, None], self.own[antenna]))

    def linear_bound(self, antenna: int, field: Tensor) -> Tensor:
        """η of (54), (L, ...), at the antenna's field response (L, ...). The bound is 2 Re gᴴη + const."""
        own = self.own[antenna]
        slope = product(self.far, product(self.residual, own.conj()[:, None]))[:, 0]  # Bg + d
        return slope.addcmul(field, (_square(own).sum(0) * self.far_gain).to(field.dtype), value=-1)


def quadratic_bound(eta: Tensor, field: Tensor, waves: Tensor) -> tuple[Tensor, Tensor]:
    """∇τ, (2, ...), and δ, (...), of (55), from η and the field response (L, ...), and waves (L, 2, 1, B)."""
    by_phase = field.real * eta.imag - field.imag * eta.real
    return 2 * product(by_phase[None], waves)[0], 16 * math.pi**2 * _root(_square(eta)).sum(0)


def field_response(waves: Tensor, position: Tensor) -> Tensor:
    """g or f, (L, ...), from waves (L, 2, 1, B) and one antenna's positions (2, ...)."""
    phase = product(waves, position.to(waves.dtype)[:, None])[:, 0]
    return torch.complex(phase.cos(), phase.sin())


def product(left: Tensor, right: Tensor) -> Tensor:
    """Matrix products (i, k, ...) of (i, j, ...) and (j, k, ...)."""
    columns, rows = left.resolve_conj().unsqueeze(2).unbind(1), right.resolve_conj().unbind()
    total = columns[0] * rows[0]
    for column, row in zip(columns[1:], rows[1:], strict=True):
        total.addcmul_(column, row)
    return total


def adjoint(matrix: Tensor) -> Tensor:
    return matrix.transpose(0, 1).conj()


def _square(value: Tensor) -> Tensor:
    return (value.real * value.real).addcmul_(value.imag, value.imag)


def _root(value: Tensor) -> Tensor:
    """A square root whose gradient at 0 is 0: an unused mode stays unused."""
    return value.clamp_min(1e-30).sqrt() * (value > 0) if value.requires_grad else value.sqrt()


def _eigen(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues (n, ...) and eigenvectors (n, n, ...) of Hermitian matrices (n, n, ...)."""
    values, vectors = hermitian_eigen(matrix.permute(2, 3, 0, 1))
    values, vectors = values.permute(2, 0, 1).contiguous(), vectors.permute(2, 3, 0, 1).contiguous()
    if not matrix.requires_grad:
        return values, vectors
    # First-order perturbation adds nothing but the gradient. Repeated eigenvalues do not mix.
    change = product(adjoint(vectors), product(matrix - matrix.detach(), vectors))
    gaps = values - values[:, None]
    apart = gaps.abs() > 100 * torch.finfo(values.dtype).eps * values.amax(0)
    turn = change * torch.where(apart, gaps.reciprocal(), 0)
    return values + change.diagonal().real.movedim(-1, 0), vectors + product(vectors, turn)
