import numpy as np
import pytest
import torch

from ctfa_torch import channel, generate
from ctfa_torch.estimation import diffuse
from ctfa_torch.estimation.tracking.likelihood import Kernels, Likelihood, Rows
from ctfa_torch.estimation.tracking.paths import Paths, Rays, Variances
from ctfa_torch.estimation.tracking.pilots import Samples
from ctfa_torch.estimation.tracking.prior import Prior, prior_of
from ctfa_torch.estimation.tracking.tracker import Radio, Tracker
from ctfa_torch.estimation.uncertainty import Errors

RADIO = Radio(entries=4, group=5, noise=0.01, doppler_error=0.05, common_phase=False)
WAVES = np.array([[0.6, -0.3, 0.1, 0.7, 0.05], [-0.5, 0.2, -0.6, 0.1, -0.04], [0.1, 0.8, 0.5, -0.5, 0.0]])
ANCHOR = np.array([1.5, 1.5, 1.5, 1.5, 0])


def places(times):
    """Of four antennas that circle at different rates, (times, 4, 5)."""
    z = (
        1.5
        + 1.5j
        + np.array([-0.5, 0.5, -0.5j, 0.5j])
        + 0.5 * np.exp(1j * np.outer(times, [0.8, -0.6, 0.5, -0.7]))
    )
    tx, rx = z[:, [0, 1, 0, 1]], z[:, [2, 2, 3, 3]]
    return np.stack([tx.real, tx.imag, rx.real, rx.imag, np.tile(times[:, None], 4)], -1)


def follow(tracker, truth, moves, radio=RADIO):
    """The forecast's error over the next second, as a share of the power."""
    random = np.random.default_rng(moves.start)
    for move in moves:
        place = places(0.5 * move + 0.05 * np.arange(1, 11))
        unit = np.abs(truth.gain).max()
        pilots = truth.at(place) + unit * random.normal(size=(10, 4, 2)) @ [0.07, 0.07j]
        if radio.common_phase:
            pilots *= np.exp(2j * np.pi * random.random((10, 1)))
        tracker.update(radio, place, pilots, place[-1].mean(0))
    ahead = places(0.5 * moves.stop + np.linspace(0, 1, 9))
    found, true = tracker.rays.at(ahead - [0, 0, 0, 0, tracker.now]), truth.at(ahead)
    if radio.common_phase:
        found *= np.exp(1j * np.angle((true * found.conj()).sum(1, keepdims=True)))
    return np.mean(np.abs(found - true) ** 2) / np.mean(np.abs(true) ** 2)


def strong_waves(tracker):
    return tracker.rays.wave[np.abs(tracker.rays.gain) > 0.1]


def test_paths_are_found_then_one_appears_and_one_vanishes():
    tracker = Tracker.of(Prior.blind(), RADIO, ANCHOR)
    for number, gains in enumerate([[0.8, 0.6j, 0], [0.8, 0.6j, -0.5], [0, 0.6j, -0.5]]):
        assert follow(tracker, Rays(WAVES, np.array(gains)), range(50 * number, 50 * number + 50)) < 0.01
        distance = np.abs(tracker.paths.wave[:, None] - WAVES).max(2).min(0)
        assert (distance < 0.03).tolist() == [gain != 0 for gain in gains]
        assert tracker.doubt < 0.05 and len(tracker.samples.value) <= 33


def test_a_lasting_change_of_level_starts_it_anew():
    tracker, gains = Tracker.of(Prior.blind(), RADIO, ANCHOR), np.array([0.8, 0.6j, 0])
    follow(tracker, Rays(WAVES, gains), range(4))
    assert follow(tracker, Rays(WAVES, 1e-7 * gains), range(4, 24)) < 0.01


