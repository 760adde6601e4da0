"""The closed loop: what it keeps of the gain, and how long a step takes.

python benchmarks/control.py gain       each case of docs/control.md
python benchmarks/control.py speed      steps of one 2×2 link, on one core
python benchmarks/control.py hour       the same over an hour of simulated time
python benchmarks/control.py picture    docs/images/loop.png

Set OMP_NUM_THREADS=1 for the timings, which also holds NumPy to one core.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ctfa_torch import Controller, Problem, channel, generate, load, simulate
from ctfa_torch.study.statistics import gain

ROOT = Path(__file__).parents[1]
STALE = {"angle_error": 5, "gain_error": 0.5, "doppler_error": 0.1}
BLIND = {"blind": True}
PHASE = {"common_phase": True}


def lasting(seconds: float) -> dict[str, Any]:
    return {"duration": seconds, "steps": round(20 * seconds)}


def cases(links: int) -> dict[str, tuple[Problem, dict[str, Any]]]:
    drawn, longer = (generate(links, seed=1, **lasting(seconds)) for seconds in (20, 30))
    street = load(ROOT / "data" / "street-canyon-7.5ghz.csv", frequency=7.5e9, **lasting(30))
    return {
        "stale estimate": (drawn, STALE),
        "stale estimate, common phase": (drawn, STALE | PHASE),
        "stale estimate, three users": (
            generate(links, 4, 1, users=3, max_speed_rx=0, seed=1, **lasting(20)),
            STALE,
        ),
        "blind": (longer, BLIND),
        "blind, common phase": (longer, BLIND | PHASE),
        "blind, with drift": (longer, BLIND | {"doppler_error": 0.1}),
        "blind, street": (street[:: max(1, len(street) // links)], BLIND),
    }


def gains(links: int) -> None:
    print("| Case | Closed loop (%) | One plan (%) |\n|---|---|---|")
    for name, (problem, options) in cases(links).items():
        found = simulate(problem, seed=1, **options)
        loop, once, known = (
            (each.throughput - each.fixed_throughput).numpy()
            for each in (found.loop, found.one_plan, found.known)
        )
        shares = (
            f"{100 + share.value:.0f} ± {share.margin:.0f}"
            for share in (gain(loop, known), gain(once, known))
        )
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


def step_times(seed: int, seconds: float, options: dict[str, Any]) -> np.ndarray:
    """Of each step of one link, in ms. The true paths drift, unless the controller is blind."""
    random, belief = np.random.default_rng(seed), generate(1, seed=seed, **lasting(seconds))
    wrong = {
        name: getattr(belief, name) + np.radians(5) * torch.from_numpy(random.normal(size=5))
        for name in ("theta_t", "phi_t", "theta_r", "phi_r")
    }
    truth = belief.replace(**wrong, doppler=options.get("doppler_error", 0) * random.normal(size=(1, 5)))
    assert truth.doppler is not None
    controller, measured, times = Controller(belief, **options), None, []
    while not controller.done:
        began = time.perf_counter()
        move = controller.step(measured)
        times.append(1e3 * (time.perf_counter() - began))
        now = truth.replace(
            path_response=truth.path_response * torch.exp(2j * torch.pi * truth.doppler * move.times[0])
        )
        matrix = channel(now, move.position_tx, move.position_rx)[:, 1:].numpy()
        measured = matrix + random.normal(size=(*matrix.shape, 2)) @ [1, 1j] * 0.1 / 2**0.5
    return np.array(times)


def show(name: str, times: np.ndarray) -> None:
    median, high = np.percentile(times, [50, 99])
    print(
        f"{name}: median {median:.2f} ms, 99th percentile {high:.2f} ms, longest {times.max():.2f} ms",
        flush=True,
    )


def speed(links: int) -> None:
    for name, options in {"stale estimate": STALE, "common phase": STALE | PHASE, "blind": BLIND}.items():
        show(name, np.concatenate([step_times(seed, 30, options) for seed in range(links // 2)]))


def hour(_: int) -> None:
    for number, times in enumerate(np.split(step_times(0, 3600, STALE), 6)):
        show(f"minutes {10 * number} to {10 * number + 10}", times)


def picture(links: int) -> None:
    found = simulate(generate(links, seed=1, **lasting(20)), seed=1, **STALE)
    found.plot(ROOT / "docs" / "images" / "loop.png")


if __name__ == "__main__":
    parts = {"gain": gains, "speed": speed, "hour": hour, "picture": picture}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--links", type=int, default=32)
    args = parser.parse_args()
    torch.set_num_threads(1)
    parts[args.part](args.links)
