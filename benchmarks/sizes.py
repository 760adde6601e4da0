"""How `fast` scales with steps and antennas, what a first use costs, and where the time goes.

taskset -c 0 python benchmarks/sizes.py
"""

import cProfile
import os
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

from ctfa_torch import Problem, Settings, generate, solve, verify
from ctfa_torch.core.links import Links
from ctfa_torch.engines.compiled import CompiledEngine
from ctfa_torch.io.store.model_file import load_model
from ctfa_torch.learn.propose import Proposer
from ctfa_torch.runtime.resolve import resolve
from ctfa_torch.solvers.schemes import optimise

SIZES = {
    "2×2": (1024, 2, {}),
    "2×2, N = 1,000": (1024, 2, {"steps": 1000}),
    "4×4": (256, 4, {}),
    "8×8, 25 paths": (32, 8, {"paths": 25}),
    "16×16, 64 paths, 6λ": (16, 16, {"paths": 64, "region_side": 0.24}),
}
STAGES = {
    "start": "first_plan",
    "goals": "_best_goals",
    "goals and routes": "best_route",
    "all iterations": "step",
}


def first_use() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, flags in (
            ("one link, no cache", ""),
            ("one link, compiling", "--engine kernel"),
            ("one link, cached", ""),
        ):
            words = [sys.executable, "-m", "ctfa_torch", "solve", "--links", "1", *flags.split()]
            began, environment = time.perf_counter(), os.environ | {"CTFA_CACHE": folder}
            subprocess.run(
                [*words, "--out", f"{folder}/r.npz"], env=environment, check=True, capture_output=True
            )
            print(f"{name:24}{time.perf_counter() - began:8.2f} s as a whole command")


def scaling() -> None:
    for name, (links, antennas, more) in SIZES.items():
        problem = generate(links, antennas, antennas, seed=2026, **more)
        solve(problem[0], engine="kernel")
        alone = statistics.median(solve(problem[link]).seconds for link in range(9))
        solution = solve(problem)
        assert verify(problem[:32], solution[:32], continuous=True)
        times = f"{1e3 * solution.seconds / links:8.2f} ms a link, {1e3 * alone:.1f} ms for one alone"
        print(f"{name:24}{times}, gain {solution.gain:+.1%}, start {solution.warm_start}")
    solution = solve(generate(256, seed=2026), engine="torch")
    print(f"{'2×2, torch engine':24}{1e3 * solution.seconds / 256:8.2f} ms a link")


def profile(problem: Problem) -> None:
    engine, profiler = CompiledEngine(Links.of(problem)), cProfile.Profile()
    settings = resolve(problem, Settings())
    guide = partial(Proposer, network=load_model("learned").network, settings=settings)
    profiler.runcall(optimise, engine, settings, guide, lambda now: False)
    stats = pstats.Stats(profiler).get_stats_profile()
    print("A default 2×2 solve:")
    for name, function in STAGES.items():
        print(f"{name:24}{stats.func_profiles[function].cumtime / stats.total_tt:8.0%} of the time")
    calls = pstats.Stats(profiler).stats.items()
    inside = sum(own for (file, *_), (_, _, own, *_) in calls if file.endswith("cpu_kernel.py"))
    print(f"{'inside the kernel':24}{inside / stats.total_tt:8.0%}")


if __name__ == "__main__":
    first_use()
    scaling()
    profile(generate(512, seed=2026))
