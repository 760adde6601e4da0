"""The slower workflows of the caller's own model: Ray, and the ceiling."""

import sys

import numpy as np
import pytest
import torch
from support.own_models import Tilted, level

from ctfa_torch import InputError, ceiling, generate, load_solution, solve, solve_sharded
from ctfa_torch.runs import cluster

cluster.keep_to_loopback()

MODEL = """
from pathlib import Path

import numpy as np
import torch

from beside import power

OFFSETS = torch.from_numpy(np.load(Path(__file__).with_name("offsets.npy")))


def shifted(channel, links):
    return 0 * power(channel) + OFFSETS[links, None]
"""


@pytest.mark.parametrize("offsets", [[5.0, -6.0, 7.0, 8.0], [5.0, 6.0]])
def test_workers_need_none_of_the_callers_files(offsets, tmp_path):
    pytest.importorskip("ray")

    folder = tmp_path / "model"
    folder.mkdir()
    (folder / "own.py").write_text(MODEL)
    (folder / "beside.py").write_text("def power(channel):\n    return channel.abs().sum((2, 3))\n")
    np.save(folder / "offsets.npy", offsets)
    sys.modules.pop("beside", None)

    def remove_the_files(finished, total):
        if not finished:
            folder.rename(tmp_path / "gone")

    def run():
        options = {"scheme": "fixed", "shard_size": 2, "workers": 1, "progress": remove_the_files}
        solve_sharded(generate(4), tmp_path / "run", objective=f"{folder}/own.py:shifted", **options)

    if len(offsets) < 4:
        with pytest.raises(InputError, match=r"own.py, line 13: IndexError"):
            run()
        return
    run()
    found = load_solution(tmp_path / "run")
    assert found.rate[:, 0].tolist() == offsets and found.model.signed


def test_the_ceiling_of_one_path_is_its_level_at_the_best_tilt():
    problem, own = generate(2, 1, 1, paths=1, duration=2, steps=8), {"objective": level, "channel": Tilted}
    solution = solve(problem, scheme="fixed", **own)
    best = 20 * problem.path_response.abs().flatten().log10() - 5 - torch.tensor([0, 0.1])
    torch.testing.assert_close(ceiling(problem, solution, **own)[:, -1], best, atol=1e-3, rtol=0)
