"""The samples as a Gaussian process: paths whose gains fade, an isotropic field, and noise.

The correlations are those that `estimate` fits, each times a Gaussian in time. With the gains integrated out,
the covariance of the samples is C = (A·diag(power)·Aᴴ)∘K + diffuse·D + noise. A holds the paths' phasors.
Waves move by Gauss-Newton steps of variable projection, and variances by MacKay's fixed-point updates.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from .paths import DOPPLER, Paths, Rays, Variances, phasor
from .pilots import Samples

_MODEL_ERROR = 2e-4  # share of the power that counts as noise however many pilots a sample has
_MOST_CHANGE = 3.0  # factor by which one update may change a variance
_STEADY = 0.005  # Hz; a path that fades more slowly is forecast as one ray
_GAUSSIAN = 2 * np.pi**2


class Rows:
    """The N entries of the samples, after one row for each path that has a first estimate of its gain."""

    def __init__(self, samples: Samples, paths: Paths, anchor: np.ndarray) -> None:
        used, known = samples.pilots > 0, paths.has_first_gain.nonzero()[0]
        self.known, self.known_variance = len(known), paths.first_variance[known]
        self.stretch = samples.stretch[used]
        self.pilots, self.sample = samples.pilots[used], used.nonzero()[0]
        self.value = np.concatenate([paths.first_gain[known], samples.value[used]])
        place = np.concatenate([np.tile(anchor, (len(known), 1)), samples.place[used]])
        self.centre = place[len(known) :].mean(0) if used.any() else anchor
        self.place = place = place - self.centre
        ends = [cdist(end, end, "sqeuclidean") for end in (place[:, :2], place[:, 2:4])]
        self.square_distance = ends[0] + ends[1]
        self.square_lag = np.square(place[:, DOPPLER, None] - place[:, DOPPLER])
        self.isotropic = _sinc(ends[0]) * _sinc(ends[1])
        self.isotropic[: len(known)] = self.isotropic[:, : len(known)] = 0


class Kernels(NamedTuple):
    """The parts of C that do not depend on the paths, each (N, N)."""

    fading: np.ndarray  # K
    diffuse: np.ndarray  # D
    variances: Variances

    @classmethod
    def of(cls, rows: Rows, variances: Variances) -> "Kernels":
        spread = variances.fading * rows.square_lag + variances.cluster * rows.square_distance
        drift = (variances.doppler + variances.fading) * rows.square_lag
        return cls(_gaussian(spread), rows.isotropic * _gaussian(drift), variances)


class Likelihood:
    """Of some paths. `cost` is minus the logarithm of their posterior, without its determinant."""

    def __init__(self, rows: Rows, value: np.ndarray, paths: Paths, kernels: Kernels) -> None:
        self.rows, self.value, self.paths, self.kernels = rows, value, paths, kernels
        self.variances = variances = kernels.variances
        self.phasors = phasor(rows.place @ paths.wave.T)
        self.phasors[: rows.known] *= np.eye(len(paths.power))[paths.has_first_gain]
        self.phasors[rows.known :] *= _gaussian(np.square(rows.stretch @ paths.wave.T))  # lost in averaging
        self.of_paths = (self.phasors * paths.power) @ self.phasors.conj().T
        self.of_paths *= kernels.fading
        covariance = self.of_paths + variances.diffuse * kernels.diffuse
        noise = np.concatenate([rows.known_variance, variances.noise / rows.pilots])
        noise += _MODEL_ERROR * max(1, paths.power.sum() + variances.diffuse)
        covariance[np.diag_indices(len(value))] += noise
        # LAPACK reads the transpose, so this is the factor of the conjugate.
        self.factor, failed = lapack.zpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The covariance of the samples is not positive definite.")
        self.weights = lapack.zpotrs(self.factor, value.conj(), lower=True)[0].conj()  # C⁻¹·value
        self.offset = paths.wave - paths.prior_wave
        prior = np.square(self.offset) / paths.prior_variance
        self.cost = float(np.vdot(value, self.weights).real + prior.sum() / 2)

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """Columns, (N, any), whose inner products are then those under C⁻¹."""
        return blas.ztrsm(1, self.factor, columns.conj(), lower=True, overwrite_b=True).conj()

    @cached_property
    def pulls(self) -> np.ndarray:
        """(N, L): a path's gain at any place is the sum of these, each weighted by K from its row."""
        return self.phasors.conj() * self.weights[:, None] * self.paths.power

    def learnt(self) -> tuple[np.ndarray, np.ndarray, Variances]:
        """The next power of each path, the evidence for it in nats, and the next variances.

        Each variance grows by how far the samples exceed what C expects along its own part of C.
        """
        rows, kernels, old = self.rows, self.kernels, self.variances
        lower = lapack.zpotri(self.factor, lower=True)[0]
        inverse = np.add(lower.T, lower.conj(), order="C")
        np.fill_diagonal(inverse, lower.diagonal())
        weights, turned = self.weights, self.phasors.conj() * self.weights[:, None]

        found = (turned.conj() * (kernels.fading @ turned.view(float)).view(complex)).real.sum(0)
        expected = (self.phasors.conj() * ((inverse * kernels.fading) @ self.phasors)).real.sum(0)
        power = self.paths.power * _ratio(found, expected)
        # Tipping and Faul's q²/s, which is exact for a gain that does not fade.
        evidence = found / (expected + 1e-100) / np.maximum(1 - self.paths.power * expected, 1e-3)

        # For each other part P of C, the samples give αᴴPα where C expects the trace of C⁻¹P.
        parts = self.of_paths * -rows.square_lag, self.of_paths * -rows.square_distance
        sums = [(np.vdot(weights, part @ weights).real, np.vdot(part, inverse).real) for part in parts]
        pairs, own = weights.view(float).reshape(-1, 2), slice(rows.known, None)
        sums.append((np.vdot(pairs, kernels.diffuse @ pairs), np.vdot(kernels.diffuse, inverse.real)))
        sums.append(
            (
                np.square(pairs[own]).sum(1) @ (1 / rows.pilots),
                inverse.diagonal()[own].real @ (1 / rows.pilots),
            )
        )
        fading, cluster, diffuse, noise = (np.array(old[1:]) * _ratio(*np.transpose(sums))).tolist()
        return power, evidence, Variances(old.doppler, fading, cluster, diffuse, noise)

    def forecast(self, place: np.ndarray) -> Rays:
        """Plane waves that match the paths' mean and slopes at a place, (5,), whose time is their 0."""
        variances, paths = self.variances, self.paths
        apart = self.rows.place - (place - self.rows.centre)
        spread = np.array([variances.cluster] * 4 + [variances.fading])
        near = np.exp(-_GAUSSIAN * np.square(apart) @ spread)
        gain = near @ self.pulls
        slope = self.pulls.T @ (near[:, None] * apart * (2 * _GAUSSIAN * spread))
        shift = (slope * gain.conj()[:, None]).imag / (np.square(np.abs(gain)) + 0.1 * paths.power)[:, None]
        wave = paths.wave + shift / (2 * np.pi)
        turn = phasor(paths.wave @ (place - self.rows.centre) - wave[:, :DOPPLER] @ place[:DOPPLER])
        width = np.sqrt(variances.fading)
        if width < _STEADY:
            return Rays(wave, gain * turn)
        # Two rays that beat follow a gain that rises or falls.
        rise = (slope[:, DOPPLER] - 1j * shift[:, DOPPLER] * gain) / (2j * np.pi * width)
        beat = np.array([0, 0, 0, 0, width])
        gains = np.concatenate([(gain + rise) * turn, (gain - rise) * turn]) / 2
        return Rays(np.concatenate([wave + beat, wave - beat]), gains)


