import csv

import numpy as np
import pytest
import torch
from PIL import Image
from support.planted_faults import good_solution

from ctfa_torch import generate, save, solve
from ctfa_torch.cli import main
from ctfa_torch.core.links import Links
from ctfa_torch.report import figures
from ctfa_torch.report.landscape import landscape

NAME = '=$\\frac{_a,"b"$\n%s'


@pytest.fixture(scope="module")
def good():
    return good_solution(names=["a", NAME, "c"])


def test_export_is_exact_between_the_samples(good, tmp_path):
    save(good, tmp_path / "r.npz")
    assert main(["export", tmp_path / "r.npz", "--rate", 7, "--out", tmp_path / "m.csv"]) == 0
    with (tmp_path / "m.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 * 36 * 4 and rows[-1]["time_s"] == "5"
    assert {row["name"] for row in rows} == {"a", f"'{NAME}", "c"}
    for row in rows:
        time = float(row["time_s"])
        step = min(int(time / 0.25), 19)
        q, v, a = (
            getattr(good, f"{name}_{row['side']}")[int(row["link"]), step, int(row["antenna"])].numpy()
            for name in ("position", "velocity", "acceleration")
        )
        t = time - 0.25 * step
        found = [float(value) for value in list(row.values())[5:]]
        assert found == pytest.approx([*q + v * t + a * t * t / 2, *v + a * t, *a], abs=1e-10)


def test_the_figure_shows_the_plan_and_keeps_a_name_as_text(good):
    link = good[1]
    figure = figures.overview(link, 1)
    assert figures.pixels(figure).std() > 10  # mathtext would raise on the name
    axes = {ax.get_title("left"): ax for ax in figure.axes}
    for title, position in ("Transmit panel", link.position_tx), ("Receive panel", link.position_rx):
        tracks = [line.get_xydata()[[0, -1]] for line in axes[title].lines if len(line.get_xydata()) > 1]
        np.testing.assert_allclose(tracks, position[0, [0, -1]].swapaxes(0, 1) / 0.04, atol=1e-9)
    planned, fixed = axes["Rate over time"].lines
    np.testing.assert_array_equal(planned.get_ydata(), link.rate[0])
    assert fixed.get_ydata()[0] == pytest.approx(float(link.rate[0, 0]))
    assert axes["Convergence"].lines[0].get_ydata()[-1] == link.throughput[0]


def test_the_landscape_of_one_antenna_is_the_closed_form():
    problem = generate(1, 1, 1)
    link, points = Links.of(problem), torch.rand(5, 2, dtype=torch.float64) * 3
    phase = points @ link.paths.waves_tx[0].T - link.paths.waves_rx[0] @ link.start[0, 1]
    gain = (problem.path_response[0] * torch.exp(1j * phase)).sum(1).abs() ** 2
    torch.testing.assert_close(
        landscape(link, link.start[0], link.panels[0].antennas, points), (1 + 10 * gain).log2()
    )


def test_a_blocked_link_can_be_drawn(good):
    blocked = good.problem[0].replace(path_response=torch.zeros(1, 5))
    assert figures.pixels(figures.overview(solve(blocked, warm_start="none", max_iterations=0), 0)).any()


def test_the_animation_moves(good, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "_MOST_FRAMES", 3)
    save(good, tmp_path / "r.npz")
    assert main(["plot", tmp_path / "r.npz", "--out", tmp_path / "a.gif"]) == 0
    with Image.open(tmp_path / "a.gif") as image:
        panels = (0, 0, image.width, image.height // 2)
        first = image.convert("RGB").crop(panels).tobytes()
        image.seek(2)
        assert image.n_frames == 3 and image.convert("RGB").crop(panels).tobytes() != first
