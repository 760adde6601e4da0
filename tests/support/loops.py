"""Drive a controller by hand, and check its moves with plain NumPy."""

import numpy as np
import torch

import ctfa_torch

STATES = "position", "velocity", "acceleration"


def channel_along(truth, move):
    """H at a move's samples from 1 on."""
    if truth.doppler is not None:
        turned = truth.path_response * torch.exp(2j * torch.pi * truth.doppler * move.times[0]).view(
            *truth.doppler.shape[:-1], *[1] * (truth.path_response.ndim - truth.doppler.ndim), -1
        )
        truth = truth.replace(path_response=turned)
    return ctfa_torch.channel(truth, move.position_tx, move.position_rx)[:, 1:].numpy()


def noisy(truth, seed=0, snr_db=20):
    """A source of pilots."""
    random = np.random.default_rng(seed)

    def pilots(move):
        matrix = channel_along(truth, move)
        return matrix + 10 ** (-snr_db / 20) * random.normal(size=(*matrix.shape, 2)) @ [1, 1j] / 2**0.5

    return pilots


def drive(controller, pilots, steps=None):
    moves = [controller.step()]
    while not controller.done and len(moves) != steps:
        moves.append(controller.step(pilots(moves[-1])))
    return moves


def joined(moves, name):
    parts = [getattr(move, name).numpy() for move in moves]
    if name.startswith("acceleration"):
        return np.concatenate(parts, 1)
    for before, after in zip(parts, parts[1:], strict=False):
        np.testing.assert_array_equal(before[:, -1], after[:, 0])
    return np.concatenate([parts[0], *(part[:, 1:] for part in parts[1:])], 1)


def kept(truth, moves):
    """The share of the gain of a plan that knows the truth."""
    rate = ctfa_torch.rates(truth, joined(moves, "position_tx"), joined(moves, "position_rx"))
    known = ctfa_torch.solve(truth)
    fixed = known.fixed_throughput.sum()
    return float((rate.sum() * truth.step - fixed) / (known.throughput.sum() - fixed))


def assert_within_limits(problem, moves):
    """At 16 instants of every step, and across the joins."""
    step, tolerance = problem.step, 1e-5 * problem.wavelength
    for side in "tx", "rx":

        def limit(name, shared=None, side=side):
            own = getattr(problem, f"{name}_{side}")
            return np.asarray(getattr(problem, shared or name) if own is None else own)

        q, v, a = (joined(moves, f"{state}_{side}") for state in STATES)
        np.testing.assert_allclose(q[:, 0], getattr(problem, f"start_{side}"), atol=1e-12)
        np.testing.assert_allclose(q[:, :-1] + v[:, :-1] * step + a * step**2 / 2, q[:, 1:], atol=1e-11)
        np.testing.assert_allclose(v[:, :-1] + a * step, v[:, 1:], atol=1e-12)
        path = np.stack([q[:, :-1] + v[:, :-1] * t + a * t * t / 2 for t in np.linspace(0, step, 17)])
        assert path.min() >= -tolerance and (path <= limit("region", "region_side") + tolerance).all()
        i, j = np.triu_indices(q.shape[-2], 1)
        assert (
            np.linalg.norm(path[..., i, :] - path[..., j, :], axis=-1) >= limit("min_distance") - tolerance
        ).all()
        for value, most in (v, limit("max_speed")), (a, limit("max_acceleration")):
            size = np.abs(value) if most.size == 2 else np.linalg.norm(value, axis=-1)
            assert (size <= most * (1 + 1e-5) + 1e-15).all()


def wild(truth, seed):
    """A source of pilots that lies in another way for each link and move."""
    random, honest = np.random.default_rng(seed), noisy(truth, seed)

    def pilots(move):
        found = honest(move)
        for own in found:
            drawn = random.normal(size=(*own.shape, 2)) @ [1, 1j]
            odd = random.choice([np.nan, np.inf, 0, 1e308, 1e-320], own.shape)
            lies = [
                own,
                drawn,
                np.where(random.random(own.shape) < 0.2, odd, own),
                own * 10 ** random.uniform(-120, 120),
                odd,
                own[:, ..., ::-1].conj() * 3,  # smooth, and so believed
                own + 2 * drawn[:1],
                0 * own + drawn[:1],
            ]
            own[:] = lies[random.integers(len(lies))]
        return found

    return pilots
