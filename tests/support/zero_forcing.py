"""Zero forcing to every subset of users, in NumPy alone, and problems on which to hold plans to it."""

import itertools

import numpy as np

import ctfa_torch


def hard_problem(links, n_tx, users, n_rx=1, carriers=None):
    """Links from −10 to 60 dB. Half of them have unequal losses, and half have unequal weights."""
    random = np.random.default_rng(0)
    loss = random.uniform(0, 25, (links, users)) * random.integers(2, size=(links, 1))
    weights = np.exp(random.uniform(-1, 1, (links, users)) * random.integers(2, size=(links, 1)))
    keys = {"subcarriers": carriers, "bandwidth": 2e7, "delay_spread": 1e-7} if carriers else {}
    keys |= {"snr_db": np.linspace(-10, 60, links), "user_weights": weights, "duration": 1, "steps": 4}
    problem = ctfa_torch.generate(links, n_tx, n_rx, users=users, seed=1, **keys)
    return problem.replace(path_response=problem.path_response.numpy() * 10 ** (-loss / 20)[..., None])


def assert_no_worse_than_zero_forcing(solution):
    """At every sample, and with fixed antennas. The rates must also be those of the stored precoders."""
    problem, (links, samples) = solution.problem, solution.rate.shape
    shape = (links * samples, problem.subcarriers or 1, problem.users)
    matrix = ctfa_torch.channel(problem, solution.position_tx.double(), solution.position_rx.double())
    channel = matrix.numpy().reshape(*shape, problem.n_rx, problem.n_tx)
    channel = channel * 10 ** (problem.snr_db.numpy().repeat(samples) / 20)[:, None, None, None, None]
    precoder = solution.precoder.numpy().astype(complex).reshape(*shape, problem.n_tx, problem.n_rx)
    weights = problem.user_weights.numpy().repeat(samples, 0)
    rate = solution.rate.numpy().ravel()
    np.testing.assert_allclose(sum_rate_of(channel, weights, precoder), rate, rtol=1e-4)
    assert ((abs(precoder) ** 2).sum((2, 3, 4)).mean(1) <= 1 + 1e-5).all()

    fixed = solution.fixed_throughput.numpy() / (samples * problem.step)
    for most, share in (None, 0.99), (1, 1 - 1e-5):
        floor = share * best_zero_forcing(channel, weights, most)
        assert (rate >= floor).all(), (rate / floor).min()
        assert (fixed >= floor[::samples]).all(), (fixed / floor[::samples]).min()


def best_zero_forcing(channel, weights, most=None):
    """The best weighted sum rate, (links,), of block diagonalisation to at most so many users.

    `channel` is (links, C, K, N_r, N_t). The subset is the same on all subcarriers, or else each subcarrier
    has its own and they all get the same power.
    """
    users, n_rx, n_tx = channel.shape[2:]
    whole, each = 0, 0
    for size in range(1, min(most or users, (n_tx - 1) // n_rx + 1) + 1):
        for subset in map(list, itertools.combinations(range(users), size)):
            gains = np.stack([_gains(channel, user, subset) for user in subset], 2)
            weight = np.broadcast_to(weights[:, None, subset, None], gains.shape)
            whole = np.maximum(whole, _water_filled(gains, weight, 1))
            if most is None and channel.shape[1] > 1:
                each = np.maximum(each, _water_filled(gains[:, :, None], weight[:, :, None], 2))
    return np.maximum(whole, np.mean(each, -1) if np.ndim(each) else 0)


def sum_rate_of(channel, weights, precoder):
    """The weighted sum rate, (links,), of precoders (links, C, K, N_t, N_r)."""
    total = 0
    for user in range(channel.shape[2]):
        heard = channel[:, :, user, None] @ precoder
        heard = heard @ heard.conj().swapaxes(-1, -2)
        noise = np.eye(channel.shape[3]) + np.delete(heard, user, 2).sum(2)
        nats = np.linalg.slogdet(noise + heard[:, :, user])[1] - np.linalg.slogdet(noise)[1]
        total += weights[:, user] * nats.mean(1) / np.log(2)
    return total


def _gains(channel, user, subset):
    """Of the user's eigenmodes in the null space of the others."""
    own = channel[:, :, user]
    if others := [channel[:, :, other] for other in subset if other != user]:
        span = np.linalg.qr(np.concatenate(others, 2).conj().swapaxes(-1, -2))[0]
        own = own - own @ span @ span.conj().swapaxes(-1, -2)
    return np.linalg.svd(own, compute_uv=False) ** 2


def _water_filled(gains, weights, lead):
    """The mean rate over the subcarriers, which follow the `lead` axes. The weakest streams drop out."""
    carriers = gains.shape[lead]
    floors, weights = (value.reshape(*gains.shape[:lead], -1) for value in (1 / (gains + 1e-30), weights))
    on = np.ones(floors.shape, bool)
    while True:
        level = (carriers + (floors * on).sum(-1, keepdims=True)) / (weights * on).sum(-1, keepdims=True)
        if not (off := on & (weights * level < floors)).any():
            return (on * weights * np.log2(weights * level / floors)).sum(-1) / carriers
        on &= ~off
