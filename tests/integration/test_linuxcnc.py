"""The G-code as LinuxCNC's own interpreter reads it, and as its own trajectory planner runs it.

Debian's linuxcnc-uspace has both, and linuxcnc-uspace-dev has the planner's headers.
"""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.controller_plans import least_settings, plan_of, planned
from support.planted_faults import drive, edited

from ctfa_torch import export, generate, solve

HEADERS, PLANNER = Path("/usr/include/linuxcnc"), "/usr/lib/linuxcnc/modules/tpmod.so"
TIMES = np.linspace(0, 5, 5001)  # the planner's servo periods
pytestmark = pytest.mark.skipif(not shutil.which("rs274"), reason="LinuxCNC is not installed")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))  # the interpreter keeps its tool table there
    Path("tools.tbl").write_text("T1 P1\n")


@pytest.fixture(scope="module")
def planner(tmp_path_factory):
    if not HEADERS.exists():
        pytest.skip("LinuxCNC's headers are not installed")
    source, built = (
        Path(__file__).parents[1] / "support/linuxcnc_planner.c",
        tmp_path_factory.mktemp("c") / "run",
    )
    subprocess.run(["gcc", "-DULAPI", f"-I{HEADERS}", source, PLANNER, "-lm", "-o", built], check=True)
    return built


def interpreted(file):
    """The start and each move as (x, y, feed, dwell) in mm and s, and the blending tolerance or None."""
    command = ["rs274", "-t", "tools.tbl", "-g", file]
    calls = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True
    ).stdout
    assert "PROGRAM_END" in calls and not re.search("MESSAGE|START_SPINDLE", calls)
    moves, feed = [], 0.0
    for name, text in re.findall(r"N\.+ (STRAIGHT_\w+|SET_FEED_RATE|DWELL)\((.*)\)", calls):
        numbers = np.array(text.split(","), float)
        if name == "SET_FEED_RATE":
            feed = numbers[0] / 60
        elif name == "DWELL":
            moves.append((*moves[-1][:2], 0, numbers[0]))
        else:
            moves.append((*numbers[:2], feed, 0))
    blending = re.search(r"CANON_CONTINUOUS, ([\d.]+)", calls)
    return np.array(moves), blending and float(blending[1])


def machine_error(planner, solution, link, file):
    """The most by which a machine with the file's least settings strays from the plan, in mm."""
    moves, tolerance = interpreted(file)
    assert "; setting ARC_BLEND_RAMP_FREQ 1000 Hz" in file.read_text()
    command = [planner, *map(str, (*least_settings(file), int(tolerance is not None), tolerance or 0))]
    text = " ".join(map(str, [*moves[0, :2], *moves[1:].ravel()]))
    output = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    found = np.r_[moves[:1, :2], np.array(output.split(), float).reshape(-1, 2)]
    found = found[np.arange(len(TIMES)).clip(max=len(found) - 1)]
    return np.linalg.norm(found - 1000 * planned(solution, link, file.stem, TIMES), axis=1).max()


@pytest.mark.parametrize("format", ["gcode", "linuxcnc"])
@pytest.mark.parametrize("kind", ["stages", "rig", "creeping"])
def test_the_interpreter_follows_the_plan(kind, format):
    creeping = drive("tx", [-1e-6] * 6 + [-1e-5] * 6 + [-0.01] * 3)
    solution = edited(plan_of("stages"), creeping) if kind == "creeping" else plan_of(kind)
    export(solution, "out", format=format, link=1)
    for file in Path("out").iterdir():
        moves, tolerance = interpreted(file)
        assert tolerance == (0.01 if format == "linuxcnc" else None)
        lengths, (feed, dwell) = np.linalg.norm(np.diff(moves[:, :2], axis=0), axis=1), moves[1:, 2:].T
        times = np.r_[0, np.cumsum(dwell + lengths / np.where(dwell > 0, 1, feed))]
        found = np.stack([np.interp(TIMES, times, along) for along in moves[:, :2].T / 1000], 1)
        assert times[-1] == pytest.approx(5, abs=1e-3)
        assert np.linalg.norm(found - planned(solution, 1, file.stem, TIMES), axis=1).max() <= 1e-5


# docs/export.md quotes these bounds.
@pytest.mark.parametrize(
    ("limits", "most_mm"),
    [
        ({}, 1),
        ({"max_acceleration": 0.02}, 1),
        ({"max_speed": 0.04, "max_acceleration": 0.5, "region_tx": (0.4, 0), "region_rx": (0.4, 0)}, 2),
    ],
    ids=["default", "gentle", "rail"],
)
def test_a_machine_with_the_stated_settings_keeps_up(planner, limits, most_mm):
    solution, errors = solve(generate(8, seed=23, **limits), end_at_rest=True), []
    for link in range(len(solution)):
        export(solution, "out", format="linuxcnc", link=link)
        errors += [machine_error(planner, solution, link, file) for file in Path("out").iterdir()]
    print(f"The worst of {len(errors)} antennas strays by {max(errors):.2f} mm")
    assert max(errors) <= most_mm


def test_without_blending_it_falls_far_behind(planner):
    solution, errors = solve(generate(1, seed=23), end_at_rest=True), []
    export(solution, "out", format="linuxcnc")
    for file in Path("out").iterdir():
        file.write_text(re.sub("G64.*", "G61", file.read_text()))
        errors.append(machine_error(planner, solution, 0, file))
    print(f"The worst antenna strays by {max(errors):.2f} mm")
    assert max(errors) > 5
