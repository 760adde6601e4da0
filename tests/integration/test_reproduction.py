"""`ctfa reproduce` from end to end, and a sweep on Ray."""

import csv

import pytest

from ctfa_torch import generate, solve
from ctfa_torch.cli import main


def table(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_reproduce_measures_beside_the_printed_values(tmp_path):
    assert main(["reproduce", "--quick", "--paper-links", 4, "--paper-iterations", 1, "--out", tmp_path]) == 0
    keys = "sweep", "antennas", "k_factor", "paths", "scheme"
    rows = {" ".join(row[key] for key in keys): row for row in table(tmp_path)}
    assert float(rows["schemes-fast 2 0 5 ctfa"]["gain_percent_low"]) > 32.15
    assert float(rows["static-x 4 1 5 static"]["gain_percent"]) > 32
    cell = rows["paths-bcd-mm 4 0 15 ctfa"]
    assert (cell["printed_throughput"], cell["printed_iterations"]) == ("68.02", "16")
    options = {"method": "bcd-mm", "qcqp": "native", "max_iterations": 1, "warm_start": "none"}
    alone = solve(generate(4, 4, 4, paths=15), **options).throughput.mean().item()
    assert float(cell["throughput"]) == pytest.approx(alone)
    assert f" {alone:.2f} ± " in (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert all(
        (tmp_path / f"figure-{n}.{kind}").stat().st_size > 10_000 for n in (2, 3) for kind in ("pdf", "png")
    )


def test_a_sweep_on_ray_equals_one_in_process(tmp_path):
    pytest.importorskip("ray")
    words = ["sweep", "--vary", "angle_error=0,5", "--schemes", "ctfa,linear-1,random", "--links", 40]
    assert main([*words, "--out", tmp_path / "here"]) == 0
    assert main([*words, "--workers", 2, "--out", tmp_path / "ray"]) == 0
    here, spread = ([float(row["throughput"]) for row in table(tmp_path / name)] for name in ("here", "ray"))
    assert spread == pytest.approx(here, rel=1e-6) and len(here) == 8
