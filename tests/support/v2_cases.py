"""Small random problems with each key of format 2, and their channel by plain loops."""

import cmath
import itertools
import math

import numpy as np

from ctfa_torch import Problem

PANELS = {
    "rail": {"region_tx": (0.3, 0), "min_distance_tx": 0.03, "max_speed_tx": 0.04, "start_tx": 3},
    "stage": {"region_rx": (0.2, 0.06), "max_speed_rx": (0.04, 0.01), "max_acceleration_rx": (0.1, 0.02)},
    "one axis": {"max_speed_tx": (0, 0.02), "max_speed_rx": (0.02, 0), "max_acceleration_tx": 0.05},
    "one end": {"max_speed_rx": 0},
    "mixed shapes": {
        "max_speed_tx": (0.03, 0.02),
        "max_acceleration_tx": 0.02,
        "max_acceleration_rx": (0.01, 0.03),
    },
}
MODELS = {
    "near": {"near": True},
    "sight": {"sight": True, "near": True},
    "doppler": {"doppler": True},
    "band": {"subcarriers": 3},
    "users": {"users": 3, "start_tx": 3, "start_rx": 1},
    "users with arrays": {"users": 2, "start_tx": 3, "user_weights": [1, 2]},
    "everything": {"users": 2, "near": True, "doppler": True, "subcarriers": 2, "full": True, "start_rx": 1}
    | PANELS["rail"],
}


def random_v2(seed=0, links=3, *, near=False, sight=False, doppler=False, full=False, **keys):
    random = np.random.default_rng(seed)
    shape = (links, keys["users"], 4) if "users" in keys else (links, 4)
    shape_rx = (*shape[:-1], 3 if full else 4)
    angles = [random.uniform(0, math.pi, size) for size in (shape, shape, shape_rx, shape_rx)]
    size = (*shape_rx, 4) if full else shape
    response = (random.normal(size=size) + 1j * random.normal(size=size)) / math.sqrt(24 if full else 8)
    if near:
        keys |= {"distance_t": random.uniform(0.3, 2, shape), "distance_r": random.uniform(0.3, 2, shape_rx)}
        keys["distance_t"][..., 0] = math.inf
    if sight:
        keys |= {
            "path_length": random.uniform(0.6, 2, shape),
            "panel_alignment": random.uniform(-0.5, 0.5, (*shape, 2, 2)),
        }
        keys["path_length"][..., -1] = math.inf
    if doppler:
        keys["doppler"] = random.uniform(-0.2, 0.2, shape)
    if "subcarriers" in keys:
        keys |= {"bandwidth": 2e7, "delay": random.uniform(0, 2e-7, shape)}
    return Problem(*angles, response, **{"steps": 40} | keys)


def plain_entry(problem, at, q, r, time, subcarrier):
    """One entry of H, from distances in space. `at` is the link, and the user if there are any."""

    def of(name, *more):
        value = getattr(problem, name)
        return None if value is None else value[(*at, *more)].numpy()

    def direction(side, path):
        theta, phi = of(f"theta_{side}", path), of(f"phi_{side}", path)
        return np.array([np.sin(theta) * np.cos(phi), np.cos(theta), np.sin(theta) * np.sin(phi)])

    def longer(position, towards, distance):
        if distance is None or np.isinf(distance):
            return -towards[:2] @ position
        return np.linalg.norm(distance * towards - [*position, 0]) - distance

    sigma, total = of("path_response"), 0
    sigma = np.diag(sigma) if sigma.ndim == 1 else sigma
    count = problem.subcarriers or 1
    for p, k in itertools.product(*map(range, sigma.shape)):
        u, v, d = direction("t", k), direction("r", p), of("path_length", k)
        if d is not None and np.isfinite(d):
            square = (
                d**2 + 2 * d * (v[:2] @ r - u[:2] @ q) + r @ r + q @ q - 2 * r @ of("panel_alignment", k) @ q
            )
            extra = np.sqrt(square) - d
        else:
            extra = longer(q, u, of("distance_t", k)) + longer(r, -v, of("distance_r", p))
        turns = (of("doppler", k) or 0) * time - extra / problem.wavelength
        turns -= (of("delay", k) or 0) * (subcarrier - (count - 1) / 2) * (problem.bandwidth or 0) / count
        total += sigma[p, k] * cmath.exp(2j * math.pi * turns)
    return total
