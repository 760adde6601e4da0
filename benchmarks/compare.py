"""Throughput against time per link, for every method and peer, on the same fresh links and cores.

    taskset -c 0 python benchmarks/compare.py --antennas 2 --out compare.png
    python benchmarks/compare.py --device cuda

Our methods are timed as whole `ctfa solve` commands, from start-up to the written file, with the
kernel already compiled. The peers are timed without start-up or model building. Slow methods get the
first few links only, so throughput is given relative to `best` on the very links that each solved.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ipopt import Ipopt
from matplotlib.figure import Figure
from plain_cvxpy import solve_link

from ctfa_torch import generate, load_summary, solve
from ctfa_torch.report import style

PLAIN = "plain CVXPY BCD-MM"


class Run(NamedTuple):
    name: str
    throughput: np.ndarray  # bit/Hz of the first links
    seconds: float  # for each link, on average
    gigabytes: float = np.nan
    each: np.ndarray | None = None  # the seconds of each link, where they are solved one at a time


def command(name: str, links: int, flags: str, args: argparse.Namespace) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.npz"
        shape = f"--links {links} --tx {args.antennas} --rx {args.antennas} --seed {args.seed}"
        words = [
            sys.executable,
            "-m",
            "ctfa_torch",
            "solve",
            *f"{shape} --device {args.device} {flags}".split(),
        ]
        began = time.perf_counter()
        process = subprocess.Popen(
            [*words, "--out", out], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"This failed: {' '.join(words)}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(name, load_summary(out).throughput, seconds / links, peak / 1e9)


def peer(name: str, links: int, solve_one: Callable[[int], float]) -> Run:
    throughput, seconds = np.empty(links), np.empty(links)
    for link in range(links):
        began = time.perf_counter()
        throughput[link] = solve_one(link)
        seconds[link] = time.perf_counter() - began
    return Run(name, throughput, seconds.mean(), each=seconds)


def runs(args: argparse.Namespace) -> Iterator[Run]:
    links = args.links or 32768 // args.antennas**2
    few = generate(args.peer_links, args.antennas, args.antennas, seed=args.seed)
    solve(few[0], method="best", device=args.device)  # compiles the kernel, where there is one
    yield command("best", max(links // 16, len(few)), "--method best", args)
    yield command("fast", links, "--method fast", args)
    yield command("fast, unlearned", links, "--method fast --warm-start none", args)
    yield command("network alone", links, "--warm-start learned --max-iterations 0", args)
    yield command("fixed antennas", links, "--scheme fixed", args)
    if args.bcd_iterations:
        flags = f"--method bcd-mm --qcqp native --warm-start none --max-iterations {args.bcd_iterations}"
        yield command("bcd-mm", max(links // 64, 1), flags, args)
        solve_link(few, 0, 1, 1, 0)
        yield peer(PLAIN, 2, lambda link: solve_link(few, link, args.bcd_iterations, 3, 1e-5))
    # Last, because a command's peak memory counts this process's, which IPOPT's model swells.
    yield peer("IPOPT", len(few), Ipopt(few).solve)


def print_ratios(results: list[Run]) -> None:
    *others, ipopt = results
    assert ipopt.each is not None
    mean, median = ipopt.each.mean(), np.median(ipopt.each)
    error = ipopt.each.std(ddof=1) / np.sqrt(len(ipopt.each)) / mean
    print(
        f"\nIPOPT takes {mean:.3f} s a link on average (standard error {error:.0%}); median {median:.3f} s."
    )
    print(f"{'':20}{'times its speed: by mean':>25}{'by median':>11}{'throughput':>12}")
    for run in others:
        shared = min(len(run.throughput), len(ipopt.throughput))
        rise = run.throughput[:shared].mean() / ipopt.throughput[:shared].mean() - 1
        print(f"{run.name:20}{mean / run.seconds:25,.2f}{median / run.seconds:11,.2f}{rise:+12.1%}")


def draw(results: list[Run], shares: list[float], args: argparse.Namespace) -> None:
    with style.styled():
        figure = Figure(figsize=(6.4, 3.8), layout="constrained")
        axes = figure.subplots()
        for index, (run, share) in enumerate(zip(results, shares, strict=True)):
            look = {"color": style.COLOURS[index], "marker": style.MARKERS[index], "markersize": 8}
            axes.plot(1e3 * run.seconds, 100 * share, linestyle="", label=run.name, **look)
        axes.set(xscale="log", xlabel="time per link (ms)", ylabel="throughput (% of best)")
        axes.set_title(f"{args.antennas}×{args.antennas} links on {args.device}")
        figure.legend(loc="outside right center")
        style.save_figure(figure, args.out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--antennas", type=int, default=2, help="on each panel")
    parser.add_argument("--links", type=int, help="for fast; 8,192 at 2×2 and 2,048 at 4×4")
    parser.add_argument("--peer-links", type=int, default=128, help="for IPOPT")
    parser.add_argument("--bcd-iterations", type=int, default=50, help="of both BCD-MMs; 0 leaves them out")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--out", default="compare.png")
    args = parser.parse_args()
    if args.peer_links < 2:
        parser.error(f"--peer-links is {args.peer_links}; a standard error needs at least 2")

    results, shares = [], []
    print(f"{'':20}{'links':>6}{'ms a link':>11}{'% of best':>11}{'peak GB':>9}")
    for run in runs(args):
        results.append(run)
        # Two links say little about a mean, so the plain version is scaled to bcd-mm, which came before.
        like, scale = (results[-2], shares[-1]) if run.name == PLAIN else (results[0], 1.0)
        known = like.throughput[: len(run.throughput)]
        shares.append(scale * run.throughput[: len(known)].mean() / known.mean())
        figures = (
            f"{len(run.throughput):6}{1e3 * run.seconds:11.2f}{100 * shares[-1]:11.2f}{run.gigabytes:9.2f}"
        )
        print(f"{run.name:20}{figures}", flush=True)
    print_ratios(results)
    draw(results, shares, args)


if __name__ == "__main__":
    main()
