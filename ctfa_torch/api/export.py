"""`export`: a plan as files for a motor controller."""

from dataclasses import replace
from importlib import import_module
from numbers import Integral
from typing import Any

from ..core.solution import Solution
from ..core.torch_state import plain_torch
from ..io.atomic import PathLike
from ..io.export import moves
from ..io.export.folder import atomic_folder
from ..io.export.left_out import warn_of_extra_panels
from ..io.export.options import DEFAULT_RATE, ExportOptions
from ..io.export.tracks import Program, program
from ..model.errors import InputError
from ..model.panel import TOLERANCE
from .verify import verify


@plain_torch()
def export(
    solution: Solution,
    out: PathLike,
    *,
    format: str = "csv",
    link: int | None = None,
    rate: float | None = None,
    chord_error: float | None = None,
    lead_in: float | None = None,
    origin_tx: Any = None,
    origin_rx: Any = None,
    axes_tx: str | None = None,
    axes_rx: str | None = None,
) -> None:
    """Write the antennas' motion, whole or not at all. docs/export.md describes the controllers' formats.

    Args:
        out: A file for `csv`, and a folder for the other formats.
        format: `csv`, or for a controller `pvt`, `pvt-panel`, `gcode` (GRBL), `linuxcnc` or `ros`.
        link: Counted from 0. Without it, `csv` writes every link that has a plan.
        rate: Ticks a second of `csv`; 100 by default.
        chord_error: How far G-code may stray from the plan, in m; 1e-5 by default.
        lead_in: Seconds in which `ros` moves the stages to their starts. By default, enough from
            anywhere in the region.
        origin_tx, origin_rx: The machine's readings in m when an antenna is at the panel's corner, in
            the order of the panel's x and y: (2,), or (antennas, 2) with the users' antennas in turn.
        axes_tx, axes_rx: The machine directions in which the panel's x and y run; `X+,Y+` by default.

    Raises:
        InputError: If a controller's plan does not start and end at rest, or breaks a limit at any time.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"Cannot export a {type(solution).__name__}; give a Solution, then the path.")
    machine = {"origin_tx": origin_tx, "origin_rx": origin_rx, "axes_tx": axes_tx, "axes_rx": axes_rx}
    options = ExportOptions(format=format, rate=rate, chord_error=chord_error, lead_in=lead_in, **machine)
    warn_of_extra_panels(solution)
    if link is None and format == "csv":
        moves.write(out, ((n, solution[n]) for n in range(len(solution))), rate or DEFAULT_RATE)
        return
    link = only_link(len(solution)) if link is None else link
    if not (isinstance(link, Integral) and 0 <= link < len(solution)):
        raise InputError(f"link is {link!r}, but the solution holds links 0 to {len(solution) - 1}.")
    if solution.status[link] == "invalid_input":
        raise InputError(f"Link {link} has no plan: its status is invalid_input. Choose another link.")
    if format == "csv":
        moves.write(out, [(link, solution[link])], rate or DEFAULT_RATE)
    else:
        write_for_controller(solution[link], link, out, options)


def only_link(links: int) -> int:
    """The number of the link to export when none is named."""
    if links > 1:
        raise InputError(
            f"A controller runs one plan, and there are {links:,} links. Choose one with --link."
        )
    return 0


def write_for_controller(
    link: Solution, number: int, out: PathLike, options: ExportOptions
) -> tuple[Program, list[str]]:
    """Write a solution of one link, which is link `number` of its result. Also gives advice on running it."""
    _check_runnable(link, number)
    written = program(link, number, options)
    writer = import_module(f"..io.export.{options.format.replace('-', '_')}", __package__)
    with atomic_folder(out, writer.FILES) as folder:
        advice = writer.write(folder, written, options)
    return written, advice


def _check_runnable(link: Solution, number: int) -> None:
    at_rest = link.problem.replace(start_velocity_tx=None, start_velocity_rx=None)
    stopping = replace(link, settings=replace(link.settings, end_at_rest=True))
    excess = verify(at_rest, stopping, continuous=True).excess
    # A plan may start anywhere, as that of the scheme `static` does: its files say where.
    broken = [
        name
        for name, value in excess.items()
        if name.startswith(("tx ", "rx ")) and not name.endswith("start") and not value <= TOLERANCE
    ]
    faults, remedies = [], []
    if any(name.endswith("start velocity") for name in broken):
        faults.append("starts in motion")
        remedies.append("without start velocities")
    if any(name.endswith("end at rest") for name in broken):
        faults.append("ends in motion")
        remedies.append("with --end-at-rest")
    if limits := [name for name in broken if not name.endswith(("start velocity", "end at rest"))]:
        faults.append(f"breaks a limit at or between its samples ({', '.join(limits)})")
        remedies.append("with --method fast or best, which keep the limits at every instant")
    if faults:
        raise InputError(
            f"A controller cannot run the plan of link {number}: it {' and '.join(faults)}. "
            f"Solve again {' and '.join(remedies)}."
        )
