"""Find the plane waves in noisy samples, by Newtonised orthogonal matching pursuit.

A sample at x is Σ gain·exp(2πj·wave·x). The first four entries of x and of a wave are a probe and a
direction, as in `beams`. A sweep over frequency adds a fifth, whose wave is the delay. Each round takes the
strongest beam of what is left as a new path, then refines all paths together by Levenberg-Marquardt.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .beams import phasor

_PATIENCE = 3  # paths to try beyond the best number so far
_ITERATIONS = 30
_SETTLED = 0.02  # rise of the log-likelihood at which refinement stops
FLOOR = 1e-7  # of the power: no measurement is cleaner, and a simulated one must end somewhere


class Samples(NamedTuple):
    """N samples of each of B links, of mean power 1."""

    x: Tensor  # (B, N, D)
    value: Tensor  # complex, (B, N); 0 where not used
    used: Tensor  # 1 or 0, (B, N)

    @property
    def unknowns(self) -> Tensor:
        """The real numbers that describe one path, (B,): its gain, and its wave along each axis in use."""
        return 2 + (self.x != 0).any(1).sum(1)

    def select(self, rows: Tensor) -> "Samples":
        return Samples(*(value[rows] for value in self))


class Paths(NamedTuple):
    """L paths of each link. Those that only pad it have no gain."""

    wave: Tensor  # (B, L, D)
    gain: Tensor  # complex, (B, L)

    def select(self, rows: Tensor) -> "Paths":
        return Paths(self.wave[rows], self.gain[rows])

    def put(self, rows: Tensor, paths: "Paths") -> None:
        for mine, given in zip(self, paths, strict=True):
            mine[rows, : given.shape[1]] = given

    def strongest_first(self) -> "Paths":
        """Of one link, (L,), without its padding."""
        order = self.gain.abs().argsort(descending=True, stable=True)
        return self.select(order[: int(self.gain.count_nonzero())])

    def at(self, x: Tensor) -> Tensor:
        """The channel, (B, N), at (B, N, D)."""
        return (phasor(x @ self.wave.mT) @ self.gain[..., None])[..., 0]


# From the numbers of some links and their residuals, (those, N), to the wave of each one's next path.
Search = Callable[[Tensor, Tensor], Tensor]


def pursue(samples: Samples, search: Search, penalty: float, most: Tensor) -> Paths:
    """The 1 to `most` (B,) paths with the best log-likelihood, less `penalty` for each path."""
    room = len(most), int(most.max())
    best = Paths(samples.x.new_zeros(*room, samples.x.shape[2]), samples.value.new_zeros(room))
    best_count = torch.zeros_like(most)
    lead = samples.x.new_zeros(len(most))  # of the latest paths' score over that of the best
    rows = torch.arange(len(most), device=most.device)
    paths, residual = Paths(best.wave[:, :0], best.gain[:, :0]), samples.value
    for count in range(1, room[1] + 1):
        before = _noise(samples, residual, count - 1)
        paths = _refined(samples, _extended(samples, paths, residual, search(rows, residual)))
        residual = _residual(samples, paths)
        lead[rows] += _freedom(samples, count) * (before / _noise(samples, residual, count)).log() - penalty
        better = (lead[rows] > 0) | (count == 1)
        best.put(rows[better], paths.select(better))
        lead[rows[better]], best_count[rows[better]] = 0, count
        going = (count < best_count[rows] + _PATIENCE) & (count < most[rows])
        if not going.any():
            break
        rows, residual = rows[going], residual[going]
        samples, paths = samples.select(going), paths.select(going)
    return best


def standard_errors(samples: Samples, paths: Paths) -> tuple[Tensor, Tensor]:
    """The RMS error of a gain, (B,), and that of a wave's entries for a gain of 1, (B, D).

    They are the Cramér-Rao bounds of one path alone, beside what `paths` leave. Two close paths are each less
    certain than that, but their errors cancel, so their sum is not.
    """
    noise = _noise(samples, _residual(samples, paths), (paths.gain != 0).sum(1))
    spread = (samples.x.square() * samples.used[..., None]).sum(1)
    by_wave = torch.where(spread > 0, noise[:, None] / (8 * math.pi**2 * spread), 0)
    return (noise / samples.used.sum(1)).sqrt(), by_wave.sqrt()


def _power(value: Tensor) -> Tensor:
    return torch.view_as_real(value).square().sum((1, 2))


def _residual(samples: Samples, paths: Paths) -> Tensor:
    return samples.value - samples.used * paths.at(samples.x)


def _freedom(samples: Samples, count: int | Tensor) -> Tensor:
    """The samples, (B,), that are left once the unknowns of `count` paths have each absorbed their share."""
    return (samples.used.sum(1) - count * samples.unknowns / 2).clamp_min(1)


def _noise(samples: Samples, residual: Tensor, count: int | Tensor) -> Tensor:
    """The variance of the noise, (B,), from the residual of `count` paths."""
    return _power(residual) / _freedom(samples, count) + FLOOR


def _extended(samples: Samples, paths: Paths, residual: Tensor, wave: Tensor) -> Paths:
    wave = wave[:, None].double()
    gain = (phasor(-samples.x @ wave.mT) * residual[..., None]).sum(1) / samples.used.sum(1, keepdim=True)
    return Paths(torch.cat([paths.wave, wave], 1), torch.cat([paths.gain, gain], 1))


def _refined(samples: Samples, start: Paths) -> Paths:
    """Least squares, with a Gaussian prior on the gains: two close paths must not cancel at huge gains."""
    result = Paths(start.wave.clone(), start.gain.clone())
    rows = torch.arange(len(start.gain), device=start.gain.device)
    paths, residual, count = start, _residual(samples, start), start.gain.shape[1]
    damping = torch.full_like(samples.used[:, 0], 1e-3)
    for _ in range(_ITERATIONS):
        noise = _noise(samples, residual, count)
        ridge = noise * count
        trial = _step(samples, paths, residual, ridge, damping)
        trial_residual = _residual(samples, trial)
        fall = _power(residual) - _power(trial_residual) + ridge * (_power(paths.gain) - _power(trial.gain))
        better = fall > 0
        result.put(rows[better], trial.select(better))
        residual = torch.where(better[:, None], trial_residual, residual)
        damping = torch.where(better, damping / 5, damping * 10)
        going = ~(fall.abs() < _SETTLED * noise) & (damping < 1e3)
        rows, samples, residual, damping = rows[going], samples.select(going), residual[going], damping[going]
        if not len(rows):
            break
        paths = result.select(rows)
    return result


def _step(samples: Samples, paths: Paths, residual: Tensor, ridge: Tensor, damping: Tensor) -> Paths:
    """A damped Gauss-Newton step. A path's unknowns are its wave, then its gain's two parts."""
    (links, count, axes), eye = paths.wave.shape, torch.diag_embed
    field = phasor(paths.wave @ samples.x.mT)[:, :, None] * samples.used[:, None, None]  # (B, L, 1, N)
    by_wave = 2j * math.pi * paths.gain[..., None, None] * field * samples.x.mT[:, None]
    jacobian = torch.view_as_real(torch.cat([by_wave, field, 1j * field], 2)).view(
        links, count * (axes + 2), -1
    )
    descent = (jacobian @ torch.view_as_real(residual).reshape(links, -1, 1)).view(links, count, -1)
    descent[..., axes:] -= ridge[:, None, None] * torch.view_as_real(paths.gain)

    normal = jacobian @ jacobian.mT
    diagonal = normal.diagonal(dim1=1, dim2=2).reshape(links, count, -1)
    own = eye(damping[:, None, None] * diagonal + 1e-9)  # each path's block, (B, L, D + 2, D + 2)
    own[..., axes:, axes:] += eye(ridge[:, None, None].expand(-1, count, 2))
    for end in slice(0, 2), slice(2, 4):
        # A direction that presses on the rim of its disc may only slide along it.
        cosines = paths.wave[..., end]
        pressing = (cosines.norm(dim=-1) > 1 - 1e-4) & ((cosines * descent[..., end]).sum(-1) > 0)
        stiffness = 1e3 * diagonal[..., end].sum(-1) * pressing
        own[..., end, end] += stiffness[..., None, None] * cosines[..., None] * cosines[..., None, :]
    normal.view(links, count, axes + 2, count, axes + 2).diagonal(dim1=1, dim2=3).add_(own.movedim(1, -1))

    change = torch.linalg.solve_ex(normal, descent.view(links, -1)).result.reshape(links, count, -1)
    wave = paths.wave + change[..., :axes]
    for end in wave[..., :2], wave[..., 2:4]:
        end /= end.norm(dim=-1, keepdim=True).clamp_min(1)
    return Paths(wave, paths.gain + torch.complex(change[..., -2], change[..., -1]))
