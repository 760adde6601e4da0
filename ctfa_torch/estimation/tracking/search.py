"""Look for a path that the tracked ones leave unexplained."""

from functools import lru_cache

import numpy as np

from .likelihood import Likelihood
from .paths import DOPPLER, phasor

_OVERSAMPLING = 2.0  # directions in a beamwidth
_LEAST_APERTURE, _MOST_APERTURE = 1.5, 3.0  # wavelengths that set the grid
_BEAMS = 24  # the strongest are weighed against what C already explains
_NEIGHBOURS, _NEAR = 48, 0.2  # so are waves beside the known ones, by this share of a beamwidth


def strongest_wave(fit: Likelihood, random: np.random.Generator) -> tuple[np.ndarray, float, float]:
    """The best new wave found, (5,), with its power and its evidence in nats."""
    rows, paths = fit.rows, fit.paths
    extent = np.ptp(rows.place[rows.known :, :DOPPLER], axis=0)
    waves = _strongest_beams(fit, extent, random.normal() * np.sqrt(fit.variances.doppler))
    if len(paths.power):  # paths come in clusters, and no beam shows one that lies so near another
        shares = paths.power.cumsum()
        parents = np.searchsorted(shares, random.random(_NEIGHBOURS) * shares[-1])
        spread = np.append(_NEAR / np.maximum(extent, 0.7), 0)
        waves = np.concatenate([waves, paths.wave[parents] + spread * random.normal(size=(_NEIGHBOURS, 5))])

    columns = _phasors(rows.place @ waves.T).astype(complex)
    columns[: rows.known] = 0
    found = np.square(np.abs(fit.weights.conj() @ columns))
    expected = np.square(np.abs(fit.whitened(columns))).sum(0)
    one = (found / expected).argmax()
    return waves[one], (found[one] - expected[one]) / expected[one] ** 2, found[one] / expected[one]


def _strongest_beams(fit: Likelihood, extent: np.ndarray, doppler: float) -> np.ndarray:
    """Waves of this Doppler shift, (those, 5), from beamforming what the paths leave of the samples."""
    rows = fit.rows
    place, residual = rows.place[rows.known :], (fit.value - fit.of_paths @ fit.weights)[rows.known :]
    # A shift that is a little wrong, or a grid that is too coarse, spoils the beam only far from here.
    apart = place - place[rows.sample == rows.sample[-1]].mean(0)
    blur = np.array([0.25 / _MOST_APERTURE**2] * 4 + [fit.variances.doppler + fit.variances.fading])
    taper = np.exp(-np.minimum(2 * np.square(apart) @ blur, 20))
    residual = (residual * taper * phasor(-doppler * place[:, DOPPLER])).astype(np.complex64)

    counts = np.ceil(_OVERSAMPLING * extent.clip(_LEAST_APERTURE, _MOST_APERTURE)) * (extent > 1e-3)
    tx, rx = _directions(*counts[:2]), _directions(*counts[2:])
    beams = np.abs((_phasors(-tx @ place[:, :2].T) * residual) @ _phasors(-place[:, 2:4] @ rx.T))
    best = np.argsort(-beams.max(1))[:_BEAMS]
    return np.concatenate([tx[best], rx[beams[best].argmax(1)], np.full((len(best), 1), doppler)], 1)


@lru_cache(maxsize=64)
def _directions(along_x: float, along_y: float) -> np.ndarray:
    """Cosines in the unit disc, (G, 2), so many to each side of 0."""
    lines = [np.arange(-count, count + 1) / max(count, 1) for count in (along_x, along_y)]
    grid = np.stack(np.meshgrid(*lines), -1).reshape(-1, 2)
    return grid[np.square(grid).sum(1) <= 1.1]


def _phasors(turns: np.ndarray) -> np.ndarray:
    """In single precision, where sines are several times as quick."""
    phase = (2 * np.pi * turns).astype(np.float32)
    return np.stack([np.cos(phase), np.sin(phase)], -1).view(np.complex64)[..., 0]
