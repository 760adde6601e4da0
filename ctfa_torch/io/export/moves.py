"""Plans as one table: a row for each link, tick and antenna."""

import csv
import io
import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from ...core.problem import Problem
from ...core.solution import Solution
from ...model.antennas.gimbals import gimbals_of, rotation_key
from ...model.errors import InputError
from ...model.motion import state_at
from ..atomic import PathLike, atomic_path
from ..formats.text import csv_safe

HEADER = "link,name,time_s,side,antenna,x_m,y_m,vx_m_s,vy_m_s,ax_m_s2,ay_m_s2"
ROTATION_HEADER = "yaw_rad,pitch_rad,yaw_rad_s,pitch_rad_s,yaw_rad_s2,pitch_rad_s2"
MAX_TICKS = 10**8
_TICKS_AT_ONCE = 4096


def write(path: PathLike, links: Iterable[tuple[int, Solution]], rate: float) -> tuple[int, int]:
    """Write numbered links. Returns how many were written, and how many were left out as invalid."""
    written = skipped = 0
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, link in links:
            if not written + skipped:
                file.write(_header(link.problem))
            if link.status[0] == "invalid_input":
                skipped += 1
                continue
            file.writelines(_rows(link, number, rate))
            written += 1
    return written, skipped


def _header(problem: Problem) -> str:
    titles = [HEADER, ROTATION_HEADER] if gimbals_of(vars(problem)) else [HEADER]
    return ",".join([*titles, "user"] if problem.users else titles) + "\n"


def _motion(link: Solution, keys: dict[str, str]) -> Tensor:
    """Of all antennas, (1, N + 1, M, 2), from a key for each end. It is 0 where the result lacks that."""
    ends = (
        getattr(link, key, torch.zeros_like(getattr(link, f"position_{side}"))) for side, key in keys.items()
    )
    return torch.cat([each.flatten(2, -2).cpu().double() for each in ends], 2)


def _rows(link: Solution, number: int, rate: float) -> Iterator[str]:
    """The lines of one link, in blocks, at `rate` ticks a second from time 0 up to the duration.

    Each step is an arc of constant acceleration, so the values between the samples are exact.
    """
    problem = link.problem
    if rate * problem.duration > MAX_TICKS:
        raise InputError(f"rate is {rate:g} Hz; give a rate up to {MAX_TICKS / problem.duration:g} Hz.")
    ticks = math.floor(rate * problem.duration + 1e-9) + 1
    sides, states = ("tx", "rx"), ("position", "velocity")
    motions = [[_motion(link, {side: f"{state}_{side}" for side in sides}) for state in states]]
    if gimbals_of(vars(problem)):
        motions.append(
            [_motion(link, {side: rotation_key(state, side) for side in sides}) for state in states]
        )
    numbers = ",".join(["%.10g"] * 6 * len(motions))
    # Each antenna's cells before the numbers, and after them.
    antennas = [(f"tx,{n}", "," if problem.users else "") for n in range(problem.n_tx)]
    for user in [f",{user}" for user in range(problem.users)] if problem.users else [""]:
        antennas += [(f"rx,{n}", user) for n in range(problem.n_rx)]
    head = _cells(str(number), csv_safe(problem.names[0]) if problem.names else "")
    for first in range(0, ticks, _TICKS_AT_ONCE):
        times = torch.arange(first, min(first + _TICKS_AT_ONCE, ticks), dtype=torch.float64) / rate
        columns = [each for q, v in motions for each in state_at(q, v, problem.step, times)]
        table = torch.cat(columns, -1)[0] + 0.0  # no "-0"
        yield "".join(
            f"{head},{time:.12g},{antenna},{numbers % tuple(values)}{user}\n"
            for time, state in zip(times.tolist(), table.tolist(), strict=True)
            for (antenna, user), values in zip(antennas, state, strict=True)
        )


def _cells(*values: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(values)
    return line.getvalue().removesuffix("\r\n")
