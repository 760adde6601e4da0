"""The built-in objectives through solve, verify, shards, sweeps and plots."""

import csv
from dataclasses import replace

import pytest
import torch

from ctfa_torch import InputError, generate, load, load_summary, save, solve, verify
from ctfa_torch.cli import main

SHORT = {"duration": 1, "steps": 10}
KEYS = {
    "uplink": {},
    "zero-forcing": {},
    "min-power": {"sinr_target_db": 10},
    "secrecy": {"eavesdroppers": 2},
}
METHODS = "fast", "best", "mm"
SCHEMES = "tx-only", "rx-only", "linear-1", "linear-2", "dash", "random", "fixed", "static"
FLAGS = "--links 2 --tx 4 --rx 1 --users 4 --duration 1 --steps 10"


def links_of(name, links=2):
    return generate(links, 4, 1, users=4, objective=name, seed=5, **KEYS[name], **SHORT)


def run(line):
    return main(line.split())


@pytest.mark.parametrize("name", KEYS)
def test_every_method_and_scheme_gives_a_true_plan(name):
    problem, gains = links_of(name), {}
    for choice in *METHODS, *SCHEMES:
        role = "method" if choice in METHODS else "scheme"
        solution = solve(problem, engine="kernel", **{role: choice})
        assert verify(problem, solution, continuous=True, free_start=choice == "static"), choice
        assert set(solution.status) <= {"converged", "max_iterations"}
        gains[choice] = solution.gain
        if name == "secrecy":
            moved = (solution.position_rx - problem.start_rx[:, None]).abs()
            assert moved[:, :, 2:].max() < 1e-8 and (choice in ("tx-only", "fixed") or moved.max() > 1e-3)
    assert gains["fixed"] == pytest.approx(0, abs=1e-3)
    assert gains["static"] > gains["best"] >= gains["fast"] > max(gains["tx-only"], gains["random"])
    assert gains["mm"] > 0.9 * gains["fast"]


@pytest.mark.parametrize("name", ["uplink", "zero-forcing", "secrecy"])
def test_they_combine_with_a_band_doppler_the_near_field_and_weights(name):
    band = {"subcarriers": 3, "bandwidth": 2e7, "delay_spread": 3e-8, "max_doppler": 0.3, "distance": (1, 3)}
    keys = {"eavesdroppers": 1} if name == "secrecy" else {}
    problem = generate(2, 4, 2, users=2, user_weights=[2, 1], objective=name, **band, **keys, **SHORT)
    solution = solve(problem, engine="kernel", starts=30)
    assert verify(problem, solution, continuous=True) and solution.gain > 0.05


def test_a_link_that_cannot_meet_its_target_says_so_and_spoils_no_other():
    problem = links_of("min-power", 3)
    twins = {key: getattr(problem, key).clone() for key in ("theta_t", "phi_t", "path_response")}
    for value in twins.values():
        value[1, 1] = value[1, 0]
    problem = problem.replace(**twins, max_speed_rx=0, start_rx=[[0.0, 0.0]])
    solution = solve(problem)
    assert [status == "constraints_unmet" for status in solution.status] == [False, True, False]
    assert solution.throughput.isfinite().all() and verify(problem[[0, 2]], solution[[0, 2]])
    checked = verify(problem, solution)
    assert not checked and "SINR target" in str(checked)


def test_verify_finds_a_missed_target_and_eavesdroppers_who_move_or_are_served():
    problem = links_of("min-power")
    solution = solve(problem, scheme="fixed")
    assert "SINR target" in str(verify(problem.replace(sinr_target_db=10.01), solution))

    problem = links_of("secrecy")
    solution = solve(problem, scheme="fixed")
    assert "power to eavesdroppers" in str(
        verify(problem, replace(solution, precoder=solution.precoder.flip(2)))
    )
    moving = solve(problem.replace(eavesdroppers=1), scheme="random")
    assert "rx speed" in str(verify(problem, moving))


def test_shards_files_and_plots_keep_the_objective(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in KEYS:
        save(links_of(name), "links.npz")
        assert run(f"solve links.npz --out {name}.mat") == run(f"verify links.npz {name}.mat") == 0
        assert run(f"solve links.npz --out {name} --shard-size 1") == run(f"verify links.npz {name}") == 0
        assert load_summary(name).model.objective == name
        assert run(f"plot {name}.mat --out {name}.png") == 0


def test_a_files_target_goes_with_its_objective_and_its_eavesdroppers_stay_who_they_are(tmp_path):
    save(links_of("min-power"), path := tmp_path / "links.npz")
    assert load(path, objective="max-min").sinr_target_db is None
    assert load(path, objective="min-power").sinr_target_db == 10
    save(links_of("secrecy"), path)
    with pytest.raises(InputError, match="users is 3.*eavesdroppers"):
        load(path, users=3)


def test_sweeps_name_each_objective_and_its_unit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sweep = f"sweep {FLAGS} --schemes dash"
    assert run(f"{sweep} --vary objective=uplink,min-power --sinr-target-db 10 --out mixed") == 0
    tables = capsys.readouterr().out
    assert tables.count("| uplink (bit/Hz)") == tables.count("| min-power (dB·s)") == 2

    assert run(f"{sweep} --vary sinr_target_db=10,20 --objective min-power --out targets") == 0
    tables = capsys.readouterr().out
    assert "Throughput of min-power (dB·s)" in tables and "Gain over fixed antennas (dB·s)" in tables
    assert "| SINR target (dB)" in tables

    save(links_of("min-power").replace(path_response=torch.zeros(2, 4, 5)), "blocked.npz")
    assert run("sweep blocked.npz --schemes dash --vary sinr_target_db=10 --out unmet") == 3
    with (tmp_path / "unmet/results.csv").open(encoding="utf-8") as file:
        assert {row["constraints_unmet"] for row in csv.DictReader(file)} == {"2"}

    assert run(f"{sweep} --vary angle_error=1 --objective min-power --sinr-target-db 10 --out errors") == 2
    assert "min-power cannot be scored with angle_error" in capsys.readouterr().err
