"""Warnings and refusals of what a caller is unlikely to have meant."""

import warnings

import pytest

from ctfa_torch import InputError, generate, solve


def scaled(gain_db, **keys):
    problem = generate(3, steps=20, **keys)
    return problem.replace(path_response=problem.path_response * 10 ** (gain_db / 20))


@pytest.mark.parametrize("keys", [{}, {"users": 2}])
@pytest.mark.parametrize(("gain_db", "remedy"), [(-90, "noise_dbm"), (100, "gains are amplitudes")])
def test_an_absurd_snr_is_named_with_its_likely_cause(gain_db, remedy, keys):
    with pytest.warns(UserWarning, match=f"receives an SNR of .* dB at one antenna.*{remedy}"):
        solve(scaled(gain_db, **keys), scheme="fixed", engine="torch")


def test_path_loss_with_the_power_to_match_and_one_dead_link_give_no_warning():
    problem = scaled(-90, snr_db=100)
    problem.path_response[0] = 0
    with warnings.catch_warnings(action="error"):
        solve(problem, scheme="fixed", engine="torch")


def test_progress_must_be_a_function():
    with pytest.raises(InputError, match="progress is 3; give True for a bar, or a function"):
        solve(generate(1), progress=3)
