"""Position-velocity-time tables, as Zaber's `PvtSequence.load_sequence_data` reads them.

A controller joins two points by the cubic that meets their positions and velocities. A step of constant
acceleration is such a cubic, so the plan's own samples give its motion exactly.
"""

from pathlib import Path

import numpy as np

from .options import ExportOptions
from .tracks import Program, Track, decimal

FILES = r"(tx|(user\d+_)?rx)\d+\.csv"


def write(folder: Path, program: Program, options: ExportOptions) -> list[str]:
    for track in program.tracks:
        write_table(folder / f"{track.name}.csv", [track], list(track.axes), program.step)
    if all(len(tracks) == 1 for tracks in program.panels().values()):
        return []
    return ["Separate controllers do not keep time together. --format pvt-panel gives a panel one table."]


def write_table(path: Path, tracks: list[Track], axes: list[str], step: float) -> None:
    """With a name in `axes` for each axis of each track. The format has no comments for the link's name."""
    units = ["deg" if turns else "mm" for track in tracks for turns in track.rotary]
    titles = [
        f"{axis} Position ({unit}),{axis} Velocity ({unit}/s)" for axis, unit in zip(axes, units, strict=True)
    ]
    lines = [",".join(["Time (ms)", *titles])]
    points = np.hstack(
        [np.stack([track.position, track.velocity], -1) * track.scale[:, None] for track in tracks]
    )
    for sample, point in enumerate(points):
        # Each time counts from the point before. A first time of 0 marks where the stage must stand.
        since = step if sample else 0.0
        lines.append(",".join(decimal(value, 7) for value in (1000 * since, *point.ravel())))
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="")
