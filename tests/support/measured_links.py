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
