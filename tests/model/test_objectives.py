"""uplink, zero-forcing, min-power and secrecy at fixed positions, against plain loops and cone programs."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import torch

import ctfa_torch
from ctfa_torch.model.objectives.min_power import MinPower
from ctfa_torch.model.objectives.secrecy import Secrecy
from ctfa_torch.model.objectives.uplink import Uplink
from ctfa_torch.model.objectives.zero_forcing import ZeroForcing


def channels(*shape, snr_db=10, slots=1):
    """(1, slots, *shape)"""
    random = torch.Generator().manual_seed(sum(shape))
    return torch.randn(1, slots, *shape, dtype=torch.complex128, generator=random) * 10 ** (snr_db / 20)


def weights_of(users):
    return torch.linspace(2, 0.5, users, dtype=torch.float64)[None]


def bits(signal, interference=()):
    """The rate of a signal matrix beside others, in unit noise."""
    noise = np.eye(len(signal)) + sum(each @ each.conj().T for each in interference)
    return np.log2(np.linalg.det(noise + signal @ signal.conj().T).real / np.linalg.det(noise).real)


def without(items, k):
    return [each for j, each in enumerate(items) if j != k]


@pytest.mark.parametrize("snr_db", [-10, 50])
@pytest.mark.parametrize("shape", [(1, 4, 1, 4), (3, 2, 2, 5), (2, 3, 2, 3), (1, 1, 3, 2)])
def test_uplink_is_each_users_rate_with_the_others_as_noise(shape, snr_db):
    channel, weights = channels(*shape, snr_db=snr_db), weights_of(shape[1])
    heard = channel[0, 0].mH.resolve_conj().numpy() / np.sqrt(shape[2])
    rates = np.mean([[bits(own, without(each, k)) for k, own in enumerate(each)] for each in heard], 0)
    assert float(Uplink().value(channel, weights)) == pytest.approx(rates @ weights[0].numpy())


def test_uplink_without_users_has_one():
    channel = channels(2, 3)
    assert float(Uplink().value(channel, None)) == pytest.approx(bits(channel[0, 0].numpy() / np.sqrt(2)))


@pytest.mark.parametrize("snr_db", [-15, 10, 50])
@pytest.mark.parametrize(
    "shape, one_path", [((1, 4, 1, 4), False), ((3, 2, 2, 5), False), ((2, 2, 2, 4), True)]
)
def test_zero_forcing_is_block_diagonalisation_with_water_filling(shape, one_path, snr_db):
    channel, weights = channels(*shape, snr_db=snr_db), weights_of(shape[1])
    if one_path:  # each user's channel has rank one
        channel[..., 1, :] = (0.6 + 0.8j) * channel[..., 0, :]
    streams = [
        (weight, singular**2 + 1e-30)
        for each in channel[0, 0].numpy()
        for k, weight in enumerate(weights[0].tolist())
        for singular in scipy.linalg.svdvals(each[k] @ scipy.linalg.null_space(np.vstack(without(each, k))))
    ]
    weight, gain = np.array(streams).T
    level = scipy.optimize.brentq(lambda level: (weight * level - 1 / gain).clip(0).sum() - shape[0], 0, 1e6)
    wanted = weight @ np.log2((weight * level * gain).clip(1)) / shape[0]

    value, precoder = ZeroForcing().transmit(channel, weights)
    assert [float(value), float(ZeroForcing().value(channel, weights))] == pytest.approx(
        [wanted] * 2, rel=1e-5
    )
    assert float(precoder.abs().square().sum()) == pytest.approx(shape[0], rel=1e-5)
    for j, k in itertools.permutations(range(shape[1]), 2):
        assert (channel[0, 0, :, j] @ precoder[0, 0, :, k]).abs().max() < 1e-5 * channel.abs().max()


def least_power(rows, target):
    """By a cone program; inf if no power will do."""
    size, beams = np.linalg.norm(rows, axis=1), cp.Variable(rows.T.shape, complex=True)
    heard = (rows / size[:, None]) @ beams
    cones = [
        np.sqrt(target) * cp.norm(cp.hstack([*without(list(heard[k]), k), size.min() / size[k]]))
        <= cp.real(heard[k, k])
        for k in range(len(rows))
    ]
    return (cp.Problem(cp.Minimize(cp.norm(beams, "fro")), cones).solve(cp.CLARABEL) / size.min()) ** 2


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "users, antennas, kind, target_db, can_be_met",
    [
        (1, 3, "plain", 10, True),
        (3, 4, "plain", 10, True),
        (4, 4, "losses", 30, True),
        (3, 3, "near", -3, True),
        (2, 2, "near", 15, True),
        (5, 3, "losses", 1, True),
        (5, 3, "plain", 3, False),
        (2, 4, "same", -1, True),
        (2, 4, "same", 1, False),
    ],
)
def test_min_power_matches_a_cone_program(users, antennas, kind, target_db, can_be_met):
    channel, objective = channels(users, 1, antennas), MinPower()
    if kind in ("near", "same"):
        channel[:, :, 1] = channel[:, :, 0] + (0.01 if kind == "near" else 0) * channel[:, :, 1]
    if kind == "losses":
        channel *= torch.logspace(0, -2, users)[:, None, None]
    wanted = -10 * np.log10(least_power(channel[0, 0, :, 0].numpy(), 10 ** (target_db / 10)))
    (value, precoder), searched = objective.transmit(channel, target_db), objective.value(channel, target_db)
    stored = precoder.to(torch.complex64).to(torch.complex128)
    (excess,) = objective.excess(channel, stored, target_db).values()
    assert np.isfinite(wanted) == bool(excess <= 1e-6) == can_be_met
    if can_be_met:
        assert [float(value), float(searched)] == pytest.approx([wanted] * 2, abs=2e-3)
    else:
        assert -130 < float(value) < -60 and float(searched) == pytest.approx(float(value), abs=0.05)


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
@pytest.mark.parametrize("eavesdroppers", [1, 2, 4])
def test_secrecy_of_one_user_is_the_capacity_of_the_wiretap_channel(eavesdroppers, snr_db):
    channel = channels(1 + eavesdroppers, 1, 4, snr_db=snr_db, slots=12)
    value = Secrecy().value(channel, torch.ones(1, 1 + eavesdroppers, dtype=torch.float64), eavesdroppers)
    pencils = ([np.eye(4) + x.conj().T @ x for x in (h[:1], h[1:])] for h in channel[0, :, :, 0].numpy())
    capacity = [np.log2(max(1, *scipy.linalg.eigvalsh(*pencil))) for pencil in pencils]
    assert value[0].tolist() == pytest.approx(capacity, rel=1e-3)


@pytest.mark.parametrize("shape, eavesdroppers", [((1, 6, 1, 4), 3), ((2, 3, 2, 4), 1)])
def test_secrecy_is_what_its_precoders_reach_and_no_ascent_adds_much(shape, eavesdroppers):
    channel, weights, served = channels(*shape, slots=8), weights_of(shape[1]), shape[1] - eavesdroppers
    value, precoder = Secrecy().transmit(channel, weights, eavesdroppers)
    assert not precoder[:, :, :, served:].any()
    assert precoder.abs().square().sum((2, 3, 4, 5))[0].tolist() == pytest.approx([shape[0]] * 8)
    rates = [
        [bits(h[k] @ w[k], without(h[k] @ w, k)) - bits(np.vstack(h[served:]) @ w[k]) for k in range(served)]
        for h, w in zip(channel[0, 0].numpy(), precoder[0, 0].numpy(), strict=True)
    ]
    assert float(value[0, 0]) == pytest.approx(np.mean(rates, 0).clip(0) @ weights[0, :served].numpy())

    free = (precoder + 0.01 * channels(*precoder.shape[2:], snr_db=0)).requires_grad_()
    optimiser = torch.optim.Adam([free], lr=0.01)
    for _ in range(80):
        optimiser.zero_grad()
        sent = free * (shape[0] / free.abs().square().sum((2, 3, 4, 5), keepdim=True)).sqrt()
        reached = Secrecy().achieved(channel, sent, weights, eavesdroppers).sum()
        (-reached).backward()
        optimiser.step()
    assert float(value.sum()) == pytest.approx(float(reached.detach()), rel=0.01)


FUNCTIONS = {
    "uplink": lambda channel: Uplink().value(channel, weights_of(3)),
    "zero-forcing": lambda channel: ZeroForcing().value(channel, weights_of(3)),
    "min-power": lambda channel: MinPower().value(channel, 10),
    "secrecy": lambda channel: Secrecy().value(channel, weights_of(3), 1),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_gradient_is_that_of_finite_differences(name):
    value, channel = FUNCTIONS[name], channels(3, 1, 4, slots=16)
    (gradient,) = torch.autograd.grad(value(leaf := channel.clone().requires_grad_()).sum(), leaf)
    move = 1e-6 * channel.flip(1)
    parts, change = (
        (gradient.conj() * move).real.flatten(2),
        (value(channel + move) - value(channel - move)) / 2,
    )
    # Secrecy's precoders are only near their optimum, and min-power's Newton steps stop 1e-4 short.
    share = {"secrecy": 0.01, "min-power": 2e-4}.get(name, 1e-5)
    assert ((parts.sum(2) - change).abs() <= share * parts.abs().sum(2)).all()


@pytest.mark.parametrize("deaf", [slice(1), slice(None)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_users_who_hear_nothing_leave_it_finite(name, deaf):
    channel = channels(3, 1, 4)
    channel[:, :, deaf] = 0
    value = FUNCTIONS[name](channel.requires_grad_())
    assert value.isfinite().all() and torch.autograd.grad(value.sum(), channel)[0].isfinite().all()


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"objective": "zero-forcing"}, "zero-forcing separates users"),
        ({"objective": "zero-forcing", "users": 2}, "zero-forcing.*4 antennas, but n_tx is 2"),
        ({"objective": "min-power", "users": 2}, "min-power needs sinr_target_db"),
        ({"objective": "min-power", "users": 2, "sinr_target_db": 0}, "min-power.*n_rx is 2"),
        ({"objective": "min-power", "users": 2, "sinr_target_db": 1000}, "sinr_target_db is 1000"),
        ({"objective": "secrecy", "users": 2}, "secrecy needs eavesdroppers"),
        ({"objective": "secrecy", "eavesdroppers": 1}, "eavesdroppers is given without users"),
        ({"objective": "secrecy", "users": 2, "eavesdroppers": 2}, "secrecy has nobody to serve"),
        ({"users": 2, "eavesdroppers": 1}, "eavesdroppers is for the objective secrecy.*is rate"),
        ({"objective": "uplink", "sinr_target_db": 0}, "sinr_target_db is for the objective min-power"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(keys, message):
    with pytest.raises(ctfa_torch.InputError, match=message):
        ctfa_torch.solve(ctfa_torch.generate(1, **keys))
