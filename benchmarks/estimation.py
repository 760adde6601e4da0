"""How much of the gain of a plan from the true paths a plan from estimated paths keeps.

python benchmarks/estimation.py paper      the paper's 2×2 links, from random points and a survey's
python benchmarks/estimation.py street     the traced street links, likewise
python benchmarks/estimation.py warning    the gain kept, by held-out error
python benchmarks/estimation.py expected   `expected_gain` of estimates, beside what their plans carry
python benchmarks/estimation.py errors     the same for stated errors, which NumPy draws here
python benchmarks/estimation.py room       a stage in rooms with diffuse power, with and without that model
python benchmarks/estimation.py speed      time of a survey and of an estimate

Both plans come from `fast`, and are scored on the true channel. The gain is over fixed antennas. The SNR of
a measurement is over the mean power of the model, so a link in a fade is measured worse than it says.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ctfa_torch import (
    Problem,
    Solution,
    channel,
    estimate,
    expected_gain,
    generate,
    load,
    rates,
    solve,
    survey,
)
from ctfa_torch.model.keys import ANGLES
from ctfa_torch.study.statistics import gain

STREET = Path(__file__).parents[1] / "data" / "street-canyon-7.5ghz.csv"
CASES = (256, 10), (64, 20), (64, 10), (256, 20)  # points, and the SNR of each in dB


def measured(true: Problem, points: int, snr_db: float, surveyed: bool) -> dict[str, Any]:
    """Random points are drawn anew for each link. Both kinds of points get the same noise."""
    random = np.random.default_rng([points, 1])
    noise = random.normal(size=(len(true), points, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / 2)
    tx, rx = random.uniform(0, true.region_side, (2, len(true), points, 2))
    if surveyed:
        chosen = survey(points, wavelength=true.wavelength)
        tx[:], rx[:] = chosen.probe_tx.numpy(), chosen.probe_rx.numpy()
    response = channel(true, tx[:, :, None], rx[:, :, None])[..., 0, 0].numpy() + noise
    return {"probe_tx": tx, "probe_rx": rx, "response": response, "wavelength": true.wavelength}


def gains(true: Problem, planned_from: Problem) -> np.ndarray:
    """Each link's throughput on the true channel, less that of fixed antennas."""
    plan = solve(planned_from)
    rate = rates(true, plan.position_tx.double(), plan.position_rx.double())
    return ((rate - rate[:, :1]).sum(1) * true.step).numpy()


def kept(found: np.ndarray, best: np.ndarray) -> str:
    """In percent, with its 95% confidence interval."""
    change = gain(found, best)
    return f"{100 + change.value:5.1f} ± {change.margin:.1f}"


def table(true: Problem, cases: Any) -> None:
    best = gains(true, true)
    print(f"{len(true)} links; gain kept in %, then mean paths and median held-out error of the survey's")
    print("points  SNR  random       survey       survey - random")
    for points, snr_db in cases:
        fits = [estimate(measured(true, points, snr_db, surveyed)) for surveyed in (False, True)]
        random, surveyed = (gains(true, fit.problem) for fit in fits)
        print(
            f"{points:6} {snr_db:4}  {kept(random, best)}  {kept(surveyed, best)}  "
            f"{gain(best + surveyed - random, best).text('+.1f')}  {fits[1].paths.double().mean():6.1f}  "
            f"{fits[1].held_out_error_db.median():6.1f} dB",
            flush=True,
        )


def warning(true: Problem) -> None:
    best, errors, found = gains(true, true), [], []
    for points, snr_db in (32, 20), (64, 5), (64, 10), (64, 20), (128, 5):
        fit = estimate(measured(true, points, snr_db, surveyed=True))
        errors.append(fit.held_out_error_db.numpy())
        found.append(gains(true, fit.problem))
    error, all_found, all_best = np.concatenate(errors), np.concatenate(found), np.tile(best, len(found))
    for low, high in (-np.inf, -10), (-10, -5), (-5, -2), (-2, np.inf):
        some = (low < error) & (error <= high)
        print(f"{low:4} to {high:4} dB: {some.sum():4} fits keep {kept(all_found[some], all_best[some])}%")


def carried(true: Problem, plan: Solution) -> float:
    """The plans' gain on the true channels."""
    tx, rx = plan.position_tx.double(), plan.position_rx.double()
    fixed = rates(true, tx[:, :1].expand_as(tx), rx[:, :1].expand_as(rx))
    return float(rates(true, tx, rx).sum() / fixed.sum()) - 1


