"""The carrier of a sweep, and delays that its steps cannot tell from their aliases."""

import numpy as np
import pytest
from support.measured_links import LIGHT_SPEED, Scan

from ctfa_torch import InputError, estimate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fit(scan, frequencies, response=None, **options):
    keys = {"probe_tx": np.c_[scan.x, scan.y], "probe_rx": [0, 0], "frequencies": frequencies}
    response = scan.at(frequencies) if response is None else response
    return estimate(keys | {"response": response}, snr_db=50, max_paths=2, **options).problem


def steps(count, step=1e7, middle=5.8e9):
    return middle + step * (np.arange(count) - (count - 1) / 2)


@pytest.mark.parametrize("seed", range(6))
def test_at_the_default_carrier_no_delay_is_too_long(seed):
    random = np.random.default_rng(seed)
    scan, frequencies = Scan(delay=random.uniform(0, 900e-9, 2)), steps(2 * random.integers(3, 9))
    problem = fit(scan, frequencies)
    assert abs(frequencies - LIGHT_SPEED / problem.wavelength).min() < 1 and scan.error(problem) < 0.01


@pytest.mark.parametrize("cables", [0, 62e-9, 75e-9, 88e-9, 381e-9])
def test_between_two_frequencies_paths_are_taken_to_arrive_together(cables):
    scan = Scan(delay=cables + np.array([0, 30e-9]))
    with pytest.warns(UserWarning, match="carrier lies between .* 10 MHz .* alias 100 ns later"):
        problem = fit(scan, steps(9), frequency=5.804e9)
    assert scan.error(problem) < 0.01
    assert float(problem.delay[0].diff()) == pytest.approx(30e-9, abs=1e-9)


def test_fine_steps_leave_a_doubt_only_if_the_paths_are_far_apart():
    scan = Scan(delay=(850e-9, 950e-9))
    assert scan.error(fit(scan, steps(32, 1e6), frequency=5.8e9)) < 0.01
    with pytest.warns(UserWarning, match="carrier lies between"):
        fit(Scan(delay=(50e-9, 550e-9)), steps(32, 1e6), frequency=5.8e9)


def test_a_band_must_have_been_swept():
    with pytest.warns(UserWarning, match="bandwidth reaches past the sweep"):
        fit(Scan(), steps(5), bandwidth=2e8, subcarriers=5)


@pytest.mark.parametrize("first", [0, 9e3])
def test_of_a_full_sweep_only_the_part_near_the_carrier_is_fitted(first):
    scan, frequencies = Scan(delay=(2e-9, 9e-9)), np.linspace(first, 8.7e9, 151)
    antennas = np.exp(-((frequencies / 5.8e9 - 1) ** 4) * 50)  # they pass only a band
    assert scan.error(fit(scan, frequencies, scan.at(frequencies) * antennas, frequency=5.8e9)) < 0.02


@pytest.mark.parametrize("other", [2.44e9, 5.3e9])
def test_of_two_bands_one_is_fitted(other):
    scan, frequencies = Scan(), np.r_[steps(7, middle=other), steps(9)]
    response = scan.at(frequencies) * np.r_[[3j] * 7, [1] * 9]  # each has its own calibration
    with pytest.warns(UserWarning, match="has a gap.*5.8e.09 Hz; give --frequency"):
        assert scan.error(fit(scan, frequencies, response)) < 0.01
    assert scan.error(fit(scan, frequencies, response, frequency=5.78e9)) < 0.01
    with pytest.raises(InputError, match="nearest is 5.76e.09 Hz.*--frequency that was measured"):
        fit(scan, frequencies, response, frequency=5.6e9)
