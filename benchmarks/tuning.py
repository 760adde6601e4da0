"""What each tuned constant of `fast` is worth: the change in gain and in time when it alone is changed.

    taskset -c 0 python benchmarks/tuning.py [NAME ...]

Numbers are halved and raised by half. Changes of gain are in percent of the gain, as the mean over the
kinds of link and for the worst kind. The row `seed` changes only the random numbers, and so shows the noise.
"""

import argparse
import gc
import time
import warnings
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from functools import _lru_cache_wrapper
from typing import Any
from unittest.mock import patch

import numpy as np

from ctfa_torch import generate, solve
from ctfa_torch.solvers import tuning

KINDS = {
    "2×2": (256, {}),
    "4×4": (96, {"tx": 4, "rx": 4}),
    "6×2, many paths": (48, {"tx": 6, "paths": 12}),
    "faint 1×4": (128, {"tx": 1, "rx": 4, "snr_db": -10}),
    "heavy motor": (128, {"tx": 3, "max_speed": 0.05, "max_acceleration": 0.03, "duration": 3, "steps": 60}),
    "slow motor": (128, {"max_speed": 0.002}),
    "long reach": (128, {"region_side": 0.32, "max_speed": 0.1}),
    "rail": (128, {"tx": 3, "region_tx": (0.3, 0), "max_speed_tx": 0.05}),
    "thin region": (64, {"region_tx": (0.4, 0.002), "max_speed_rx": 0}),
    "tiny reach": (64, {"max_speed": 4e-4}),
    "spanning row": (64, {"tx": 4, "region_tx": (0.06, 0.015), "max_speed_rx": 0}),
    "costly motion": (128, {"motion_cost": 150}),
    "Doppler": (24, {"max_doppler": 0.3, "duration": 10}),
    "Doppler, users": (12, {"tx": 3, "rx": 1, "users": 2, "max_doppler": 0.2}),
}
NOT_IN_FAST = ("BEST", "BEST_DOPPLER", "LAYOUTS", "LAYOUT_TIMES", "POLISH_TIMES")


def variants(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """`value` with one number changed, for each number in it."""
    if is_dataclass(value):
        for field in fields(value):
            for label, changed in variants(getattr(value, field.name), f"{name}.{field.name}"):
                yield label, replace(value, **{field.name: changed})
        return
    for changed in {type(value)(value * factor) for factor in (0.5, 1.5)} - {value, 0}:
        yield f"{name} {value:g} → {changed:g}", changed


def measure(start: str, seed: int = 0) -> tuple[np.ndarray, float]:
    for cached in gc.get_objects():
        if type(cached) is _lru_cache_wrapper and cached.__module__.startswith("ctfa_torch.solvers"):
            cached.cache_clear()
    began = time.process_time()
    problems = (generate(links, seed=9000, **options) for links, options in KINDS.values())
    plans = (solve(problem, warm_start=start, engine="kernel", seed=seed) for problem in problems)
    gains = [plan.model.gain(plan.net_throughput, plan.fixed_throughput) for plan in plans]
    return np.array(gains), time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    every = [name for name in vars(tuning) if name.isupper() and name not in NOT_IN_FAST]
    parser.add_argument("names", nargs="*", default=every)
    names = parser.parse_args().names
    warnings.simplefilter("ignore")
    measure("auto")  # compiles

    def row(label: str, start: str, changes: dict[str, Any], seed: int = 0) -> None:
        base, before = measure(start)  # each time, since a machine's speed drifts
        with patch.dict(vars(tuning), changes):
            gains, seconds = measure(start, seed)
        change = 100 * (gains / base - 1)
        worst = f"{change.min():+7.2f} {list(KINDS)[change.argmin()]:16}"
        print(f"{label:38}{change.mean():+7.2f}{worst}{seconds / before - 1:+6.0%}", flush=True)

    print(f"{'':38}{'mean':>7}{'worst':>7}{'':17}{'time':>6}")
    row("seed", "auto", {}, seed=1)
    for name in names:
        for label, changed in variants(getattr(tuning, name), name):
            row(label, "none" if name == "FAST" else "auto", {name: changed})


if __name__ == "__main__":
    main()
