"""`fast` beyond the paper's model. Run it on one core: taskset -c 0 python benchmarks/systems.py ...

peer FILE ... --peer SCRIPT    the whole command on 1,024 copies of each file's links, beside another solver
subcarriers                    time against the number of subcarriers
static                         the best layout of 16 antennas for 4 users of 4

The peer is called as `SCRIPT PROBLEM RESULT --links N`, and prints its seconds for each link first.
Its RESULT is an .npz file with each link's `throughput`.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ctfa_torch import Problem, generate, load, save, solve, verify

LINKS = 1024


def seconds_a_link(problem: Problem, **options: str) -> float:
    solve(problem[0], engine="kernel", **options)  # compiles
    return min(solve(problem, **options).seconds for _ in range(3)) / len(problem)


def peer(args: argparse.Namespace) -> None:
    print(f"{'':16}{'ms a link':>10}{'peer, s':>9}{'times its speed':>17}{'throughput':>12}")
    for path in args.files:
        problem = load(path)
        planned = solve(problem, engine="kernel").throughput.numpy()  # compiles
        with tempfile.TemporaryDirectory() as folder:
            many, out = Path(folder, "many.npz"), Path(folder, "result.npz")
            save(problem[[link % len(problem) for link in range(LINKS)]], many)
            ours, began = (
                [sys.executable, "-m", "ctfa_torch", "solve", many, "--out", out],
                time.perf_counter(),
            )
            subprocess.run(ours, check=True, capture_output=True)
            each = (time.perf_counter() - began) / LINKS
            theirs = [sys.executable, args.peer, path, out, "--links", str(args.peer_links or len(problem))]
            other = float(subprocess.check_output(theirs, text=True).split()[0])
            with np.load(out) as result:
                reached = result["throughput"]
        rise = planned[: len(reached)].mean() / reached.mean() - 1
        print(f"{path.stem:16}{1e3 * each:10.2f}{other:9.2f}{other / each:17,.0f}{rise:+12.1%}", flush=True)


def subcarriers(_: argparse.Namespace) -> None:
    band = {"paths": 8, "delay_spread": 3e-8, "bandwidth": 2e7, "seed": 7201}
    few, many = (seconds_a_link(generate(128, subcarriers=count, **band)) for count in (8, 80))
    print(f"{1e3 * few:.1f} ms a link with 8 subcarriers, {1e3 * many:.1f} with 80: {many / few:.1f} times")


def static(_: argparse.Namespace) -> None:
    regions = {"region_tx": (0.22, 0.22), "region_rx": (0.1, 0.1)}
    problem = generate(32, 16, 4, users=4, paths=10, snr_db=13, seed=7202, **regions)
    each, solution = seconds_a_link(problem, scheme="static"), solve(problem, scheme="static")
    assert verify(problem, solution, free_start=True)
    print(f"{solution.gain:+.1%} over fixed arrays, in {1e3 * each:.0f} ms a link")


def main() -> None:
    jobs = {"peer": peer, "subcarriers": subcarriers, "static": static}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--peer", metavar="SCRIPT")
    parser.add_argument("--peer-links", type=int, help="by default, all of each file's")
    args = parser.parse_args()
    if args.job == "peer" and not (args.files and args.peer):
        parser.error("give problem files and --peer")
    jobs[args.job](args)


if __name__ == "__main__":
    main()
