"""DeepMIMO v3 scenario folders, whose files each hold a range of one base station's users."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ..formats.arrays import fetch, open_arrays
from ..formats.stored import Deferred, Stored
from ..limits import check_size, reading
from ..options import ReadOptions
from .carrier import LIGHT_SPEED
from .channels import WATT_DBM, Channels
from .paths import TracedPaths, by_link, from_degrees, join, nan_as_padding, split_rows

_FILE = re.compile(r"BS(\d{1,9})_UE_(\d{1,12})-(\d{1,12})\.mat")
# The rows of `p`: phase, s, dBm, azimuth and zenith of arrival and of departure, line of sight, m/s.
_POLAR, _DELAY, _LEAST_ROWS, _SPEED = [2, 0, 6, 5, 4, 3], 1, 7, 8


def is_scenario(path: Path) -> bool:
    return bool(_files(path))


def _files(path: Path) -> list[tuple[int, int, Path]]:
    """The station, first user and path of each file, in numeric order."""
    found = [path]
    if path.is_dir():  # a zip often has the scenario's folder beside a licence
        found = list(path.glob("BS*")) or list(path.glob("*/BS*"))
    matches = [(match, file) for file in found if (match := _FILE.fullmatch(file.name))]
    if len({file.parent for _, file in matches}) > 1:
        raise InputError(f"{path} holds several DeepMIMO v3 scenarios or scenes; give the folder of one.")
    return sorted((int(match[1]), int(match[2]), file) for match, file in matches)


def read_scenario(path: Path, options: ReadOptions) -> Channels:
    """Each station with each of its users, or the users of one file."""
    files, counts = _files(path), []
    notes = ["DeepMIMO v3 scenario", "power in dBm, degrees, zenith angles"]
    for *_, file in files:
        with open_arrays(file) as stored:
            counts.append(math.prod(_cells(file, stored).shape))
            polarised = "channels" not in stored
    if not (total := sum(counts)):
        raise InputError(f"{path} has no receivers.")
    parameters = _parameters(files[0][2].with_name("params.mat"))
    carrier = parameters.get("carrier_freq")
    inside, order = split_rows(options.rows(total), counts)
    parts = [
        _read_file(*file, users, carrier or options.frequency)
        for file, users in zip(files, inside, strict=True)
        if users
    ]
    paths = join(parts, order)
    warnings = [
        f"{after[2].name} does not begin where {file.name} ends. Check that the scenario is whole."
        for ((station, first, file), count), (after, _) in pairwise(zip(files, counts, strict=True))
        if after[0] == station and after[1] != first + count
    ]
    names = [f"BS{tx}/rx{rx}" for tx, rx in zip(paths.transmitter, paths.receiver, strict=True)]
    notes += ["the VV polarisation"] * polarised
    carriers, sent_dbm = [carrier] if carrier else [], parameters.get("transmit_power", 0.0)
    return Channels({"names": names}, notes, total, paths, carriers, sent_dbm, warnings[:1])


def _parameters(file: Path) -> dict[str, float]:
    if not file.exists():
        return {}
    with open_arrays(file) as stored:
        wanted = {name: stored[name] for name in ("carrier_freq", "transmit_power") if name in stored}
        numbers = {n: v for n, v in wanted.items() if v.dtype.kind in "iuf" and math.prod(v.shape) == 1}
        return {name: float(value.item()) for name, value in fetch(file, numbers).items()}


def _cells(file: Path, stored: Mapping[str, Stored]) -> Deferred:
    cells = stored.get("channels", stored.get("channels_VV"))
    if not isinstance(cells, Deferred) or cells.read_field is None:
        raise InputError(
            f"{file} has no cell array named channels; give DeepMIMO's own file, in MATLAB v5 to v7."
        )
    return cells


def _read_file(
    station: int, first: int, file: Path, users: list[int], frequency: float | None
) -> TracedPaths:
    with open_arrays(file) as stored:
        cells = _cells(file, stored)
        with reading(file):
            matrices = list(cells.read_field("p"))  # type: ignore[misc]
        places = {name: stored[name] for name in ("rx_locs", "tx_loc") if name in stored}
        found = fetch(file, {name: value for name, value in places.items() if value.dtype.kind == "f"})
    counts = [matrix.shape[1] if matrix.size else 0 for matrix in matrices]
    check_size(f"Unpacked, {file}", 72 * sum(counts))
    table, row = np.zeros((sum(counts), _SPEED + 1)), 0
    for matrix in (matrix for matrix in matrices if matrix.size):
        if len(matrix) < _LEAST_ROWS:
            raise InputError(
                f"{file}: a user's p has shape {matrix.shape}; give 8 or 10 rows and a column a path."
            )
        table[row : row + matrix.shape[1], : len(matrix)] = matrix[: _SPEED + 1].T
        row += matrix.shape[1]
    link = np.repeat(np.arange(len(counts)), counts)
    columns = np.moveaxis(by_link(link, table, len(counts), users), -1, 0)
    columns[_POLAR[0]] = nan_as_padding(columns[_POLAR[0]])
    tx, rx = found.get("tx_loc", np.empty(0)), found.get("rx_locs", np.empty(0))
    return from_degrees(
        columns[_POLAR],
        WATT_DBM,
        delay=columns[_DELAY],
        # The speed is that at which the path lengthens.
        doppler=-columns[_SPEED] * frequency / LIGHT_SPEED if frequency else None,
        tx_position=tx.ravel().astype(float) if tx.size == 3 else None,
        rx_position=rx[users, :3].astype(float) if rx.shape in ((len(counts), 3), (len(counts), 5)) else None,
        transmitter=str(station),
        receiver=[str(first + user) for user in users],
    )