class Linearised:
    """The normal equations of a fit's waves, and of the phases of so many samples if those are unknown."""

    def __init__(self, fit: Likelihood, phases: int) -> None:
        rows, self.size = fit.rows, fit.paths.wave.size
        parts = fit.phasors * (fit.kernels.fading @ fit.pulls.view(float)).view(complex)
        jacobian = (2j * np.pi * parts[:, :, None] * rows.place[:, None]).reshape(len(parts), -1)
        precision, offset = 1 / fit.paths.prior_variance.ravel(), fit.offset.ravel()
        if phases:
            turned = np.zeros((len(parts), phases), complex)
            turned[np.arange(rows.known, len(parts)), rows.sample] = -1j * fit.value[rows.known :]
            jacobian = np.concatenate([jacobian, turned], 1)
            precision, offset = np.append(precision, np.ones(phases)), np.append(offset, np.zeros(phases))
        self.descent = 2 * (fit.weights.conj() @ jacobian).real - precision * offset
        white = fit.whitened(jacobian).T.view(float)
        self.normal = 2 * white @ white.T + np.diag(precision)
        self.factor = lapack.dpotrf(self.normal, lower=True)[0]

    @property
    def variance(self) -> np.ndarray:
        """Of each wave's entries, given the samples, (L, 5)."""
        return np.square(lapack.dtrtri(self.factor, lower=True)[0][:, : self.size]).sum(0).reshape(-1, 5)

    def step(self, damping: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The change of each wave, (L, 5), each sample's turn, and the fall of the cost that they promise."""
        factor = self.factor
        if damping:
            factor = lapack.dpotrf(
                self.normal + np.diag(damping * (np.arange(len(factor)) < self.size)), lower=True
            )[0]
        change = lapack.dpotrs(factor, self.descent, lower=True)[0]
        return change[: self.size].reshape(-1, 5), change[self.size :], float(change @ self.descent) / 2


def _ratio(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The factor for a variance. It moves the way that raises the likelihood, whatever the two signs."""
    size = np.abs(expected) + 1e-100
    return np.minimum(np.maximum(1 + (found - expected) / size, 1 / _MOST_CHANGE), _MOST_CHANGE)


def _gaussian(variance_times_square: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(-_GAUSSIAN * variance_times_square, -60))  # subnormal numbers are slow


def _sinc(square_distance: np.ndarray) -> np.ndarray:
    angle = np.sqrt(square_distance.astype(np.float32) + np.float32(1e-12)) * np.float32(2 * np.pi)
    return np.sin(angle) / angle
