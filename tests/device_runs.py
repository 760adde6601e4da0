"""Solve on the simulated device. As a script, it runs every case and prints the findings as JSON."""

import json
import traceback
from collections import Counter
from itertools import pairwise

import torch

from ctfa_torch import generate, solve
from ctfa_torch.settings import CHOICES
from simulated_device import DEVICE, simulate

EVENTS = ("operations", "waits", "uploads")


def measure(problem, **options):
    """Solve on the device. Returns the solution, the count, and the events of each outer iteration."""
    marks = []
    with simulate() as count:

        def mark(progress):
            marks.append(
                (progress.iteration.number, {name: Counter(getattr(count, name)) for name in EVENTS})
            )

        solution = solve(problem.to(DEVICE), progress=mark, **options)
    iterations = [
        {name: after[name] - before[name] for name in EVENTS}
        for (_, before), (number, after) in pairwise(marks)
        if number > 0
    ]
    return solution, count, iterations
