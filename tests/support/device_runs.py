"""Solve on the simulated device, and count what each outer iteration does."""

from collections import Counter
from itertools import pairwise

from ctfa_torch import solve
from ctfa_torch.engines import compiled
from support.simulated_device import DEVICE, simulate

EVENTS = ("operations", "waits", "uploads")


def borrow_the_cpus_kernel():
    """For the rest of this process. The tensors are then a GPU's, but for the kernel's working memory."""
    compiled.CudaKernel = lambda variant, program, device: compiled.CpuKernel(variant, program)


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
