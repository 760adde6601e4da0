"""Time models that are written in torch: in the kernel, on the torch engine, and on first use.

    taskset -c 0 python benchmarks/own_models.py [WORDS OF A NAME ...]

Both engines solve the same first links, on which their gains are compared. Times are the process's own, so a
busy machine changes them little. First use is tracing, checking and compiling, with the kernel in the cache.
"""

import argparse
import os
import resource
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import torch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.model_kinds import MODELS, Case  # noqa: E402

from ctfa_torch.engines.kernel import cache_folder  # noqa: E402


def seconds_used() -> float:
    """By this process and by the compilers that it has run."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(case: Case, links: int, **settings):
    began = seconds_used()
    solution = case.solve(links, seed=2024, **settings)
    return seconds_used() - began, solution


def gain(solution, links: int) -> float:
    return float((solution.throughput - solution.fixed_throughput)[:links].sum())


def first_use(case: Case) -> float:
    """With a copy of the cache that has every kernel, but no model."""
    usual = cache_folder()
    case._replace(objective=None, channel=None).solve(1, engine="kernel", max_iterations=0)
    if hasattr(case.channel, "panels"):  # which have a kernel of their own
        case.solve(1, engine="kernel", precision="double", max_iterations=0)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(
            usual, folder, ignore=shutil.ignore_patterns("model-*", "*.gpu", ".*"), dirs_exist_ok=True
        )
        os.environ["CTFA_CACHE"] = folder
        try:
            return timed(case, 1, engine="kernel")[0]
        finally:
            os.environ["CTFA_CACHE"] = str(usual)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*")
    parser.add_argument("--links", type=int, default=512, help="for the kernel")
    parser.add_argument("--torch-links", type=int, default=32, help="for the torch engine; 0 leaves it out")
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("error")  # such as that a model could not be traced
    print(
        "| Model | First use, s | Kernel, ms a link | Torch, ms a link | Times as fast | Share of its gain |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for name, case in MODELS.items():
        if args.words and not any(word in name for word in args.words):
            continue
        cells = [f"{first_use(case):.1f}"]
        seconds, found = timed(case, args.links, engine="kernel")
        cells.append(f"{1e3 * seconds / args.links:.1f}")
        if count := args.torch_links:
            slow_seconds, wanted = timed(case, count, engine="torch")
            cells += [
                f"{1e3 * slow_seconds / count:.0f}",
                f"{slow_seconds / count / (seconds / args.links):.0f}",
            ]
            cells.append(f"{gain(found, count) / gain(wanted, count):.1%}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
