"""How one link's power divides between distinct paths, a diffuse field and noise, by marginal likelihood."""

from typing import NamedTuple

import torch
from torch import Tensor

from .beams import phasor
from .diffuse import correlation
from .pursuit import FLOOR, Paths

_SHARES = torch.linspace(-4, 9, 27, dtype=torch.float64).sigmoid()  # tried for the diffuse part of the rest
_PENALTY = 1.0  # of each path, for a prior that was scaled to its own gain
_SIGNIFICANT = 3.0  # rise of the log-likelihood over that of noise alone


class Powers(NamedTuple):
    """What is left beside some paths. Powers are those of one point."""

    paths: int  # how many of the strongest stand out from the rest
    diffuse: float
    noise: float
    correlated: bool  # whether the points show that the rest is more than noise


def divide(probes: Tensor, values: Tensor, paths: Paths) -> Powers:
    """Of values (M,) at probes (M, 4), and candidate paths (L,), strongest first.

    Points that lie far apart cannot tell a diffuse field from noise. All paths are then kept, and the rest is
    divided by its posterior mean.
    """
    shares = torch.cat([_SHARES.new_zeros(1), _SHARES])
    evidence, rest = _evidence(probes, values, paths, shares)
    correlated = bool(evidence[1:].max() > evidence[0].max() + _SIGNIFICANT)
    count = int(evidence[1:].amax(0).argmax()) if correlated else len(paths.gain)
    # Beforehand all shares are equally likely, and those that were tried lie closer together near 0 and 1.
    weights = (evidence[1:, count] + (_SHARES * (1 - _SHARES)).log()).softmax(0)
    unknowns = 2 + int((probes != 0).any(0).sum())
    rest = rest[1:, count] * len(values) / max(1, len(values) - count * unknowns / 2)
    diffuse, noise = (float(weights @ (rest * share)) for share in (_SHARES, 1 - _SHARES))
    return Powers(count, diffuse, noise, correlated)


def _evidence(probes: Tensor, values: Tensor, paths: Paths, shares: Tensor) -> tuple[Tensor, Tensor]:
    """The log marginal likelihood and the power of the rest, (shares, L + 1), with 0 to L paths.

    The eigenvectors of the field's correlation whiten the rest, whatever the share. The Cholesky factor for
    all paths then holds that for each smaller number.
    """
    spectrum, basis = torch.linalg.eigh(correlation(probes, probes))
    variance = 1 - shares[:, None] + shares[:, None] * spectrum.clamp_min(0)
    columns = torch.cat([phasor(probes @ paths.wave.T) * paths.gain.abs(), values[:, None]], 1)
    whitened = (basis.T.to(columns.dtype) @ columns) / variance.sqrt()[..., None]
    gram = whitened.mH @ whitened
    factor = torch.linalg.cholesky_ex(gram + FLOOR * torch.eye(gram.shape[1])).L

    explained = torch.nn.functional.pad(factor[:, -1, :-1].abs().square().cumsum(1), (1, 0))
    rest = (gram[:, -1, -1:].real - explained).clamp_min(0) / len(values) + FLOOR
    strength = factor.diagonal(dim1=1, dim2=2)[:, :-1].abs().square()
    # Laplace's approximation: a path pays for how narrowly the points fix its gain and its direction.
    aperture = probes.amax(0) - probes.amin(0)
    beams, axes = (2 * aperture).clamp_min(1).prod(), aperture.count_nonzero()
    occam = (1 + axes / 2) * (strength[:, None] / rest[..., None]).log1p() + beams.log() + _PENALTY
    likelihood = -len(values) * rest.log() - variance.log().sum(1, keepdim=True)
    return likelihood - occam.tril(-1).sum(2), rest
