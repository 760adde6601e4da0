"""Open a reference case, and have the referee score a solution."""

import json

import numpy as np

from ctfa_torch import load, save


def refereed(referee, solution, folder):
    save(solution, folder / "result.npz")
    result = referee.load(folder / "result.npz")
    assert referee.faults(result, result, continuous=True) == []
    return referee.throughput(result, result)


def opened(path):
    known = json.loads(path.with_suffix(".json").read_text())
    return load(path.with_suffix(".npz")), {name: np.array(value) for name, value in known.items()}