def compare(label: str, plan: Solution, really: float, **errors: float) -> None:
    print(f"{label:28} carried {really:+.1%}; expected {expected_gain(plan, **errors)}", flush=True)


def expected(true: Problem) -> None:
    for points, snr_db in (32, 20), (64, 5), (64, 10), (64, 20):
        plan = solve(estimate(measured(true, points, snr_db, surveyed=True)).problem)
        compare(f"{points} points at {snr_db} dB", plan, carried(true, plan))


def errors(known: Problem) -> None:
    """Each link's plan is scored on 16 true channels."""
    plan, random = solve(known.replace(duration=20, steps=400)), np.random.default_rng(1)
    many = plan[np.arange(len(plan)).repeat(16)]
    seen, shape = many.problem, many.problem.theta_t.shape
    for angle, share, hertz in (1, 0.1, 0.02), (5, 0, 0), (0, 0.5, 0), (0, 0, 0.1), (5, 0.5, 0.1):
        true = seen.replace(
            **{
                name: getattr(seen, name).numpy() + random.normal(0, np.radians(angle), shape)
                for name in ANGLES
            },
            path_response=seen.path_response.numpy() * (1 + share * gaussian(random, shape)),
            doppler=random.normal(0, hertz, shape),
        )
        sizes = {"angle_error": angle, "gain_error": share, "doppler_error": hertz}
        compare(f"{angle}°, {share} and {hertz} Hz", plan, carried(true, many), **sizes)


def room(links: int) -> None:
    """Three paths and 200 weak rays, which have 60% of the power. One antenna is scanned at 15 dB."""
    random, shape = np.random.default_rng(2), (links, 203)
    power = np.r_[[0.4 / 3] * 3, [0.6 / 200] * 200]
    theta, phi = np.arccos(random.uniform(-1, 1, shape)), random.uniform(0, np.pi, shape)
    rig: dict[str, Any] = {"start_tx": 2, "start_rx": [[0, 0]], "max_speed_rx": 0, "region_side": 0.14}
    rig["wavelength"] = 0.04
    true = Problem(theta, phi, theta, phi, np.sqrt(power) * gaussian(random, shape), **rig)
    best = gains(true, true)
    for points in 32, 64, 192:
        tx = random.uniform(0, true.region_side, (links, points, 1, 2))
        reached = tx + random.normal(0, 0.02 * true.wavelength, tx.shape)
        response = channel(true, reached, 0 * tx)[..., 0, 0].numpy()
        response = response + gaussian(random, response.shape) * 10 ** (-15 / 20)
        source = {"probe_tx": tx[:, :, 0], "probe_rx": 0 * tx[:, :, 0], "response": response}
        alone, both = (estimate(source, max_diffuse=most, **rig).problem for most in (0, None))
        label = f"{points} points: paths alone keep {kept(gains(true, alone), best)}%, "
        plan = solve(both)
        compare(label + f"with the field {kept(gains(true, both), best)}%;", plan, carried(true, plan))


def gaussian(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def speed(true: Problem) -> None:
    estimate(measured(true[:2], 64, 20, surveyed=True))  # imports and first calls
    for points, snr_db in CASES[:2]:
        source, began = measured(true, points, snr_db, surveyed=False), time.perf_counter()
        survey(points)
        between = time.perf_counter()
        estimate(source)
        each = (time.perf_counter() - between) / len(true)
        print(f"{points:4} points: survey {between - began:.1f} s, estimate {1000 * each:.0f} ms a link")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("paper", "street", "warning", "expected", "errors", "room", "speed"))
    parser.add_argument("--links", type=int, default=512, help="drawn from the paper's model (512)")
    parser.add_argument("--case", type=int, nargs=2, metavar=("POINTS", "SNR_DB"), help="only this one")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "the fit is too poor|the points cannot tell")
    true = load(STREET, frequency=7.5e9) if args.what == "street" else generate(args.links, seed=2024)
    if args.what in ("paper", "street"):
        table(true, [args.case] if args.case else CASES)
    elif args.what == "room":
        room(args.links)
    else:
        {"warning": warning, "expected": expected, "errors": errors, "speed": speed}[args.what](true)


if __name__ == "__main__":
    main()
