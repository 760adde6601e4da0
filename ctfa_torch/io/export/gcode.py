"""G-code, by default for GRBL: straight moves in inverse-time mode (G93), a program for each antenna.

The chord error bounds the distance from the programmed position to the plan's, at the same time. A rotary
axis is in degrees, and a degree counts as a millimetre.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ...model.motion import state_at
from .options import DEFAULT_CHORD_ERROR, ExportOptions
from .tracks import Program, Track, decimal

FILES = r"(tx|(user\d+_)?rx)\d+\.ngc"
_PLACES = 4  # of a millimetre
_NAME_WIDTH = 64  # keeps a line within GRBL's 80 characters
# Shares of the chord error. The last tenth is for rounding to `_PLACES`.
_SAMPLING, _SIMPLIFYING, _CREEPING = 0.1, 0.5, 0.3
_HOP_SPEED = 10  # times the least feed
# Over the plan's peak. With no margin, LinuxCNC's planner falls millimetres behind on a gentle plan.
_ACCELERATION_MARGIN = 2
_LEAST_ACCELERATION = 10  # mm/s², for the stops of an antenna that creeps

Move = tuple[np.ndarray, float]  # where to be in mm, and the seconds that it takes; a dwell if already there


class Dialect(NamedTuple):
    """What differs between controllers."""

    controller: str
    path_mode: tuple[str, ...]  # lines, in which {error} is the chord error in mm
    slowest: float  # mm/s; it raises any lower feed to this, and would run ahead of the plan
    settings: tuple[str, ...]  # its least ones, with a speed {mm_s} or {mm_min} and an acceleration {mm_s2}
    rotary_settings: tuple[str, ...]  # the same for the rotary axes, in degrees


_GRBL = Dialect(
    controller="GRBL",
    path_mode=(),  # it has only one, and refuses G64. Its G61 would make LinuxCNC fall far behind
    slowest=1 / 60,
    settings=("max rate $110-$112 {mm_min} mm/min", "acceleration $120-$122 {mm_s2} mm/s^2"),
    rotary_settings=(
        "rotary max rate $113-$114 {mm_min} deg/min",
        "rotary acceleration $123-$124 {mm_s2} deg/s^2",
    ),
)


def write(folder: Path, program: Program, options: ExportOptions) -> list[str]:
    advice = write_in(_GRBL, folder, program, options)
    if any(track.rotary.any() for track in program.tracks):
        advice.append("GRBL itself has no axes A and B. They need a build of grblHAL with five axes.")
    return [*advice, "For LinuxCNC, use --format linuxcnc."]


def write_in(dialect: Dialect, folder: Path, program: Program, options: ExportOptions) -> list[str]:
    error = 1000 * (options.chord_error or DEFAULT_CHORD_ERROR)
    for track in program.tracks:
        text = "".join(f"{line}\n" for line in _lines(dialect, program, track, error))
        (folder / f"{track.name}.ngc").write_text(text, encoding="ascii", newline="")
    settings = ", ".join(_least_settings(dialect, program.tracks, program.step))
    angle = f" and {error:g}°" if any(track.rotary.any() for track in program.tracks) else ""
    return [
        f"The moves are within {1000 * error:g} µm{angle} of the plan.",
        f"To keep up, set {dialect.controller} to at least: {settings}.",
    ]


def _least_settings(dialect: Dialect, tracks: list[Track], step: float) -> list[str]:
    """The same for every axis of a kind, since a corner is taken at the pace of the weakest."""
    velocity = np.hstack([track.velocity * track.scale for track in tracks])
    rotary = np.hstack([track.rotary for track in tracks])
    return [
        *_filled_in(dialect.settings, velocity[:, ~rotary], step),
        *_filled_in(dialect.rotary_settings, velocity[:, rotary], step),
    ]


def _filled_in(settings: tuple[str, ...], velocity: np.ndarray, step: float) -> list[str]:
    """For axes with these velocities, (N + 1, any), in mm/s or degrees/s."""
    if not velocity.size:
        return []
    speed = math.floor(1.01 * np.abs(velocity).max()) + 1  # rounding makes some chords a little faster
    peak = np.abs(np.diff(velocity, axis=0)).max() / step
    acceleration = max(math.ceil(_ACCELERATION_MARGIN * peak), _LEAST_ACCELERATION)
    return [text.format(mm_s=speed, mm_min=60 * speed, mm_s2=acceleration) for text in settings]


def _lines(dialect: Dialect, program: Program, track: Track, error: float) -> Iterator[str]:
    def words(position: np.ndarray) -> str:
        return " ".join(axis + decimal(x, _PLACES) for axis, x in zip(track.axes, position, strict=True))

    times, positions = _samples(track, program.step, _SAMPLING * error)
    kept = _simplified(times, positions, _SIMPLIFYING * error)
    times, positions = times[kept], positions[kept].round(_PLACES)

    yield f"; ctfa-torch plan for antenna {track.name} of link {program.link}, {times[-1]:g} s"
    # LinuxCNC runs a comment that opens with "py," as Python, so each opens with a word of ours.
    name = _escaped(program.name)
    yield from (f"; name {name[first : first + _NAME_WIDTH]}" for first in range(0, len(name), _NAME_WIDTH))
    yield f"; chord error at most {error:g} mm" + (f" or {error:g} deg" if track.rotary.any() else "")
    yield f"; for {dialect.controller}, which needs at least these settings on every axis"
    yield from (f"; setting {setting}" for setting in _least_settings(dialect, [track], program.step))
    yield "G21 G90 G94"
    yield from (line.format(error=decimal(error, _PLACES)) for line in dialect.path_mode)
    yield f"G0 {words(positions[0])}"
    yield "M0 ; resume all antennas together"
    yield "G93"
    here = words(positions[0])
    for target, seconds in _moves(times, positions, track.rotary, dialect.slowest, _CREEPING * error):
        there = words(target)
        yield f"G4 P{decimal(seconds, 7)}" if there == here else f"G1 {there} F{decimal(60 / seconds, 7)}"
        here = there
    yield "G94"
    yield "M2"


def _escaped(name: str) -> str:
    """A line break would end the comment, and GRBL obeys ?, !, ~ and bytes past ASCII even inside one."""
    return re.sub(r"[^A-Za-z0-9 _.+=/:-]", lambda found: f"\\u{ord(found[0]):04x}", name)


def _samples(track: Track, step: float, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Times in s and positions in mm, so close that a chord of duration t errs by |a|·t²/8 ≤ `error`."""
    position, velocity = track.position * track.scale, track.velocity * track.scale
    acceleration = np.linalg.norm(np.diff(velocity, axis=0), axis=1) / step
    parts = np.ceil(step * np.sqrt(acceleration / (8 * error))).clip(1).astype(int)
    times = step * np.concatenate([[0], *(n + np.arange(1, k + 1) / k for n, k in enumerate(parts))])
    q, v = (torch.from_numpy(value)[None, :, None] for value in (position, velocity))
    return times, state_at(q, v, step, torch.from_numpy(times))[0][0, :, 0].numpy()


