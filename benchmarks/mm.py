"""What `mm` gains and costs, and what a TensorBoard log costs. Times are CPU time on one core.

python benchmarks/mm.py gain     the proposal, mm with each back end and bcd-mm, against fast
python benchmarks/mm.py memory   the peak memory of a process that solves one large link
python benchmarks/mm.py log      a default solve with and without a log
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import torch

from ctfa_torch import Problem, Solution, generate, load, solve

STREET = Path(__file__).parents[1] / "data" / "street-canyon-7.5ghz.csv"
CASES: dict[str, Callable[[], Problem]] = {
    "2x2": lambda: generate(128, seed=7101),
    "4x4": lambda: generate(64, 4, 4, seed=7102),
    "street": lambda: load(STREET, frequency=7.5e9, links=64),
}
RUNS: dict[str, dict[str, Any]] = {
    "fast": {},
    "proposal": {"method": "mm", "max_iterations": 0},
    "mm": {"method": "mm"},
    "mm, moreau": {"method": "mm", "qcqp_solver": "moreau"},
    "mm, native": {"method": "mm", "qcqp": "native"},
    "bcd-mm": {"method": "bcd-mm"},
}
BCD_MM_LINKS = 8


def timed(problem: Problem, **options: Any) -> tuple[Solution, float]:
    """A solution, and the ms that each link took."""
    began = time.process_time()
    solution = solve(problem, engine="kernel", **options)
    return solution, 1e3 * (time.process_time() - began) / len(problem)


def gain(args: argparse.Namespace) -> None:
    runs = [run for run in args.runs if "moreau" not in run or find_spec("moreau")]
    for name in args.cases:
        problem = (CASES[name]() if name in CASES else load(name))[: args.links]
        fast = solve(problem, engine="kernel")
        possible = fast.throughput - fast.fixed_throughput
        print(f"{name}: {len(problem)} links, fast gains {fast.gain:.1%}")
        print(f"  {'':12}{'bit/Hz':>9}{'of the gain of fast':>21}{'iterations':>12}{'ms a link':>11}")
        for run in runs:
            links = problem[:BCD_MM_LINKS] if run == "bcd-mm" else problem
            timed(links[:1], **RUNS[run])  # loads and compiles, which further links need not
            found, each = timed(links, **RUNS[run])
            share = (found.throughput - found.fixed_throughput).sum() / possible[: len(links)].sum()
            mean, iterations = found.throughput.mean(), found.iterations.double().mean()
            print(f"  {run:12}{mean:9.3f}{share:21.1%}{iterations:12.1f}{each:11.2f}", flush=True)


def memory(args: argparse.Namespace) -> None:
    with get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for tx, rx in (2, 2), (16, 2), (32, 2), (16, 16):
            print(f"{tx}x{rx}: {fresh.apply(peak_bytes, (tx, rx)) / 1e9:.2f} GB", flush=True)


def peak_bytes(tx: int, rx: int) -> int:
    solve(generate(1, tx, rx), method="mm", engine="torch")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def log(args: argparse.Namespace) -> None:
    problem, plain, logged = generate(args.links or 4096, seed=7103), [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(args.repeats):
            plain.append(timed(problem)[1])
            logged.append(timed(problem, logdir=folder)[1])
    print(f"{len(problem):,} links: {median(plain):.3f} ms a link, and {median(logged):.3f} with a log")
    print(f"The log adds {median(b / a for a, b in zip(plain, logged, strict=True)) - 1:.1%}")


def main() -> None:
    jobs = {"gain": gain, "memory": memory, "log": log}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--cases", nargs="+", default=[*CASES], help=f"{', '.join(CASES)}, or problem files")
    parser.add_argument("--runs", nargs="+", default=[*RUNS], choices=RUNS, metavar="RUN")
    parser.add_argument("--links", type=int)
    parser.add_argument("--repeats", type=int, default=15, help="pairs of runs for log; the median counts")
    args = parser.parse_args()
    torch.set_num_threads(1)
    jobs[args.job](args)


if __name__ == "__main__":
    main()
