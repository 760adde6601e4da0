import subprocess
import sys
from pathlib import Path


def test_everything_runs_on_a_simulated_device():
    tests = Path(__file__).parents[1]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        str(tests / "support" / "on_simulated_device.py"),
    ]
    run = subprocess.run(command, cwd=tests.parent, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
