"""Simulated measurements, by plain sums over the paths."""

import numpy as np

LIGHT_SPEED = 299_792_458.0


def response(problem, tx, rx, frequencies=None):
    """(B, M), or (B, M, F), at probes (M, 2). Each frequency has its own wavelength, as in a real sweep."""
    carrier = LIGHT_SPEED / problem.wavelength
    hertz = np.array([carrier] if frequencies is None else frequencies)
    total = np.zeros((len(problem), len(tx), len(hertz)), complex)
    for link, path in np.ndindex(*problem.theta_t.shape):
        seconds = 0
        for side, sign, probes in ("t", 1, tx), ("r", -1, rx):
            theta, phi = (float(getattr(problem, f"{name}_{side}")[link, path]) for name in ("theta", "phi"))
            seconds = seconds + sign * (probes @ [np.sin(theta) * np.cos(phi), np.cos(theta)]) / LIGHT_SPEED
        delay = 0 if problem.delay is None else float(problem.delay[link, path])
        turns = seconds[:, None] * hertz - delay * (hertz - carrier)
        total[link] += complex(problem.path_response[link, path]) * np.exp(2j * np.pi * turns)
    return total[..., 0] if frequencies is None else total


def measure(problem, points=64, snr_db=np.inf, region_tx=0.12, region_rx=0.12, frequencies=None, seed=0):
    """The keys of a file of measurements, at random points."""
    random = np.random.default_rng(seed)
    tx, rx = (random.random((points, 2)) * region for region in (region_tx, region_rx))
    return at(problem, tx, rx, snr_db, frequencies, seed)


def at(problem, tx, rx, snr_db=np.inf, frequencies=None, seed=0):
    clean = response(problem, tx, rx, frequencies)
    noise = np.random.default_rng([seed, 1]).normal(size=(*clean.shape, 2)) @ [1, 1j]
    keys = {"probe_tx": tx, "probe_rx": rx, "response": clean + noise * 10 ** (-snr_db / 20) / 2**0.5}
    return (
        keys
        | {"wavelength": problem.wavelength}
        | ({} if frequencies is None else {"frequencies": frequencies})
    )


def error_db(found, true, **where):
    """Each link's error power at new points, over the true power."""
    keys = measure(true, 200, seed=99, **where)
    error = response(found, keys["probe_tx"], keys["probe_rx"], where.get("frequencies")) - keys["response"]
    power = [np.abs(value).reshape(len(true), -1) ** 2 for value in (error, keys["response"])]
    return 10 * np.log10(power[0].sum(1) / power[1].sum(1))


class Scan:
    """A transmitter on a rail or a stage, at steps of 0.3 wavelengths, and two paths to a fixed receiver."""

    GAIN, DIRECTION = np.array([0.02, 0.01j]), np.array([[0.6, -0.3], [-0.35, 0.5]])

    def __init__(self, columns=16, rows=1, delay=(8e-9, 21e-9), carrier=5.8e9):
        self.delay, self.carrier = np.array(delay), carrier
        self.x, self.y = np.mgrid[:columns, :rows].reshape(2, -1) * 0.3 * LIGHT_SPEED / carrier

    def at(self, frequencies=None, x=None, y=None):
        """(M,) at the carrier, or (M, F). Each path has the whole phase of its travel."""
        probes = np.c_[self.x, self.y] if x is None else np.c_[x, y]
        seconds = probes @ self.DIRECTION.T / LIGHT_SPEED - self.delay
        hertz = np.reshape(self.carrier if frequencies is None else frequencies, (-1, 1))
        values = np.exp(2j * np.pi * hertz * seconds[:, None]) @ self.GAIN
        return values[:, 0] if frequencies is None else values

    def error(self, problem, link=0):
        """Of an estimate at its own carrier and between the points, over the channel's norm."""
        x, y = 0.93 * self.x, 0.93 * self.y
        true = self.at([LIGHT_SPEED / problem.wavelength], x, y)[:, 0]
        found = response(problem, np.c_[x, y], np.zeros((len(x), 2)))[link]
        found = found * np.exp(-1j * np.angle(np.vdot(true, found)))  # one common phase changes no plan
        return np.linalg.norm(found - true) / np.linalg.norm(true)
