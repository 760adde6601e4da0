"""Which results of earlier releases were wrong, so that a resumed run solves them again.

A release that corrects results adds a line to `CORRECTIONS`. A mere improvement does not.
"""

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from ..core.links import limits_of
from ..core.problem import Problem
from ..core.settings import CHOICES
from ..io.formats.text import counted

_EVERY = CHOICES["scheme"]
_MOVING = tuple(scheme for scheme in _EVERY if scheme != "fixed")
_LAYOUTS = ("static", "dash", "linear-2")  # the baselines that search for one layout


class Correction(NamedTuple):
    release: str  # the first that is right
    subject: str
    schemes: tuple[str, ...]
    touches: Callable[[Problem], bool]  # whether any of these links may have been wrong


def _starts_in_motion(problem: Problem) -> bool:
    return bool(problem.start_velocity_tx.any() or problem.start_velocity_rx.any())


def _has_thin_region(problem: Problem) -> bool:
    """Whether a region that is no rail is under a quarter of a wavelength across, or under the spacing."""
    panels = (panel for panel in limits_of(problem).panels if panel.movable)
    return any(0 < min(panel.region) < max(0.25, panel.min_distance) for panel in panels)


def _has_short_reach(problem: Problem) -> bool:
    """Whether an axis that moves gets less than an eighth of a wavelength from its start."""
    axes = (axis for panel in limits_of(problem).panels for axis in panel.axes)
    return any(0 < axis.reach(problem.duration) < 1 / 8 for axis in axes)


def _has_spanning_row(problem: Problem) -> bool:
    """Whether a panel's antennas start from one edge of the region to the other, or nearly."""
    for panel, start in zip(limits_of(problem).panels, (problem.start_tx, problem.start_rx), strict=False):
        span = (start.amax(-2) - start.amin(-2)) / problem.wavelength
        spare = span.new_tensor(panel.region) - span
        if panel.movable and ((span > 0) & (spare < panel.min_distance / 2 + 1e-4)).any():
            return True
    return False


CORRECTIONS = (
    Correction("0.3.0", "several users", _EVERY, lambda problem: problem.users is not None),
    Correction("0.3.0", "fixed layouts under Doppler", _LAYOUTS, lambda problem: problem.doppler is not None),
    Correction("0.3.0", "thin regions", _MOVING, _has_thin_region),
    Correction("0.3.0", "short reaches", _MOVING, _has_short_reach),
    Correction("0.3.0", "rows that span their region", _MOVING, _has_spanning_row),
    Correction("0.3.0", "links that start in motion", _EVERY, _starts_in_motion),
)


def corrected_since(release: str, scheme: str, links: Callable[[], Problem]) -> list[str]:
    """The subjects of the corrections that outdate what `release` made of some links.

    `links` is called only if there has been a correction to the scheme since.
    """
    later = [c for c in CORRECTIONS if scheme in c.schemes and _numbers(c.release) > _numbers(release)]
    if not later:
        return []
    problem = links()
    return [correction.subject for correction in later if correction.touches(problem)]


def announce(folder: Path, plans: int, subjects: Iterable[str]) -> None:
    """Say how many plans are made again, if any, and why."""
    if plans:
        warnings.warn(
            f"Solving {counted(plans, 'plan')} in {folder} again. An earlier release made them, and its "
            f"results have since been corrected for {', '.join(dict.fromkeys(subjects))}.",
            stacklevel=2,
        )


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]
