"""The model again in plain NumPy, sharing nothing with the package."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d


def plain_channel(problem, link, tx, rx):
    """H/σ of one link with a loop over every pair of antennas and paths; positions in m."""
    theta_t, phi_t, theta_r, phi_r, response = (
        getattr(problem, name)[link].numpy()
        for name in ("theta_t", "phi_t", "theta_r", "phi_r", "path_response")
    )
    response = np.diag(response) if response.ndim == 1 else response
    channel = np.zeros((len(rx), len(tx)), complex)
    for r, t, i, j in np.ndindex(*channel.shape, *response.shape):
        departure = tx[t][0] * np.sin(theta_t[j]) * np.cos(phi_t[j]) + tx[t][1] * np.cos(theta_t[j])
        arrival = rx[r][0] * np.sin(theta_r[i]) * np.cos(phi_r[i]) + rx[r][1] * np.cos(theta_r[i])
        channel[r, t] += response[i, j] * np.exp(2j * np.pi * (departure - arrival) / problem.wavelength)
    return channel * 10 ** (float(problem.snr_db[link]) / 20)


def plain_capacity(channel):
    """Water-filling by bisection on the level."""
    gains = np.linalg.svd(channel, compute_uv=False) ** 2
    floors = 1 / gains[gains > 1e-20]
    low, high = 0.0, 1 + floors.min()
    for _ in range(200):
        level = (low + high) / 2
        low, high = (level, high) if np.maximum(level - floors, 0).sum() < 1 else (low, level)
    return np.log2(np.maximum(level / floors, 1)).sum()


def best_throughput_of_one_mover(problem, link, cells=12):
    """Every path of a lone transmit antenna on a grid, `cells` to a step, by dynamic programming.

    The receive antennas stay still and Σ is diagonal. Acceleration is taken as unlimited, except that
    the first step, from rest, is half as long.
    """
    pitch = problem.max_speed * problem.step / cells
    x0, y0 = problem.start_tx[link, 0].numpy()
    xs, ys = (np.arange(-(at // pitch), (problem.region_side - at) // pitch + 1) for at in (x0, y0))
    theta, phi, number = (
        problem.theta_t[link].numpy(),
        problem.phi_t[link].numpy(),
        2j * np.pi / problem.wavelength,
    )
    along_x = np.exp(number * np.outer(x0 + pitch * xs, np.sin(theta) * np.cos(phi)))
    along_y = np.exp(number * np.outer(y0 + pitch * ys, np.cos(theta)))
    theta, phi = problem.theta_r[link].numpy(), problem.phi_r[link].numpy()
    power = 0
    for x, y in problem.start_rx[link].numpy():
        gains = problem.path_response[link].numpy() * np.exp(
            -number * (x * np.sin(theta) * np.cos(phi) + y * np.cos(theta))
        )
        power = power + abs((along_x * gains) @ along_y.T) ** 2
    rate = np.log2(1 + 10 ** (float(problem.snr_db[link]) / 10) * power)
    value = np.where((xs == 0)[:, None] & (ys == 0), rate, -np.inf)
    for step in range(problem.steps):
        value = rate + _best_within(value, cells if step else cells // 2)
    return value.max() * problem.step


def _best_within(value, radius):
    """The maximum over a disc, row by row. Rounding the disc outwards offsets the grid's coarseness."""
    padded, best = np.pad(value, ((radius, radius), (0, 0)), constant_values=-np.inf), value
    for row in range(radius + 1):
        width = 2 * int(np.sqrt((radius + 0.2) ** 2 - row**2)) + 1
        line = maximum_filter1d(padded, width, axis=1, mode="constant", cval=-np.inf)
        for first in (radius - row, radius + row):
            best = np.maximum(best, line[first : first + len(value)])
    return best


def random_problem(seed, links=4, tx=2, rx=2, paths=(4, 3), **limits):
    """Links with a full Σ of `paths` departure × arrival paths."""
    from ctfa_torch import Problem

    random, (l_tx, l_rx) = np.random.default_rng(seed), paths
    angles = [random.uniform(0, np.pi, (links, count)) for count in (l_tx, l_tx, l_rx, l_rx)]
    response = random.normal(size=(links, l_rx, l_tx, 2)) @ [1, 1j] / np.sqrt(2 * l_tx * l_rx)
    return Problem(*angles, response, **{"start_tx": tx, "start_rx": rx} | limits)


def held(links, movable):
    """`links` with only some panels free to move."""
    return replace(
        links, limits=links.limits.with_panels(lambda panel: {"movable": movable[panel.first > 0]})
    )
