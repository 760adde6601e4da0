"""Keys for problems with real antennas, and their channel in plain loops."""

import cmath
import itertools
import math

import numpy as np
from scipy.linalg import fractional_matrix_power


def gimbals(side, most=0.8, speed=0.5, acceleration=2.0):
    limits = {"": most, "_speed": speed, "_acceleration": acceleration}
    return {f"max_rotation{name}_{side}": value for name, value in limits.items()}


def tabulated(amplitude, step=5, azimuths=(-180, 180)):
    """Rows of a pattern's table, from its complex amplitude at an azimuth and an elevation in rad."""
    grid = itertools.product(np.arange(azimuths[0], azimuths[1] + 1, step), np.arange(-90, 91, step))
    angles = np.radians(list(grid))
    values = np.array([amplitude(*each) for each in angles])
    return np.c_[angles, 20 * np.log10(abs(values)), np.angle(values)]


def tilted(azimuth, elevation):
    """A beam that is symmetric in neither angle, and has a phase."""
    along = math.cos(elevation) * math.cos(azimuth - 0.4) + 0.5 * math.sin(elevation)
    return math.exp(along) * cmath.exp(1j * math.cos(elevation) * math.sin(azimuth))


def amplitude(pattern, side, theta, phi, yaw, pitch):
    """`pattern` is a name, or a function of azimuth and elevation."""
    way = np.array([math.sin(theta) * math.cos(phi), math.cos(theta), math.sin(theta) * math.sin(phi)])
    ahead = np.array([math.sin(yaw) * math.cos(pitch), math.sin(pitch), math.cos(yaw) * math.cos(pitch)])
    across = np.array([math.cos(yaw), 0, -math.sin(yaw)])
    azimuth, elevation = math.atan2(way @ across, way @ ahead), math.asin(way @ np.cross(ahead, across))
    if pattern is None:
        return 1
    if callable(pattern):
        return pattern(azimuth, elevation if side == "tx" else -elevation)
    if pattern == "3gpp":
        loss = sum(min(12 * (math.degrees(angle) / 65) ** 2, 30) for angle in (azimuth, elevation))
        return 10 ** ((8 - min(loss, 30)) / 20)
    exponent = float(pattern.removeprefix("cosine:"))
    return math.sqrt((4 * exponent + 2) * (way @ ahead) ** (2 * exponent)) if way @ ahead > 0 else 0


def channel_by_loops(problem, patterns, position, rotation):
    """H of link 0 for one user in the far field. The other arguments are dicts by end, of one sample."""
    fields, weights = {}, {}
    for side, sign in ("tx", 1), ("rx", -1):
        angles = [getattr(problem, f"{name}_{side[0]}")[0].tolist() for name in ("theta", "phi")]
        at = np.asarray(position[side]) / problem.wavelength
        fields[side] = np.zeros((len(angles[0]), len(at)), complex)
        for (path, (theta, phi)), antenna in itertools.product(
            enumerate(zip(*angles, strict=True)), range(len(at))
        ):
            turns = at[antenna] @ (math.sin(theta) * math.cos(phi), math.cos(theta))
            gain = amplitude(patterns.get(side), side, theta, phi, *rotation[side][antenna].tolist())
            fields[side][path, antenna] = gain * cmath.exp(2j * math.pi * sign * turns)
        weights[side] = eye = np.eye(len(at))
        if (loss := getattr(problem, f"coupling_{side}")) is not None:
            mutual = np.sinc(2 * np.linalg.norm(at[:, None] - at, axis=-1))
            weights[side] = fractional_matrix_power((mutual + loss * eye) / (1 + loss), -0.5)
    response = problem.path_response[0].numpy()
    response = np.diag(response) if response.ndim == 1 else response
    return weights["rx"] @ fields["rx"].T @ response @ fields["tx"] @ weights["tx"]
