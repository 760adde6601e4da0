"""`fast` beyond the paper's model. Run it on one core: taskset -c 0 python benchmarks/systems.py ...

peer FILE ... --peer SCRIPT    the whole command on 1,024 copies of each file's links, beside another solver
uplink                         the whole command on 1,024 uplinks, beside IPOPT on the first 32
rotating                       the same, with antennas that turn as well as move
objectives                     the time of each objective, and the share of the gain of `best` that it wins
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


def command_seconds(problem: Problem) -> float:
    """For each link, of the whole default command. The kernel must be compiled."""
    with tempfile.TemporaryDirectory() as folder:
        save(problem, path := Path(folder, "problem.npz"))
        words = [sys.executable, "-m", "ctfa_torch", "solve", path, "--out", Path(folder, "result.npz")]
        began = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True)
        return (time.perf_counter() - began) / len(problem)


def peer(args: argparse.Namespace) -> None:
    print(f"{'':16}{'ms a link':>10}{'peer, s':>9}{'times its speed':>17}{'throughput':>12}")
    for path in args.files:
        problem = load(path)
        planned = solve(problem, engine="kernel").throughput.numpy()  # compiles
        each = command_seconds(problem[[link % len(problem) for link in range(LINKS)]])
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "result.npz")
            theirs = [sys.executable, args.peer, path, out, "--links", str(args.peer_links or len(problem))]
            other = float(subprocess.check_output(theirs, text=True).split()[0])
            with np.load(out) as result:
                reached = result["throughput"]
        rise = planned[: len(reached)].mean() / reached.mean() - 1
        print(f"{path.stem:16}{1e3 * each:10.2f}{other:9.2f}{other / each:17,.0f}{rise:+12.1%}", flush=True)


def uplink(args: argparse.Namespace) -> None:
    from ipopt import uplink_links  # only the jobs with IPOPT need CasADi

    beside_ipopt(uplink_links(LINKS, seed=7203), args)


def rotating(args: argparse.Namespace) -> None:
    from ipopt import rotating_links

    beside_ipopt(rotating_links(LINKS, seed=7205), args)


def beside_ipopt(problem: Problem, args: argparse.Namespace) -> None:
    from ipopt import UplinkIpopt

    few = problem[: args.peer_links or 32]
    planned, each = solve(few, engine="kernel").throughput.numpy(), command_seconds(problem)
    other, reached, seconds = UplinkIpopt(few), [], []
    for link in range(len(few)):
        began = time.perf_counter()
        reached.append(other.solve(link))
        seconds.append(time.perf_counter() - began)
    mean, median, rise = np.mean(seconds), np.median(seconds), planned.mean() / np.mean(reached) - 1
    print(f"IPOPT: {1e3 * mean:.0f} ms a link, median {1e3 * median:.0f}. fast carries {rise:+.1%}.")
    for name, taken in ("whole command", each), ("without start-up", seconds_a_link(problem)):
        ratios = f"{mean / taken:,.0f} times its speed, {median / taken:,.0f} by the median"
        print(f"fast, {name}: {1e3 * taken:.2f} ms a link, {ratios}")


def objectives(_: argparse.Namespace) -> None:
    cases = {
        "rate": {"users": 4},
        "zero-forcing": {"users": 4},
        "uplink": {"users": 4},
        "max-min": {"users": 3},
        "min-power": {"users": 3, "sinr_target_db": 10},
        "secrecy": {"users": 4, "eavesdroppers": 2},
    }
    print(f"{'':14}{'ms a link':>10}{'share of the gain':>19}")
    for name, keys in cases.items():
        problem = generate(256, 4, 1, objective=name, max_speed_rx=0, steps=50, seed=7204, **keys)
        each, fast, best = seconds_a_link(problem), solve(problem[:64]), solve(problem[:64], method="best")
        print(f"{name:14}{1e3 * each:10.2f}{fast.gain / best.gain:19.1%}", flush=True)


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
    jobs = {job.__name__: job for job in (peer, uplink, rotating, objectives, subcarriers, static)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--peer", metavar="SCRIPT")
    parser.add_argument("--peer-links", type=int, help="by default, all of each file's, or 32 uplinks")
    args = parser.parse_args()
    if args.job == "peer" and not (args.files and args.peer):
        parser.error("give problem files and --peer")
    jobs[args.job](args)


if __name__ == "__main__":
    main()
