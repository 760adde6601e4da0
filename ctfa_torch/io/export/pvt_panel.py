"""One PVT table for each panel. Zaber keeps axes together only in one sequence on one controller."""

from pathlib import Path

from .options import ExportOptions
from .pvt import write_table
from .tracks import Program

FILES = r"(tx|(user\d+_)?rx)\.csv"


def write(folder: Path, program: Program, options: ExportOptions) -> list[str]:
    notes = []
    for panel, tracks in program.panels().items():
        joints = [joint for track in tracks for joint in track.joints]
        write_table(folder / f"{panel}.csv", tracks, joints, program.step)
        notes.append(f"{panel}.csv drives these axes of one controller, in order: {', '.join(joints)}")
    return notes
