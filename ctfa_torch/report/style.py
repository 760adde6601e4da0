"""One look for every figure. Series differ by dashes and markers too, so they can be told apart in grey."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..io.atomic import atomic_path
from ..model.errors import InputError
from .colours import COLOURS as COLOURS
from .colours import INK as INK
from .colours import MUTED as MUTED

FORMATS = (".png", ".pdf", ".svg")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (3, 1, 1, 1, 1, 1)))

_PARAMETERS: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.dpi": 100,
    "savefig.dpi": 150,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside `with styled():`, or under `@styled()`, on a `matplotlib.figure.Figure`."""
    with matplotlib.rc_context(_PARAMETERS):
        yield


def series(index: int) -> dict[str, Any]:
    """Colour, dashes and marker of a figure's series with this number, as keywords for `plot`."""
    choices = {"color": COLOURS, "linestyle": _DASHES, "marker": MARKERS}
    return {name: values[index % len(values)] for name, values in choices.items()}


def plain(text: str) -> str:
    """A user's text on one line, safe from mathtext and from the legend's rule that hides `_names`."""
    return re.sub(r"^_", " _", re.sub(r"[\s\x00-\x1f]+", " ", text)).replace("$", r"\$")


def check_format(path: str | os.PathLike, formats: Sequence[str] = FORMATS) -> str:
    """The file's suffix in lower case, if it is one of `formats`."""
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise InputError(f"Cannot tell a picture format from {path}; end its name in {', '.join(formats)}.")
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike, dpi: float | None = None) -> None:
    """Write a figure atomically, in the format that its suffix names."""
    suffix = check_format(path)
    with styled(), atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=dpi)
