import functools
import tracemalloc

import numpy as np
import pytest
import torch

from ctfa_torch import InputError, Problem, Settings, generate, load_summary, solve
from ctfa_torch.cli import main
from ctfa_torch.scenarios import rician


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start_tx": [[0.05, 0.05], [0.06, 0.05]]}, "antennas 0 and 1 of link 0 start 0.01 m apart"),
        ({"start_rx": [[0.13, 0.05]]}, "outside the region"),
        ({"start_tx": 50}, "50 antennas 0.02 m apart need a region of side 0.14 m"),
        ({"start_tx": 0}, "tx is 0"),
        ({"start_velocity_tx": [[0.02, 0], [0, 0]]}, "above max_speed"),
        ({"steps": 2.5}, "steps is 2.5; give a whole number"),
        ({"steps": 10**7}, "from 1 to 100,000"),
        ({"max_speed": float("nan")}, "max_speed is nan"),
        ({"duration": "long"}, "duration is 'long'"),
        ({"snr_db": [1, 2]}, r"snr_db has shape \(2,\)"),
        ({"phi_r": np.zeros((3, 4))}, r"phi_r has shape \(3, 4\)"),
        ({"path_response": np.zeros((3, 4, 5))}, r"give \(3, 5, 5\) or \(3, 5\)"),
        ({"theta_t": np.zeros((3, 5), complex)}, "theta_t is complex"),
        ({"theta_t": [[1, 2], [3]]}, "unequal length"),
        ({"names": ["a"]}, "1 names for 3 links"),
    ],
)
def test_an_impossible_problem_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        generate(3).replace(**changes)


@pytest.mark.parametrize(
    "changes", [{"method": "quick"}, {"max_iterations": -1}, {"tolerance": float("nan")}, {"seed": 0.5}]
)
def test_bad_settings_are_refused_by_name(changes):
    with pytest.raises(InputError, match=f"^{next(iter(changes))} is"):
        Settings(**changes)


def test_the_default_start_is_a_centred_array_filled_row_by_row():
    problem = generate(1, 3, 1)
    assert problem.start_tx[0].numpy() == pytest.approx(np.array([[0.05, 0.05], [0.07, 0.05], [0.05, 0.07]]))
    assert problem.start_rx[0].numpy() == pytest.approx(np.array([[0.06, 0.06]]))


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (1, "b"),
        ([], ""),
        (-1, "c"),
        (slice(1, None), "bc"),
        (slice(None, None, -1), "cba"),
        (torch.tensor([True, False, True]), "ac"),
    ],
)
def test_indexing_keeps_links_with_their_names(index, names):
    part = generate(3, snr_db=[0, 1, 2], names="abc")[index]
    assert part.names == tuple(names)
    assert part.snr_db.tolist() == ["abc".index(name) for name in names]


def test_a_drawn_link_depends_only_on_the_seed_and_its_number():
    whole, part = generate(9, seed=4), generate(3, 4, 1, seed=4, first_link=5)
    assert torch.equal(whole.path_response[5:8], part.path_response)
    assert torch.equal(whole.phi_r[5:8], part.phi_r)
    assert not torch.equal(whole.phi_r, generate(9, seed=5).phi_r)


@pytest.mark.parametrize(("k_factor", "powers"), [(0, [0.2] * 5), (4, [0.8] + [0.05] * 4)])
def test_drawn_paths_have_the_papers_statistics(k_factor, powers):
    problem = generate(20_000, k_factor=k_factor)
    assert problem.path_response.abs().square().mean(0).tolist() == pytest.approx(powers, rel=0.03)
    assert problem.path_response.mean().abs() < 0.01
    assert float(problem.theta_r.std()) == pytest.approx(np.pi / 12**0.5, rel=0.01)


def test_one_path_gives_the_closed_form_throughput():
    one = [[1.0]]
    solution = solve(Problem(one, one, one, one, [[0.5j]], start_tx=2, start_rx=2, snr_db=20))
    assert float(solution.throughput) == pytest.approx(5.05 * np.log2(1 + 100 * 0.25 * 4), rel=1e-9)
    assert not solution.velocity_tx.any(), "there is nothing to gain by moving"


def test_coarse_steps_are_warned_of():
    with pytest.warns(UserWarning, match="at least 16 steps"):
        solve(generate(1, steps=10), max_iterations=0)


def test_links_that_would_not_fit_in_memory_are_refused_before_any_is_drawn(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(rician, "host_memory", lambda: 16e9, raising=False)
    monkeypatch.setattr(rician, "uniform_draws", lambda *_: pytest.fail("it began to draw"))
    with pytest.raises(
        InputError, match=r"100,000 links .* 471\.9 GB, and there are 16\.0 GB .*--out FOLDER/"
    ):
        generate(100_000, paths=1024, users=32)
    words = ["generate", "--links", "100000", "--paths", "1024", "--users", "32", "--out"]
    assert main([*words, tmp_path / "p.npz"]) == 2 and "471.9 GB" in capsys.readouterr().err


def test_links_that_do_not_fit_at_once_are_drawn_in_parts(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(rician, "host_memory", lambda: 2000)
    monkeypatch.setattr(rician, "_SURELY_FITS", 0)
    words = ["solve", "--links", "4", "--steps", "20", "--scheme", "fixed", "--out"]
    assert main([*words, tmp_path / "r.npz"]) == 2 and "Drawing 4 links" in capsys.readouterr().err
    assert main([*words, tmp_path / "shards", "--shard-size", 2]) == 0
    assert len(load_summary(tmp_path / "shards").throughput) == 4


@pytest.mark.parametrize(
    "models", [{}, {"distance": 1, "line_of_sight": True, "max_doppler": 1, "delay_spread": 1e-8}]
)
def test_the_memory_that_a_draw_is_said_to_take_is_what_it_takes(models, monkeypatch):
    draw = functools.partial(generate, 200, paths=100, users=2, **models)
    tracemalloc.start()
    try:
        draw()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(rician, "_SURELY_FITS", 0)
    monkeypatch.setattr(rician, "host_memory", lambda: 1.1 * peak)
    assert len(draw()) == 200
    monkeypatch.setattr(rician, "host_memory", lambda: 0.9 * peak)
    with pytest.raises(InputError, match="Drawing 200 links"):
        draw()
