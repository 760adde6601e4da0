"""An episode of Raymobtime: InSite's paths for each scene and receiver, in HDF5 or .npz."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ..formats.arrays import fetch
from ..formats.stored import Stored
from ..limits import check_size
from ..options import Phases, ReadOptions
from .channels import WATT_DBM, Channels
from .insite import NO_PHASES, TRANSMIT_DBM
from .paths import from_degrees, nan_as_padding

KEY = "allEpisodeData"
# The columns: dBm, s, zenith and azimuth of departure and of arrival, line of sight, phase, heading.
_POWER, _DELAY, _ANGLES, _PHASE = 0, 1, slice(2, 6), 7


def is_episode(stored: Mapping[str, Stored]) -> bool:
    return KEY in stored


def read_episode(path: Path, stored: Mapping[str, Stored], options: ReadOptions) -> Channels:
    """One link for each scene and receiver, the receiver changing fastest."""
    shape, dtype = stored[KEY].shape, stored[KEY].dtype
    if len(shape) != 4 or not 7 <= shape[3] <= 9 or 0 in shape or dtype.kind != "f":
        raise InputError(
            f"{path}: {KEY} is {shape} of {dtype}; give scenes × receivers × paths × 7 to 9 real numbers."
        )
    total = shape[0] * shape[1]
    chosen = options.rows(total)
    check_size(f"{path}, with {len(chosen):,} links,", 256 * len(chosen) * shape[2])
    episode = fetch(path, {KEY: stored[KEY]})[KEY]
    scene, receiver = np.divmod(chosen, shape[1])
    columns = np.moveaxis(episode[scene, receiver], -1, 0).astype(float)
    has_phases = shape[3] > _PHASE and not np.isnan(episode[..., _PHASE]).all()
    phase = columns[_PHASE] if has_phases else np.zeros_like(columns[_POWER])
    paths = from_degrees(
        [nan_as_padding(columns[_POWER]), phase, *columns[_ANGLES]],
        WATT_DBM,
        delay=columns[_DELAY],
        receiver=receiver.astype(str),
        snapshot=scene.astype(str),
        phases=Phases.STORED if has_phases else Phases.ADD_TRAVEL,
    )
    names = [f"scene{s}/rx{r}" for s, r in zip(scene, receiver, strict=True)]
    notes = ["Raymobtime episode", "power in dBm, degrees, zenith angles"]
    warnings = [NO_PHASES] if not has_phases and paths.gain.any() else []
    return Channels({"names": names}, notes, total, paths, reference_dbm=TRANSMIT_DBM, warnings=warnings)
