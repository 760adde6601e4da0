"""Training on two CPU processes."""

import re
import subprocess
import sys
from pathlib import Path


def test_two_processes_train_one_model(tmp_path):
    flags = "--devices 2 --device cpu --teacher fast --labels 32 --antennas 2x2 --routes 6 --batch-size 8"
    flags += " --imitation-steps 4 --throughput-steps 20 --validate-every 12 --out m.safetensors"
    command = [sys.executable, Path(__file__).resolve().parents[2] / "train.py", *flags.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    after, before = map(float, re.search(r"win ([\d.]+)% .* at first, ([\d.]+)%", done.stdout).groups())
    assert after > before + 10 and done.stdout.count("step 24") == 1
    assert (tmp_path / "m.safetensors").exists()
