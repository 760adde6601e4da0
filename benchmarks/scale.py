"""Measure large runs of `ctfa solve`, each as a whole process.

python benchmarks/scale.py size       peak memory and time of 20,000 and 200,000 links
python benchmarks/scale.py workers    one Ray worker against two
python benchmarks/scale.py kills      SIGKILL at random moments, against an uninterrupted run
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def command(folder: Path, links: int, flags: list[str]) -> list[str]:
    return [sys.executable, "-m", "ctfa_torch", "solve", "--links", str(links), "--out", f"{folder}/", *flags]


def run(folder: Path, links: int, flags: list[str]) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak resident MB of the process."""
    began = time.perf_counter()
    process = subprocess.Popen(command(folder, links, flags), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"ctfa solve failed: {process.args!r}")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def size(scratch: Path, args: argparse.Namespace, flags: list[str]) -> None:
    results = []
    for links in (args.links or 200_000) // 10, args.links or 200_000:
        results.append(run(scratch / str(links), links, flags))
        print("{:>9,} links: {:7.1f} s, {:7.1f} s of CPU, {:5.0f} MB".format(links, *results[-1]), flush=True)
    ratios = (large / small for small, large in zip(*results, strict=True))
    print("ten times the links: {:.2f} times the time, {:.2f} the CPU, {:.2f} the memory".format(*ratios))


def workers(scratch: Path, args: argparse.Namespace, flags: list[str]) -> None:
    seconds, links = [], args.links or 100_000
    for count in 1, 2:
        seconds.append(run(scratch / str(count), links, [*flags, "--workers", str(count)])[0])
        print(f"{links:,} links, --workers {count}: {seconds[-1]:.1f} s with Ray's start", flush=True)
    print(f"two workers are {seconds[0] / seconds[1]:.2f} times as fast as one")
    compare(scratch / "1", scratch / "2")


def kills(scratch: Path, args: argparse.Namespace, flags: list[str]) -> None:
    links, flags, moments = args.links or 8_000, ["--shard-size", "100", *flags], random.Random(args.seed)
    whole = run(scratch / "whole", links, flags)[0]
    start_up = run(scratch / "whole", links, flags)[0]  # a rerun has nothing to solve
    killed = 0
    while True:
        process = subprocess.Popen(command(scratch / "killed", links, flags), stdout=subprocess.DEVNULL)
        try:
            process.wait(moments.uniform(0.7 * start_up, start_up + (whole - start_up) / 5 + 0.1 * killed))
            break
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            killed += 1
    print(f"{links:,} links finished with exit code {process.returncode} after {killed} kills")
    compare(scratch / "whole", scratch / "killed")


def compare(first: Path, second: Path) -> None:
    import numpy as np

    names = {path.name for path in first.iterdir()}
    if names != {path.name for path in second.iterdir()}:
        sys.exit("the folders hold different files")
    for name in sorted(name for name in names if name.endswith(".npz")):
        with np.load(first / name) as one, np.load(second / name) as other:
            for key in set(one) - {"seconds"}:
                np.testing.assert_array_equal(one[key], other[key], err_msg=f"{name}: {key}")
    print("the two results are equal, bit for bit")


def main() -> None:
    measures = {measure.__name__: measure for measure in (size, workers, kills)}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Other flags, such as --summary-only, go to `ctfa solve`.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--links", type=int, help="of the largest run")
    parser.add_argument("--seed", type=int, default=0, help="of the moments of the kills")
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(scratch, "warm-up"), 256, flags)  # compiles the kernel, if it is not in the cache
        measures[args.measure](Path(scratch), args, flags)


if __name__ == "__main__":
    main()
