"""Any source of channels to a `Problem`."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core import problem as problems
from ..core.problem import Problem
from ..core.solution import Solution
from ..model.errors import InputError
from ..model.keys import ANGLES, KEYS, SHARED, TEXTS
from .formats.text import counted, suggestion
from .home import expand_home
from .limits import unreadable
from .options import ReadOptions
from .overrides import override
from .registry import read_channels
from .store.files import to_problem
from .store.shards import MANIFEST, load_solution
from .tables import units
from .tracers.adjust import adjust
from .tracers.carrier import LIGHT_SPEED
from .tracers.channels import Channels
from .tracers.facing import tell_of_facing

_READER_OPTIONS = tuple(field.name for field in fields(ReadOptions))
_OVERRIDES = ("tx", "rx", *(name for name, key in KEYS.items() if not key.required))


def load(source: Any, **options: Any) -> Problem:
    """Read channels in any supported form, as a problem on the CPU. docs/channels.md describes each.

    Args:
        source: The path of a problem or result file, a path table (.csv, .xlsx), a tracer's output or a
            CDL table, packed or not; a name from `CDL-A` to `CDL-E`; a Sionna RT `Paths`, a DeepMIMO
            data set, a pandas or Polars frame, a dict of arrays, a `Problem` or a `Solution`.
        options: Reader options such as `select`, `strongest`, `noise_dbm`, `users`, `near_field` and
            `motion`; `tx` and `rx`, the numbers of antennas; and any keyword of `Problem`, which overrides
            the source. With a `bandwidth`, a tracer's delays are used.

    Raises:
        InputError: If the source is damaged, ambiguous or too large, or its units look wrong.

    Warns:
        UserWarning: If the source opens but may have been misread, with the cause and the remedy.
    """
    return read(source, **options)[0]


def read(source: Any, **options: Any) -> tuple[Problem, str]:
    """As `load`, with one line that says how the source was understood."""
    problem, channels = read_quietly(source, **options)
    for warning in channels.warnings:
        warnings.warn(about(source, warning), stacklevel=3)
    return problem, about(source, _describe(problem, channels))


def read_quietly(source: Any, **options: Any) -> tuple[Problem, Channels]:
    """As `load`, with all that the reader found, such as the traced paths and the warnings not yet given."""
    reader, overrides = _split(options)
    # A link with values that are not finite is marked when it is solved.
    with np.errstate(all="ignore"):
        channels = _channels(source, reader)
        adjust(channels, reader, band="bandwidth" in overrides and "delay" not in overrides)
    override(channels, overrides)
    typed = any(KEYS[name].kind not in TEXTS for name in overrides.keys() & SHARED)
    if not reader.trust_units and (typed or not isinstance(source, Problem | Solution)):
        units.check_lengths(channels.values | {"delay_spread": reader.delay_spread})
    problem = to_problem(channels.values)
    tell_of_facing(problem, channels, reader)
    return problem, channels


def count_links(source: Any, **options: Any) -> int:
    """How many links `load` would return, from the first link alone unless some are skipped or grouped."""
    reader, _ = _split(options)
    if reader.skip_blocked or reader.users:
        return len(read_quietly(source, **options)[0])
    with np.errstate(all="ignore"):
        return len(reader.rows(_channels(source, replace(reader, select=slice(1))).total))


def _split(options: Mapping[str, Any]) -> tuple[ReadOptions, dict[str, Any]]:
    for name in options.keys() - {*_READER_OPTIONS, *_OVERRIDES}:
        raise InputError(f"{name} is not an option. {suggestion(name, _READER_OPTIONS + _OVERRIDES)}")
    given = {name: value for name, value in options.items() if value is not None}
    for first, second in ("frequency", "wavelength"), ("noise_dbm", "snr_db"):
        if first in given and second in given:
            raise InputError(f"Both {first} and {second} are given, and each sets the other; keep one.")
    reader = ReadOptions(**{name: given.pop(name) for name in _READER_OPTIONS if name in given})
    if reader.frequency is not None:
        given["wavelength"] = LIGHT_SPEED / reader.frequency
    if "wavelength" in given:
        given["wavelength"] = checks.number("wavelength", given["wavelength"])
        if reader.frequency is None and 1e6 <= (frequency := LIGHT_SPEED / given["wavelength"]) < math.inf:
            reader = replace(reader, frequency=frequency)
    return reader, given


def _channels(source: Any, options: ReadOptions) -> Channels:
    try:
        if isinstance(source, str | os.PathLike) and (expand_home(source) / MANIFEST).is_file():
            source = load_solution(source)
    except OSError as error:
        raise unreadable(source, error) from None
    if isinstance(source, Problem | Solution):
        return _from_problem(source if isinstance(source, Problem) else source.problem, options)
    return read_channels(source, options)


def _from_problem(problem: Problem, options: ReadOptions) -> Channels:
    chosen = problem[list(options.rows(len(problem)))]
    values: dict[str, Any] = {
        name: value.numpy(force=True) for name, value in problems.arrays(chosen).items()
    }
    values |= problems.shared(chosen)
    if chosen.names is not None:
        values["names"] = chosen.names
    return Channels(values, ["problem"], len(problem))


def about(source: Any, text: str) -> str:
    """`text` after the file's name, with nothing in it that a terminal would obey."""
    name = f"{Path(source).name or source}: " if isinstance(source, str | os.PathLike) else ""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", name + text)


def _describe(problem: Problem, channels: Channels) -> str:
    links = counted(len(problem), "link")
    if len(problem) != channels.total:
        links = f"{len(problem):,} of {counted(channels.total, 'link')}"
    paths = max(getattr(problem, angle).shape[-1] for angle in ANGLES)
    kind, *notes = channels.notes
    links += f" of {counted(problem.users, 'user')}" if problem.users else ""
    sizes = f"{kind}, {links}, {counted(paths, 'path')}, {problem.n_tx}×{problem.n_rx} antennas"
    carrier = f"wavelength {1000 * problem.wavelength:.4g} mm"
    return "; ".join([f"{sizes}, {carrier}", *notes]) + "."
