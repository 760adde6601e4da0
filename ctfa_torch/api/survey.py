"""`survey`: where to measure a rig's channel."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core import checks
from ..core.problem import Problem, panel_limits
from ..core.settings import Settings
from ..core.torch_state import plain_torch
from ..estimation.beams import AMBIGUOUS, peak_sidelobe
from ..estimation.measurements import LEAST_POINTS, SIDES
from ..estimation.rig import bare_problem
from ..estimation.survey import short_route, spread, travel_times
from ..io.atomic import PathLike
from ..io.measurements.blank import check_blank, write_blank
from ..io.measurements.keywords import problem_keywords
from ..io.tables.units import check_lengths
from ..model.errors import InputError

MAX_POINTS = 4096
_NOT_OF_A_PANEL = ("users", "user_weights", "names", "snr_db")


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """M pairs of positions at which to measure, in the order to visit them. It prints as a short report.

    Attributes:
        probe_tx, probe_rx: In m from the region's corner, (M, 2).
        sidelobe_db: The highest correlation, over these points, of two paths in different beams.
        travel_time: In s, with both ends moving at once at their top speeds.
    """

    probe_tx: Tensor
    probe_rx: Tensor
    sidelobe_db: float
    travel_time: float

    def __len__(self) -> int:
        return len(self.probe_tx)

    def __repr__(self) -> str:
        lobe = f"highest sidelobe {self.sidelobe_db:.1f} dB"
        return f"{len(self):,} points, {lobe}, {self.travel_time:,.0f} s of travel"


@plain_torch()
def survey(
    points: int | None = None,
    *,
    out: PathLike | None = None,
    seed: int = 0,
    trust_units: bool = False,
    **limits: Any,
) -> Survey:
    """Choose the positions of one antenna at each end from which `estimate` best finds the paths.

    Args:
        points: By default 32 for each axis that moves, and at least 4 for each wavelength along them.
        out: A CSV file to write, with empty columns for the response.
        limits: The panels, as for `load`: `frequency`, `region_tx`, `max_speed_rx` and so on. Along an axis
            that cannot move, the points visit the start positions of the antennas, of which there is one
            unless `tx`, `rx` or the starts are given.
    """
    values = {"start_tx": 1, "start_rx": 1} | problem_keywords(limits)
    if not trust_units:
        check_lengths(values)
    rig = bare_problem(**{name: value for name, value in values.items() if name not in _NOT_OF_A_PANEL})
    panels = [panel_limits(rig, side).panel(1) for side in SIDES]
    lengths = [
        length * free for panel in panels for length, free in zip(panel.region, panel.free, strict=True)
    ]
    aperture = [length / rig.wavelength for length in lengths]
    if not any(aperture):
        raise InputError(
            "Neither end can move, so there is nothing to survey. Give one a region and a speed."
        )
    if points is None:
        points = min(max(32 * int(np.count_nonzero(aperture)), math.ceil(4 * sum(aperture))), MAX_POINTS)
    if (points := checks.count("points", points, MAX_POINTS)) < LEAST_POINTS:
        raise InputError(f"points is {points}; an estimate needs at least {LEAST_POINTS}.")
    if out is not None:
        check_blank(out)

    probes = spread(points, aperture, Settings(seed=seed).seed)
    sidelobe = peak_sidelobe(probes, aperture)
    if sidelobe > AMBIGUOUS:
        warnings.warn(f"{points} points are too few to tell these panels' directions apart.", stacklevel=3)
    probes = torch.where(torch.tensor(lengths) > 0, probes * rig.wavelength, _standing(rig, points))
    probes = (probes * 1e6 + 1e-6).floor() / 1e6  # whole µm, as in the table, and never past an edge
    times = travel_times(probes, [panel.speed for panel in panels])
    route = short_route(times, int(probes.sum(1).argmin()))
    probes = probes[route]
    if out is not None:
        write_blank(out, probes.numpy(), rig.wavelength)
    travel = float(times[route[:-1], route[1:]].sum())
    return Survey(probes[:, :2], probes[:, 2:], 10 * math.log10(max(sidelobe, 1e-10)), travel)


def _standing(rig: Problem, points: int) -> Tensor:
    """Every pair of a transmit and a receive start position in turn, (M, 4)."""
    turn = torch.arange(points)
    return torch.cat(
        [rig.start_tx[0, turn % rig.n_tx], rig.start_rx[0, turn // rig.n_tx % rig.n_rx]], 1
    ).cpu()