def test_a_phase_that_is_common_to_each_pilot_does_not_hide_the_paths():
    radio, truth = RADIO._replace(common_phase=True), Rays(WAVES, np.array([0.8, 0.5j, 0.3]))
    wave = WAVES + 0.04 * np.random.default_rng(0).normal(size=WAVES.shape)
    first = truth.gain * np.exp(2j * np.pi * WAVES @ ANCHOR)
    paths = Paths(wave, np.abs(first) ** 2, wave, np.full((3, 5), 0.05**2), first, np.full(3, 0.05))
    assert follow(Tracker.of(Prior(paths, Rays.none(), 0, 1), radio, ANCHOR), truth, range(16), radio) < 0.01


@pytest.mark.parametrize("count", [6, 40])  # NumPy lays out the sums of large arrays differently
def test_the_likelihood_is_that_of_the_diffuse_model(count):
    random, place = np.random.default_rng(1), places(np.linspace(0, 3, count))
    value, power = 0.35 * random.normal(size=(count, 4, 2)) @ [1, 1j], np.array([0.5, 0.3, 0.1])
    paths = Paths(WAVES, power, WAVES, np.ones((3, 5)), 0j * power, np.full(3, np.inf))
    rows = Rows(Samples(place, 0 * place, value, np.full((count, 4), 2.0)), paths, ANCHOR)
    fit = Likelihood(rows, rows.value, paths, Kernels.of(rows, Variances(0, 0, 0.05**2, 0.2, 0.1)))

    place, value = place.reshape(-1, 5), value.ravel()
    probes, phasors = torch.from_numpy(place[:, :4]), np.exp(2j * np.pi * place @ WAVES.T)
    covariance = (
        (phasors * power)
        @ phasors.conj().T
        * np.exp(-2 * (np.pi * 0.05 * torch.cdist(probes, probes).numpy()) ** 2)
    )
    covariance += 0.2 * diffuse.correlation(probes, probes).numpy() + (0.1 / 2 + 2e-4 * 1.1) * np.eye(
        4 * count
    )
    assert fit.cost == pytest.approx(np.vdot(value, np.linalg.solve(covariance, value)).real, rel=1e-5)
    inverse, field = np.linalg.inv(covariance), diffuse.correlation(probes, probes).numpy()
    ratio = np.vdot(inverse @ value, field @ inverse @ value).real / np.trace(inverse @ field).real
    assert fit.learnt()[2].diffuse == pytest.approx(0.2 * ratio, rel=1e-4)


@pytest.mark.parametrize("full", [False, True])
def test_the_first_forecast_is_the_problems_channel(full):
    problem, random = generate(1, paths=4 if full else 20, seed=4), np.random.default_rng(0)
    if full:
        problem = problem.replace(path_response=random.normal(size=(1, 4, 4, 2)) @ [1, 1j])
    tracker = Tracker.of(prior_of(problem, 0, 0, Errors(), ANCHOR), RADIO, ANCHOR)
    place = random.uniform(0, 3, (7, 5))
    ends = (place[None, :, None, axes] * problem.wavelength for axes in (slice(2), slice(2, 4)))
    np.testing.assert_allclose(tracker.rays.at(place), channel(problem, *ends).flatten(), atol=1e-9)


def test_an_estimates_own_uncertainty_is_the_prior():
    problem = generate(1, paths=3, seed=4).replace(
        path_response=[[3, 4j, 0.5]],
        gain_std=[[0.3, 2, 0]],
        direction_std=[[[0.1] * 4, [0.2] * 4, [0] * 4]],
        diffuse_power=[10.75],
    )
    prior = prior_of(problem, 0, 0, Errors(), 0 * ANCHOR)
    assert (prior.unit, prior.diffuse, len(prior.background.gain)) == pytest.approx(
        (6, 10.75 / 36, 1), rel=1e-3
    )
    np.testing.assert_allclose(prior.paths.first_variance * 36, [4, 0.09], rtol=0.1)
    np.testing.assert_allclose(prior.paths.prior_variance[:, 0], [0.04, 0.01], rtol=0.02)
