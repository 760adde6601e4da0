"""Turning a panel. Unturned, its x is the world's X and its y is the world's Z."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.errors import InputError


def rotation(orientation: Sequence[float]) -> np.ndarray:
    """R_z(yaw)·R_y(pitch)·R_x(roll) of 3GPP TR 38.901, from degrees. Columns 0 and 2 are the panel's axes."""
    matrix = np.eye(3)
    for angle, (i, j) in zip(np.radians(orientation), ((0, 1), (2, 0), (1, 2)), strict=True):
        turn = np.eye(3)
        turn[[i, i, j, j], [i, j, i, j]] = np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)
        matrix = matrix @ turn
    return matrix


def unit_vectors(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)


def turn_panel(values: dict[str, Any], side: str, matrix: np.ndarray) -> None:
    """Express the paths among these arguments of `Problem` in the axes of a panel turned by `matrix`."""
    if "panel_alignment" in values and "path_length" in values:
        values["panel_alignment"] = _turned_alignment(values, side, matrix)
    x, y, z = np.moveaxis(_directions(values, side) @ matrix, -1, 0)
    values[f"theta_{side[0]}"], values[f"phi_{side[0]}"] = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def _directions(values: dict[str, Any], side: str) -> np.ndarray:
    return unit_vectors(values[f"theta_{side[0]}"], values[f"phi_{side[0]}"])


def _turned_alignment(values: dict[str, Any], side: str, matrix: np.ndarray) -> np.ndarray:
    """The alignment lacks the cosines to this panel's normal. Since a mirror takes the direction of departure
    to that of arrival, the angles give them."""
    own, other = _directions(values, side), _directions(values, "rx" if side == "tx" else "tx")
    if own.shape != other.shape:
        raise InputError("path_length needs a diagonal path_response: give one gain for each path.")
    known = values["panel_alignment"] if side == "tx" else values["panel_alignment"].mT
    rest = other[..., ::2] - (known @ own[..., ::2, None])[..., 0]
    normal = np.where(abs(own[..., 1:2]) > 1e-6, rest / own[..., 1:2], 0)
    axes = np.stack([known[..., 0], normal, known[..., 1]], -1)  # the other panel's, in this one's frame
    used = np.isfinite(values["path_length"]) & np.isfinite(axes).all((-2, -1))
    if (abs(axes @ axes.mT - np.eye(2))[used] > 1e-2).any():
        raise InputError(
            f"{side}_orientation cannot turn this panel_alignment: the angles of some paths do not settle "
            "how their mirror image lies. Give the orientation when you read the tracer's output."
        )
    turned = np.where(used[..., None, None], (axes @ matrix[:, ::2]).clip(-1, 1), known)
    return turned if side == "tx" else turned.mT
