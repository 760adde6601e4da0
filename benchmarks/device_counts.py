"""Count operations and waits for the host on a simulated device. These bound a GPU's time per iteration.

python benchmarks/device_counts.py [--engine kernel] [--antennas N] [--lines K] [METHOD ...]
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.device_runs import EVENTS, borrow_the_cpus_kernel, measure

from ctfa_torch import Settings, generate
from ctfa_torch.runtime import hardware


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["fast", "best", "bcd-mm"])
    parser.add_argument("--engine", choices=["torch", "kernel"], default="torch")
    parser.add_argument("--links", type=int, default=16)
    parser.add_argument("--antennas", type=int, default=2, help="on each side")
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--paths", type=int, default=5)
    parser.add_argument("--lines", type=int, default=0, help="also list the K functions that cause the most")
    args = parser.parse_args()
    problem = generate(args.links, args.antennas, args.antennas, paths=args.paths, steps=args.steps)
    if args.engine == "kernel":
        borrow_the_cpus_kernel()
    for method in args.methods:
        settings = Settings(method=method, engine=args.engine, qcqp="native", max_iterations=2, tolerance=0)
        _, count, iterations = measure(problem, settings=settings)
        inside = {name: sum((events[name] for events in iterations), Counter()) for name in EVENTS}
        print(f"{method}: {count.peak_bytes / args.links / 1e6:.2f} MB a link at the peak", end=" ")
        print(f"(chunks are sized for {hardware.peak_bytes(problem, settings) / 1e6:.2f})")
        for name in EVENTS:
            outside = getattr(count, name) - inside[name]
            for title, events, runs in (
                ("an iteration", inside[name], len(iterations)),
                ("outside", outside, 1),
            ):
                print(f"  {events.total() / runs:8,.0f} {name} {title}")
                for place, number in events.most_common(args.lines):
                    print(f"    {number / runs:10,.0f} {place}")


if __name__ == "__main__":
    main()
