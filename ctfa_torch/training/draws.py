"""Links to train on: the paper's channel model and clustered rays, under many limits."""

import math
from typing import Any

import numpy as np

from ..core.layout import planar_array
from ..core.problem import Problem
from ..scenarios.rician import generate

DRAWS_VERSION = 1  # data sets record it; raise it whenever a draw changes
_STREAMS = ("training", "validation", "test", "fresh")


def draw(links: int, seed: int, split: str, number: int, antennas: tuple[tuple[int, int], ...]) -> Problem:
    """Batch `number` of a split. No two splits, seeds or numbers share a link.

    Each setting is the paper's about half the time, and otherwise spread widely around it.
    """
    random = np.random.default_rng([seed, _STREAMS.index(split), number])
    tx, rx = antennas[number % len(antennas)]

    def varied(usual: float, low: float, high: float, chance: float = 0.4) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high))) if random.random() < chance else usual

    spacing = varied(0.5, 0.2, 0.7, 0.2)
    side = max(varied(3.0, 1.2, 8.0), math.ceil(math.sqrt(max(tx, rx))) * max(spacing, 0.5))
    speed = varied(0.4, 0.06, 4.0, 0.5)
    limits: dict[str, Any] = {"wavelength": 1.0, "region_side": side, "min_distance": spacing}
    limits |= {"max_speed": speed, "max_acceleration": speed / varied(0.027, 0.02, 4.0, 0.25)}
    limits["steps"] = max(50, math.ceil(41 * speed))  # the rate is sampled every eighth of a wavelength
    scattered = random.random() < 0.3
    limits |= {
        name: _scatter(random, links, count, side, spacing) if scattered else planar_array(count, limits)
        for name, count in (("start_tx", tx), ("start_rx", rx))
    }
    paths = round(varied(5, 2, 16, 0.6))
    snr_db = np.where(random.random(links) < 0.4, 10, random.uniform(-15, 30, links))
    if random.random() < 0.3:
        return Problem(*_rays(random, links, paths + 3), snr_db=snr_db, **limits)
    k_factor, seed = varied(0.0, 0.3, 10.0, 0.25), int(random.integers(2**62))
    return generate(links, paths=paths, k_factor=k_factor, seed=seed, snr_db=snr_db, **limits)


def _rays(random: np.random.Generator, links: int, paths: int) -> tuple[Any, Any, Any, Any, Any]:
    """Angles and gains of rays that fade one after another, and bunch around a direction."""
    angles = []
    for _ in "tx", "rx":
        for centre, widest in (
            (random.normal(math.pi / 2, 0.4, links), 0.8),
            (random.uniform(0, 2 * math.pi, links), 2),
        ):
            spread = widest * np.exp(random.uniform(-2.3, 0, links))
            angles.append(centre[:, None] + spread[:, None] * random.laplace(size=(links, paths)))
    decibels = random.normal(0, 3, (links, paths))
    decibels -= random.uniform(0, 25, (links, 1)) * np.linspace(0, 1, paths) ** 0.5
    gains = 10 ** (decibels / 20) * np.exp(2j * math.pi * random.random((links, paths)))
    theta_t, phi_t, theta_r, phi_r = angles
    return theta_t, phi_t, theta_r, phi_r, gains / np.linalg.norm(gains, axis=1, keepdims=True)


def _scatter(random: np.random.Generator, links: int, count: int, side: float, spacing: float) -> np.ndarray:
    """Start positions (links, count, 2): each antenna somewhere in a cell of its own, in a random block."""
    columns = math.ceil(math.sqrt(count))
    pitch = random.uniform(spacing, side / columns, (links, 1, 1))
    cells = random.random((links, columns**2)).argsort(1)[:, :count]
    inside = random.random((links, count, 2)) * (pitch - spacing) + spacing / 2
    corner = random.random((links, 1, 2)) * (side - columns * pitch)
    return corner + pitch * np.stack([cells % columns, cells // columns], -1) + inside
