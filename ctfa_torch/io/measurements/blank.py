"""The table that a survey leaves to fill in."""

import numpy as np

from ...core.constants import LIGHT_SPEED
from ...model.errors import InputError
from ..atomic import PathLike, check_writable, write_text
from ..formats.text import read_text
from ..home import expand_home

_HEADER = "tx_x_m,tx_y_m,rx_x_m,rx_y_m,frequency_hz,real,imag"


def check_blank(path: PathLike) -> None:
    """Refuse a name that promises another format, or a file that may hold hours of measurements."""
    check_writable(path)
    target = expand_home(path)
    if target.suffix.lower() in (".npz", ".mat", ".xlsx"):
        raise InputError(f"The output {path} will be a CSV table; end it in .csv.")
    if target.exists() and target.stat().st_size:
        header, *rows = read_text(target)[0].splitlines() or [""]
        if header != _HEADER or not all(row.endswith(",,") for row in rows):
            raise InputError(
                f"The output {path} is there already, and is not a blank survey; choose another name."
            )


def write_blank(path: PathLike, probes: np.ndarray, wavelength: float) -> None:
    """The table to fill in, for probes (M, 4) in m. Its frequency tells `estimate` the carrier."""
    rows = (",".join(f"{x:.6f}" for x in probe) + f",{LIGHT_SPEED / wavelength:.0f},," for probe in probes)
    write_text(path, "\n".join([_HEADER, *rows]) + "\n")
