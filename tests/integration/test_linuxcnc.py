"""The G-code as LinuxCNC's own interpreter reads it. Debian's linuxcnc-uspace has it as `rs274`."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from support.controller_plans import plan_of, planned

from ctfa_torch import export


@pytest.mark.skipif(not shutil.which("rs274"), reason="LinuxCNC is not installed")
@pytest.mark.parametrize("kind", ["stages", "rig"])
def test_the_interpreter_follows_the_plan(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))  # it keeps its tool table there
    solution, every = plan_of(kind), np.linspace(0, 5, 4001)
    export(solution, "out", format="gcode", link=1)
    (tmp_path / "tools.tbl").write_text("T1 P1\n")
    for file in (tmp_path / "out").iterdir():
        command = ["rs274", "-t", "tools.tbl", "-g", file]
        calls = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True)
        assert "PROGRAM_END" in calls.stdout and not re.search("MESSAGE|START_SPINDLE", calls.stdout)
        times, points, feed = [0.0], [], 0.0
        for name, text in re.findall(r"N\.+ (STRAIGHT_\w+|SET_FEED_RATE|DWELL)\((.*)\)", calls.stdout):
            numbers = np.array(text.split(","), float)
            if name == "SET_FEED_RATE":
                feed = numbers[0] / 60
                continue
            points.append(points[-1] if name == "DWELL" else numbers[:2])
            if name != "STRAIGHT_TRAVERSE":
                length = np.linalg.norm(points[-1] - points[-2])
                times.append(times[-1] + (numbers[0] if name == "DWELL" else length / feed))
        found = np.stack([np.interp(every, times, along) for along in np.transpose(points) / 1000], 1)
        assert times[-1] == pytest.approx(5, abs=1e-3)
        assert np.linalg.norm(found - planned(solution, 1, file.stem, every), axis=1).max() <= 1e-5
