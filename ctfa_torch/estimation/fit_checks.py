"""Reasons not to trust a plan from estimated paths, each with its remedy."""

from collections.abc import Iterator

import numpy as np
import torch

from ..core.constants import LIGHT_SPEED
from ..core.problem import Problem, panel_limits
from .aliases import are_on_steps, delay_spread, period_of
from .beams import AMBIGUOUS, peak_sidelobe
from .measurements import ENDS, LEAST_POINTS, SIDES, Measurements

POOR_FIT_DB = -5.0  # of held-out error; benchmarks/estimation.py gives the gain that is kept either side
_LEAST_COVER = 0.7  # of a panel's length
_USUAL_SNR_DB = -15, 60
_LONGEST_ECHO = 1e-6  # s; indoors, none that matters comes later


def doubts(found: Measurements, problem: Problem, paths: np.ndarray, error_db: np.ndarray) -> Iterator[str]:
    """`paths` and `error_db` are the number of paths and the held-out error of each measured link."""
    if (failed := paths == 0).any():
        yield (
            f"nothing is estimated{_for(failed)}, which `solve` will mark invalid_input. "
            f"A link needs a response at {LEAST_POINTS} points."
        )
    if (poor := ~failed & ~(error_db <= POOR_FIT_DB)).any():
        error = f"{error_db[poor].min():.1f} dB" + " or more" * int(poor.sum() > 1)
        yield (
            f"the fit is too poor to plan from{_for(poor)}: the held-out error is {error}, and should be "
            f"under {POOR_FIT_DB:g} dB. Measure more points or average longer. Check the carrier, the "
            "positions' unit, and that the phase does not drift."
        )
    if problem.bandwidth and not found.swept:
        yield "there is a bandwidth, but one frequency gives no delays, so the band is flat. Measure a sweep."
    if found.swept and not failed.all():
        yield from _of_the_sweep(found, problem)
    yield from _of_the_points(found, problem)
    if not failed.all():
        gain_db = 10 * problem.path_response.abs().square().sum(-1).log10().nanmedian()
        snr_db = float(problem.snr_db.median())
        if not _USUAL_SNR_DB[0] < gain_db + snr_db < _USUAL_SNR_DB[1]:
            yield (
                f"the response is about {gain_db:.0f} dB, so snr_db {snr_db:g} gives a received SNR of "
                f"{gain_db + snr_db:.0f} dB. Give --snr-db as transmit power over noise power: "
                f"{10 - gain_db:.0f} would receive 10 dB."
            )


def _of_the_sweep(found: Measurements, problem: Problem) -> Iterator[str]:
    """Held-out points have the same frequencies as the others, so they cannot show a wrong alias."""
    carrier, sweep = LIGHT_SPEED / problem.wavelength, torch.from_numpy(found.offsets(problem.wavelength))
    period, count = period_of(sweep), problem.subcarriers or 1
    planned = (torch.arange(count).double() - (count - 1) / 2) * (problem.bandwidth or 0) / count / carrier
    if count > 1 and (planned[0] < sweep[0] - 1 / period or planned[-1] > sweep[-1] + 1 / period):
        yield "the bandwidth reaches past the sweep, so its edges are extrapolated. Measure the whole band."
    measured = ((planned[:, None] - sweep).abs().amin(1) * period < 1e-3).all()
    if problem.delay is None or measured or are_on_steps(planned, sweep):
        return
    paths = problem.delay.shape[-1]
    spread = delay_spread(problem.delay.reshape(-1, paths), problem.path_response.reshape(-1, paths))
    seconds = period / carrier
    if seconds < 0.99 * _LONGEST_ECHO or (spread > seconds / 4).any():
        what = "subcarriers lie" if count > 1 else "carrier lies"
        yield (
            f"the {what} between measured frequencies, where the channel rests on the delays. Steps of "
            f"{1e-6 / seconds:.3g} MHz cannot tell a delay from its alias {1e9 * seconds:.3g} ns later, so "
            "the paths may be wrong however well they fit. Plan at frequencies that were measured, or sweep "
            "in finer steps."
        )


def _of_the_points(found: Measurements, problem: Problem) -> Iterator[str]:
    """Held-out points lie among the others, so they cannot show what the points as a whole leave open."""
    panels = [panel_limits(problem, side).panel(1) for side in SIDES]
    free = np.concatenate([panel.free for panel in panels])
    span = found.bounds[1] - found.bounds[0]
    for axis in free.nonzero()[0]:
        side, length = list(SIDES)[axis // 2], panels[axis // 2].region[axis % 2]
        if (short := span[:, axis] < _LEAST_COVER * length).any():
            yield (
                f"the {ENDS[side]} was measured over {span[short, axis].max():.3g} m of the {length:g} m "
                f"along {'xy'[axis % 2]}{_for(short)}, so the rest is extrapolated. Measure there too, or "
                f"lower --region-{side}."
            )

    probes = found.centred(problem.wavelength)[1] * free
    ambiguous, known = np.zeros(len(probes), bool), dict[bytes, bool]()
    for row in found.usable:
        points = probes[row, found.measured[row]]
        if (key := points.tobytes()) not in known:  # most batches share their points
            known[key] = peak_sidelobe(torch.from_numpy(points), np.ptp(points, axis=0).tolist()) > AMBIGUOUS
        ambiguous[row] = known[key]
    if ambiguous.any():
        yield (
            f"the points cannot tell some directions apart{_for(ambiguous)}, so the paths may be wrong "
            "between them however well they fit. That comes of too few points, a grid coarser than half a "
            "wavelength, or axes that move in step. Use the points of `ctfa survey`."
        )


def _for(links: np.ndarray) -> str:
    """Words that name the links of a mask, unless there is only one to speak of."""
    if len(links) == 1:
        return ""
    first = ", ".join(map(str, links.nonzero()[0][:5])) + ", …" * int(links.sum() > 5)
    return f" for {links.sum():,} of {len(links):,} links ({first})"
