"""The curvature of traced paths, from the points at which they meet the scene.

A path of reflections and transmissions comes straight from the transmit panel's mirror image. Any other
curves about its first and its last point of scattering. That is exact for diffuse scattering. A diffracted
wave is in truth less curved along its edge.
"""

import numpy as np

from ...model.errors import InputError
from ..limits import check_size
from .orientation import unit_vectors
from .paths import Interaction, TracedPaths

_SHORTEST_LEG = 1e-4  # m; rounding hides the direction of a shorter one
_STRAIGHT = 1e-3  # rad; a path that bends less at a point of unknown kind goes through
_MOST_MISMATCH = np.radians(5)  # between a path's angles and its points; ray launchers round the angles


def near_field(paths: TracedPaths, warnings: list[str]) -> dict[str, np.ndarray]:
    """The near-field keys of a problem, each (B, L, ...), for the panels' axes in `paths`."""
    legs = _legs(paths)
    lengths = np.linalg.norm(legs, axis=-1)
    directions = legs / lengths[..., None]
    kinds = paths.kinds
    if kinds is None:
        bends = np.linalg.norm(np.diff(directions, axis=2), axis=-1) > _STRAIGHT
        kinds = np.where(bends, Interaction.REFLECTION, Interaction.TRANSMISSION)
        warnings.append(
            "it does not say what happens at each interaction point, so all are taken for reflections. "
            "Diffracted and scattered paths then curve too little; supply the kinds of interaction."
        )
    kinds = np.where(np.isfinite(paths.interactions).all(-1), kinds, Interaction.NONE)  # type: ignore[arg-type]

    present, total = paths.gain != 0, lengths.sum(-1)
    usable = present & _agree(paths, directions, (kinds != Interaction.NONE).sum(-1))
    if doubtful := int((present & ~usable).sum()):
        warnings.append(
            f"the points of {doubtful:,} of {present.sum():,} paths are missing or disagree with their "
            "angles, so those stay plane waves. Check that positions and points are in the angles' frame."
        )
    scatters = kinds == Interaction.SCATTERING
    travelled = lengths.cumsum(-1)[..., :-1]
    first = np.min(travelled, -1, where=scatters, initial=np.inf)
    last = np.max(travelled, -1, where=scatters, initial=0)
    mirror = _mirror(np.where(lengths[..., None] < _SHORTEST_LEG, np.nan, directions), kinds)
    mirrored = usable & ~scatters.any(-1) & np.isfinite(mirror).all((-2, -1))

    def distance(metres: np.ndarray, where: np.ndarray) -> np.ndarray:
        return np.where(where & (metres > 0), metres, np.inf)

    return {
        "distance_t": distance(np.minimum(first, total), usable),
        "distance_r": distance(total - last, usable),
        "path_length": distance(total, mirrored),
        "panel_alignment": np.where(mirrored[..., None, None], paths.rx_axes @ mirror @ paths.tx_axes.T, 0),
    }


def _legs(paths: TracedPaths) -> np.ndarray:
    """The straight stretches of each path in m, (B, L, D + 1, 3), with zeros after the last."""
    points, tx, rx = paths.interactions, paths.tx_position, paths.rx_position
    if points is None or tx is None or rx is None:
        raise InputError(
            "--near-field needs each path's interaction points and the positions of both ends, and this "
            "source lacks them. Sionna RT, DeepMIMO v4 and InSite's .paths files have them. Or give "
            "distance_t and distance_r in a problem file."
        )
    links, width, depth, _ = points.shape
    check_size(f"The near field of {links:,} links", links * width * (depth + 4) * 96)
    tx, rx = (np.broadcast_to(end[:, None, None], (links, width, 1, 3)) for end in (tx, rx))
    between = np.where(np.isfinite(points).all(-1, keepdims=True), points, rx)
    return np.diff(np.concatenate([tx, between, rx], 2, dtype=float), axis=2)


def _agree(paths: TracedPaths, directions: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Whether each path leaves and arrives along its first and last leg, (B, L)."""
    last = np.take_along_axis(directions, depth[..., None, None], 2)[:, :, 0]
    ends = (directions[:, :, 0], paths.departure), (-last, paths.arrival)
    cosines = [(leg * unit_vectors(angles[..., 0], angles[..., 1])).sum(-1) for leg, angles in ends]
    return np.minimum(*cosines) > np.cos(_MOST_MISMATCH)


def _mirror(directions: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The product of each path's reflections, (B, L, 3, 3). A surface's normal is the change of direction."""
    mirror = np.broadcast_to(np.eye(3), (*kinds.shape[:2], 3, 3))
    for depth in range(kinds.shape[2]):
        normal = (directions[:, :, depth + 1] - directions[:, :, depth])[..., None]
        normal = normal / np.linalg.norm(normal, axis=-2, keepdims=True)
        reflects = kinds[:, :, depth, None, None] == Interaction.REFLECTION
        mirror = np.where(reflects, mirror - 2 * normal @ (normal.mT @ mirror), mirror)
    return mirror
