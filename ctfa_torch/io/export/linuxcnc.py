"""G-code for LinuxCNC, which slows almost to a stop at each corner unless it is told to blend (G64)."""

from pathlib import Path

from . import gcode
from .options import ExportOptions
from .tracks import Program

FILES = gcode.FILES
_LINUXCNC = gcode.Dialect(
    controller="LinuxCNC",
    path_mode=("G64 P{error} Q0",),  # without Q0 it may also merge moves, each of which has its own time
    slowest=0.1 / 60,
    settings=(
        "MAX_VELOCITY {mm_s} mm/s",
        "MAX_ACCELERATION {mm_s2} mm/s^2",
        "ARC_BLEND_RAMP_FREQ 1000 Hz",  # at its default of 100, moves under 10 ms reach their feed late
    ),
    rotary_settings=("rotary MAX_VELOCITY {mm_s} deg/s", "rotary MAX_ACCELERATION {mm_s2} deg/s^2"),
)


def write(folder: Path, program: Program, options: ExportOptions) -> list[str]:
    return gcode.write_in(_LINUXCNC, folder, program, options)
