"""`solve` with the caller's `objective` and `channel`, and the examples of docs/own-models.md."""

import ast
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import torch
from test_docs import ROOT, blocks

from ctfa_torch import InputError, channel, generate, solve, verify

SMALL = {"duration": 2, "steps": 10}
QUICK = {"starts": 30, "max_iterations": 2}
EXAMPLES = {"torch": torch, "problem": generate(1)}
for _, body in blocks(ROOT / "docs" / "own-models.md"):
    functions = [node for node in ast.parse(body).body if isinstance(node, ast.FunctionDef)]
    exec(compile(ast.Module(functions, []), "own-models.md", "exec"), EXAMPLES)


def heard(problem, solution):
    """H/σ along a plan."""
    return 10**0.5 * channel(problem, solution.position_tx.double(), solution.position_rx.double())


def power(matrix):
    return matrix.abs().square().sum((-2, -1))


def test_the_secrecy_example_reaches_the_generalised_eigenvalue_with_its_beam():
    problem = generate(2, 3, 1, users=2, max_speed_rx=0, seed=3, **SMALL)
    solution = solve(problem, objective=EXAMPLES["secrecy"], **QUICK)
    assert verify(problem, solution, objective=EXAMPLES["secrecy"], continuous=True)
    assert (solution.throughput > 1.05 * solution.fixed_throughput).all()
    values = heard(problem, solution), solution.precoder, solution.rate
    for (h, e), (beam, _), rate in zip(*(value.flatten(0, 1).numpy() for value in values), strict=True):
        best = scipy.linalg.eigvalsh(np.eye(3) + h.conj().T @ h, np.eye(3) + e.conj().T @ e)[-1]
        reached = (1 + abs(h @ beam).item() ** 2) / (1 + abs(e @ beam).item() ** 2)
        assert np.log2([best, reached]) == pytest.approx(rate, abs=1e-4)


def test_the_worst_user_example_gives_every_user_the_rate_that_it_reports():
    problem = generate(2, 3, 1, users=3, seed=4, **SMALL)
    solution = solve(problem, objective=EXAMPLES["worst_user"], **QUICK)
    assert verify(problem, solution, objective=EXAMPLES["worst_user"], continuous=True)
    gains = (heard(problem, solution)[..., 0, :] @ solution.precoder[..., 0].mT.cdouble()).abs().square()
    wanted = gains.diagonal(dim1=2, dim2=3)
    rates = (1 + wanted / (1 + gains.sum(3) - wanted)).log2()
    torch.testing.assert_close(rates, solution.rate.double()[..., None].expand_as(rates), atol=1e-4, rtol=0)
    assert (solution.throughput > 1.2 * solution.fixed_throughput).all()


def test_the_sensing_example_trades_rate_for_beam_pattern():
    problem, rates, patterns = generate(3, 3, 1, seed=5, **SMALL), [], []
    for weight in 0, 10:
        objective = partial(EXAMPLES["rate_and_pattern"], weight=weight)
        solution = solve(problem, channel=EXAMPLES["with_target"], objective=objective, **QUICK)
        x, y = (solution.position_tx / problem.wavelength).unbind(-1)
        steering = torch.exp(2j * torch.pi * (0.6 * x + 0.3 * y))[:, :, None]
        patterns.append((steering @ solution.covariance @ steering.mH).real.mean().item() / 3)
        rates.append((1 + power(heard(problem, solution))).log2().mean().item())
        assert solution.rate.mean().item() == pytest.approx(rates[-1] + weight * patterns[-1], rel=1e-4)
    assert rates[0] > rates[1] and patterns[1] > patterns[0] + 0.2


def test_the_problems_own_channel_as_a_function_gives_the_usual_plan():
    problem = generate(2, seed=6, **SMALL)
    options = {"precision": "double", "engine": "torch", "warm_start": "none"} | QUICK
    found = solve(problem, channel=lambda tx, rx, channel: channel, **options)
    torch.testing.assert_close(found.throughput, solve(problem, **options).throughput, atol=0, rtol=1e-6)


@pytest.mark.parametrize("method", ["fast", "mm"])
def test_functions_get_metres_seconds_and_the_numbers_of_their_links(method):
    problem = generate(3, 1, 1, max_speed_rx=0, duration=4, steps=20)
    problem = problem.replace(snr_db=torch.tensor([0, torch.nan, 0]))  # so link 2 is the second to be solved
    beacons = problem.start_tx[:, 0] + torch.tensor([[0.01, 0], [0, 0], [-0.01, 0.01]])

    def away(position_tx, position_rx, times, links):
        x, y = (position_tx[:, :, 0] - beacons[links, None]).unbind(-1)
        return 25 * torch.complex(x - 0.002 * times, y)[..., None, None]

    own = {"channel": away, "objective": lambda matrix: -1 - power(matrix)}
    solution = solve(problem, method=method, qcqp="native", starts=30, **own)
    assert solution.status[1] == "invalid_input" and solution.gain > 0
    wanted = (beacons + torch.tensor([0.008, 0])).to(solution.position_tx)
    torch.testing.assert_close(solution.position_tx[::2, -1, 0], wanted[::2], atol=1e-3, rtol=0)
    assert verify(problem, solution, continuous=True, **own) and not verify(problem, solution)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": 3}, "objective is a int; give a function"),
        ({"objective": lambda matrix: power(matrix).sum()}, "keeps those two axes first"),
        ({"objective": lambda matrix: matrix.sum((2, 3))}, "one real number for each slot"),
        ({"objective": lambda matrix: power(matrix).detach()}, "no gradient"),
        ({"objective": lambda matrix: (power(matrix), matrix[..., 0])}, "covariance of shape"),
        ({"channel": lambda tx, rx, channel: channel[..., :1, :]}, "channel returned shape"),
        ({"objective": lambda matrix, postion_tx: power(matrix)}, "takes postion_tx, which is not known"),
        ({"objective": power, "method": "bcd-mm"}, "Use the method mm"),
        ({"objective": power, "warm_start": "learned"}, "warm start none"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        solve(generate(2, **SMALL), **options)
