"""Solve on the simulated device, and count what each outer iteration does."""

from collections import Counter
from itertools import pairwise

from ctfa_torch import solve
from support.simulated_device import DEVICE, simulate

EVENTS = ("operations", "waits", "uploads")


def measure(problem, **options):
    """The solution, the whole count, and for each outer iteration a counter of each kind of event."""
    marks = []
    with simulate() as count:

        def mark(progress):
            events = {name: Counter(getattr(count, name)) for name in EVENTS}
            marks.append((progress.iteration.number, events))

        solution = solve(problem.to(DEVICE), progress=mark, **options)
    iterations = [
        {name: after[name] - before[name] for name in EVENTS}
        for (_, before), (number, after) in pairwise(marks)
        if number > 0
    ]
    return solution, count, iterations