def _simplified(times: np.ndarray, positions: np.ndarray, error: float) -> list[int]:
    """The samples that the Douglas-Peucker algorithm keeps, with distances taken at equal times."""
    kept, pending = [0], [len(times) - 1]
    while pending:
        first, last = kept[-1], pending[-1]
        share = (times[first:last, None] - times[first]) / (times[last] - times[first])
        chord = positions[first] + share * (positions[last] - positions[first])
        distance = np.linalg.norm(positions[first:last] - chord, axis=1)
        if distance.max() > error:
            pending.append(first + int(distance.argmax()))
        else:
            kept.append(pending.pop())
    return kept


def _moves(
    times: np.ndarray, positions: np.ndarray, rotary: np.ndarray, slowest: float, longest_hop: float
) -> Iterator[Move]:
    """A move for each chord. One that is too slow for a controller becomes dwells and short hops."""
    for seconds, (start, end) in zip(np.diff(times), pairwise(positions), strict=True):
        moved, turned = (float(np.linalg.norm((end - start)[axes])) for axes in (~rotary, rotary))
        length = moved or turned  # LinuxCNC takes the feed from the linear axes, if they move at all
        if length == 0 or length >= slowest * seconds:
            yield end, seconds
            continue
        steady = rotary & (turned >= slowest * seconds)  # these turn on while the others dwell
        hops = math.ceil(np.linalg.norm((end - start)[~steady]) / longest_hop)
        hop_time = length / hops / (_HOP_SPEED * slowest)
        for here, there in pairwise(np.linspace(start, end, hops + 1)):
            yield here + steady * (there - here) * (1 - hops * hop_time / seconds), seconds / hops - hop_time
            yield there, hop_time
