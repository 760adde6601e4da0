"""A quick picture of one link's trajectories, for the frames of a log."""

import io
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from ..core.links import limits_of
from ..core.problem import Problem
from ..model.panel import Panel
from ..model.panel_coordinates import PanelCoordinates
from .colours import COLOURS, INK, MUTED

_SIDE, _MARGIN, _TOP, _COLUMNS = 220, 14, 60, 4  # pixels of a panel's longer side and around it; panels a row
_PALETTE = ("#ffffff", INK, MUTED, *COLOURS)  # an image with a palette is several times quicker to encode
_INK, _MUTED, _FIRST_COLOUR = 1, 2, 3


class Outline(NamedTuple):
    panel: Panel
    caption: str  # its name and size, in wavelengths or in an extra panel's unit


def outlines(problem: Problem, extra: tuple[PanelCoordinates, ...]) -> tuple[Outline, ...]:
    panels = limits_of(problem, extra=extra).panels
    users = [f"user {user}" for user in range(problem.users or 0)]
    names = ["transmit", *(users if len(users) > 1 else ["receive"])]
    sizes = [(name, panel.region) for name, panel in zip(names, panels, strict=False)]
    sizes += [(panel.name, panel.region) for panel in extra]
    captions = (f"{name}, {width:.3g} x {height:.3g}" for name, (width, height) in sizes)
    return tuple(map(Outline, panels, captions))


def sketch(route: np.ndarray, panels: tuple[Outline, ...], title: str) -> tuple[bytes, tuple[int, int]]:
    """A PNG and its size, of positions (samples, M, 2) in wavelengths. Rings are starts, dots are ends."""
    title = title.replace("·", " ").encode("ascii", "replace").decode()  # the font has no other letters
    blank, places = _empty_panels(panels)
    draw = ImageDraw.Draw(image := blank.copy())
    draw.text((_MARGIN, 8), title, _INK, _font(20))
    for (panel, _), (corner, scale) in zip(panels, places, strict=True):
        pixels = np.nan_to_num(route[:, panel.antennas].astype(float)) * (scale, -scale) + corner
        for antenna, path in enumerate(pixels.swapaxes(0, 1)):
            colour = _FIRST_COLOUR + antenna % len(COLOURS)
            draw.line(path.ravel().tolist(), colour, 3)
            draw.ellipse([*path[0] - 6, *path[0] + 6], 0, colour, 2)
            draw.ellipse([*path[-1] - 5, *path[-1] + 5], colour)
    image.save(encoded := io.BytesIO(), "PNG", compress_type=zlib.Z_RLE)
    return encoded.getvalue(), image.size


@lru_cache(maxsize=1)
def _empty_panels(panels: tuple[Outline, ...]) -> tuple[Image.Image, list[tuple[tuple[float, float], float]]]:
    """Their outlines and names, with each one's lower left corner and its pixels for a wavelength."""
    columns, cell = min(len(panels), _COLUMNS), _SIDE + 2 * _MARGIN
    rows = -(-len(panels) // columns)
    image = Image.new("P", (columns * cell, _TOP + rows * (cell + _MARGIN) - 2 * _MARGIN))
    image.putpalette([level for colour in _PALETTE for level in ImageColor.getrgb(colour)])
    draw, places = ImageDraw.Draw(image), []
    for number, (panel, caption) in enumerate(panels):
        left, top = _MARGIN + number % columns * cell, _TOP + number // columns * (cell + _MARGIN)
        (width, height), scale = panel.region, _SIDE / panel.side
        draw.text((left, top - 25), caption, _INK, _font(18))
        bottom = top + (_SIDE + height * scale) / 2
        draw.rectangle((left, bottom - height * scale, left + width * scale, bottom), outline=_MUTED, width=2)
        places.append(((float(left), bottom), scale))
    return image, places


@lru_cache
def _font(size: int) -> Any:
    try:
        return ImageFont.load_default(size)
    except (TypeError, ImportError):  # Pillow 10.0, or one built without FreeType, has one small font
        return ImageFont.load_default()
