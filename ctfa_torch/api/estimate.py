"""`estimate`: a rig's measurements in, a problem out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core import checks
from ..core.constants import LIGHT_SPEED
from ..core.problem import Problem, panel_limits
from ..core.settings import Settings
from ..core.torch_state import plain_torch
from ..estimation.fit_checks import doubts
from ..estimation.measurements import LEAST_POINTS, SIDES, Measurements
from ..estimation.path_fit import Budget, Fit, fit_paths
from ..estimation.rig import measured_panel, problem_of
from ..io.formats.text import counted
from ..io.measurements.keywords import problem_keywords
from ..io.measurements.read import read_measurements
from ..io.measurements.rig_values import settled
from ..io.options import ReadOptions
from ..io.read import about
from ..model.errors import InputError
from ..runtime.hardware import choose_device

MAX_PATHS, MAX_DIFFUSE = 128, 512
_USUAL = Budget(paths=32, waves=96)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The paths that explain each of B measured links. It prints as a short report.

    With K users, each is a measured link of its own, and `problem` has B/K links.

    Attributes:
        problem: Ready to solve, with its own uncertainty for `expected_gain`. A link that could not be
            estimated has NaN gains, so `solve` marks it.
        paths: How many were found, (B,); 0 for such a link.
        held_out_error_db: The power of the error in predicting a fifth of the points from the others, over
            that of the response, (B,). It includes the noise. Above −5 dB the fit is too poor to plan from.
        description: How the source was understood.
        diffuse_waves: How many of the paths are no paths of their own, but hold a diffuse field, (B,).
    """

    problem: Problem
    paths: Tensor
    held_out_error_db: Tensor
    description: str
    diffuse_waves: Tensor | None = None

    def __repr__(self) -> str:
        if not (fitted := self.paths > 0).any():
            return f"{self.description}\nno paths"
        paths, error = self.paths[fitted], self.held_out_error_db[fitted]
        fewest, most = int(paths.min()), int(paths.max())
        found = counted(most, "path") if fewest == most else f"{fewest} to {most} paths"
        if self.diffuse_waves is not None and self.diffuse_waves.any():
            found += f", of which {'up to ' if len(paths) > 1 else ''}{self.diffuse_waves.max()} are diffuse"
        fit = f"{found}; held-out error {error.median():.1f} dB"
        if len(error) > 1:
            fit += f" at the median and {error.max():.1f} dB at worst"
        return f"{self.description}\n{fit}"


@plain_torch()
def estimate(
    source: Any,
    *,
    max_paths: int = _USUAL.paths,
    max_diffuse: int | None = None,
    parameter: str | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Callable[[int, int], None] | None = None,
    map: Mapping[str, str] | Sequence[str] | None = None,
    encoding: str | None = None,
    trust_units: bool = False,
    **limits: Any,
) -> Estimate:
    """Find each link's paths and diffuse field from its channel at known positions.

    docs/rig.md describes the sources.

    Args:
        source: The path of a table or of a file of arrays, a data frame, or a dict with `probe_tx` and
            `probe_rx`, (M, 2) or (B, M, 2) in m, and the complex `response`, (B, M).
        max_paths: Distinct paths of a link. The number within that is found from the data.
        max_diffuse: Further paths, which hold the diffuse field. By default it is 96, or 0 if `max_paths` is
            lowered.
        parameter: The S-parameter to take from Touchstone files or a table of several; S21 by default.
        seed: Of the choice of points to hold out.
        progress: Told the finished links and all links.
        map, encoding, trust_units, limits: As for `load`. The limits override those in the source.

    Raises:
        InputError: If the source is damaged or ambiguous, or no link of it can be estimated.

    Warns:
        UserWarning: If a fit is too poor to plan from, or the points cannot vouch for the panels.
    """
    settings, most = Settings(seed=seed, device=device), _budget(max_paths, max_diffuse)
    given = problem_keywords(limits)
    with np.errstate(all="ignore"):
        options = ReadOptions(map=map, encoding=encoding, trust_units=trust_units)
        found = read_measurements(source, options, parameter)
    if not found.measured.any():
        raise InputError(about(source, _why_unmeasured(found)))
    found, values = settled(found, given, trust_units)
    if not found.moved(values["wavelength"]).any():
        raise InputError(about(source, "Neither end moved, so no direction can be found. See `ctfa survey`."))
    for side in SIDES:
        values |= measured_panel(found, side, values)
    # A bad limit must not wait for the fit.
    rig = problem_of(Fit.empty(len(found.probes), 1), found.swept, values)

    where = choose_device(settings.device, torch.device("cpu"))
    band = (rig.bandwidth or 0) * rig.wavelength / LIGHT_SPEED
    fit = fit_paths(
        found, rig.wavelength, most=most, seed=settings.seed, device=where, progress=progress, bandwidth=band
    )
    problem = problem_of(fit, found.swept, values)
    paths, error_db = (fit.gain.abs() > 0).sum(1), 10 * fit.held_out_error.log10()
    for warning in *found.warnings, *doubts(found, problem, paths.numpy(), error_db.numpy()):
        warnings.warn(about(source, warning), stacklevel=3)
    return Estimate(problem, paths, error_db, about(source, _describe(found, problem)), paths - fit.distinct)


def _budget(max_paths: int, max_diffuse: int | None) -> Budget:
    paths = checks.count("max_paths", max_paths, MAX_PATHS)
    if max_diffuse is None:
        return Budget(paths, _USUAL.waves if paths >= _USUAL.paths else 0)
    waves = checks.number("max_diffuse", max_diffuse, zero=True)
    if not waves.is_integer() or waves > MAX_DIFFUSE:
        raise InputError(f"max_diffuse is {waves:g}; give a whole number from 0 to {MAX_DIFFUSE}.")
    return Budget(paths, int(waves))


def _why_unmeasured(found: Measurements) -> str:
    values = found.response[np.isfinite(found.response)]
    if len(values) and not values.any():
        return (
            "Every response is zero, so this direction was not measured. Name the one that was with "
            "--parameter, such as S21 or S12, or its columns with --map."
        )
    return f"No link has a response at {LEAST_POINTS} points, which an estimate needs. Measure more."


def _describe(found: Measurements, problem: Problem) -> str:
    links, points, frequencies = found.response.shape
    sizes = f"{counted(links, 'link')}, {counted(points, 'point')}"
    if found.swept:
        sizes += f", {frequencies:,} frequencies"
    regions = ("{} {:g} × {:g} m".format(side, *panel_limits(problem, side).region) for side in SIDES)
    lengths = f"wavelength {1000 * problem.wavelength:.4g} mm; regions {' and '.join(regions)}"
    return "; ".join([f"{sizes}, {lengths}", *found.notes]) + "."
