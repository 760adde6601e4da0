"""Measurements as named arrays: `probe_tx`, `probe_rx` and `response`, beside any limits of a problem."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...estimation.measurements import Measurements
from ...model.errors import InputError
from ...model.keys import KEYS, Kind
from ..formats.arrays import fetch, squeezed
from ..formats.stored import Stored
from ..formats.text import closest, listed, suggestion
from ..store.problem_file import as_argument, check_version, own_variables, stored_as
from ..tables.mapping import map_flags, resolve

_NEEDED = ("probe_tx", "probe_rx", "response")
LIMITS = tuple(name for name, key in KEYS.items() if not key.of_paths)
_KEYS = (*_NEEDED, "frequency", "frequencies", *LIMITS)


def read_arrays(path: Path, stored: Mapping[str, Stored], mapping: Mapping[str, str]) -> Measurements:
    own = own_variables(stored, check_version(path, stored))
    stored, ignored = _known(path, {name: stored[name] for name in stored if name not in own}, mapping)
    ignored += own
    arrays = fetch(path, stored)
    if "frequencies" not in arrays and np.size(arrays.get("frequency", 0)) > 1:
        arrays["frequencies"] = arrays.pop("frequency")
    frequencies = arrays.pop("frequencies").astype(float).ravel() if "frequencies" in arrays else None
    tx, rx, response = (arrays.pop(name) for name in _NEEDED)
    probes, response = _shaped(path, tx, rx, response, 1 if frequencies is None else len(frequencies))
    if frequencies is not None:
        if not np.isfinite(frequencies).all():
            raise InputError(f"{path}: frequencies holds a value that is not finite; give each in Hz.")
        frequencies, response = _rising(frequencies, response)
    values = {name: _limit(name, value) for name, value in arrays.items()}
    found = Measurements(probes=probes, response=response, frequencies=frequencies, values=values)
    if ignored:
        found.notes.append(f"ignored: {listed(ignored, 5)}")
    if stored["response"].dtype.kind != "c":
        found.warnings.append("response is real. Paths are found from the phase, so give complex values.")
    return found


def _known(
    path: Path, stored: Mapping[str, Stored], mapping: Mapping[str, str]
) -> tuple[dict[str, Stored], list[str]]:
    """The arrays under our keys, and the names of the others."""
    for key in mapping.keys() - _KEYS:
        raise InputError(f"--map has the key {key!r}, which is not known. {suggestion(key, _KEYS)}")
    keys = resolve(path, mapping, stored)
    known = {name: value for name, value in stored.items() if name in _KEYS and name not in keys}
    known |= {key: stored[name] for name, key in keys.items()}
    ignored = [name for name in stored if name not in (*_KEYS, *keys, "format_version")]
    close = {closest(name, _KEYS, 0.85): name for name in ignored[:1000]}
    meant = {key: name for key, name in close.items() if key and key not in known}
    if missing := [key for key in _NEEDED if key not in known]:
        flags = map_flags({**mapping, **dict.fromkeys(missing, "NAME"), **meant})
        raise InputError(
            f"{path} lacks {', '.join(missing)}; it has {listed(stored) or 'nothing'}. Measurements need "
            f"{', '.join(_NEEDED)}. Rename the arrays, or add: {flags}"
        )
    for key, name in meant.items():
        raise InputError(
            f"{path} has an unknown key. Did you mean {key} by {name[:80]!r}? Rename or remove it, or add: "
            + map_flags({**mapping, **meant})
        )
    for name, value in known.items():
        letters, wanted = stored_as(name) if name in LIMITS else ("iuf", "real numbers")
        if name == "response":
            letters, wanted = "iufc", "complex numbers"
        if value.dtype.kind not in letters or 0 in value.shape:
            raise InputError(
                f"{path}: {name} is {value.shape} of {value.dtype}; give a plain array of {wanted}."
            )
    return known, ignored


def _shaped(
    path: Path, tx: np.ndarray, rx: np.ndarray, response: np.ndarray, frequencies: int
) -> tuple[np.ndarray, np.ndarray]:
    """Probes (B, M, 4) and responses (B, M, F), whatever axes of length 1 MATLAB has added or dropped."""
    for name, probe in ("probe_tx", tx), ("probe_rx", rx):
        if probe.shape[-1:] != (2,):
            raise InputError(
                f"{path}: {name} has shape {probe.shape}; give points × 2, or links × points × 2."
            )
    points = max(np.atleast_2d(probe).shape[-2] for probe in (tx, rx))
    last, found = squeezed((points, frequencies)), squeezed(response.shape)
    lead = found[: len(found) - len(last)]  # links, and perhaps users
    if found != (*lead, *last) or len(lead) > 2:
        wanted = f"links × {points} points" + f" × {frequencies} frequencies" * (frequencies > 1)
        sweep = " For a sweep, add the key frequencies, in Hz." * (frequencies == 1)
        raise InputError(f"{path}: response has shape {response.shape}; give {wanted}.{sweep}")
    links, ends = math.prod(lead), []
    for name, probe in ("probe_tx", tx), ("probe_rx", rx):
        probe = np.atleast_2d(probe).astype(float)
        if probe.shape[-2] not in (1, points) or squeezed(probe.shape[:-2]) not in ((), lead):
            raise InputError(
                f"{path}: {name} has shape {probe.shape}; give {(points, 2)} or {(*lead, points, 2)}."
            )
        ends.append(np.broadcast_to(probe.reshape(-1, *probe.shape[-2:]), (links, points, 2)))
    return np.concatenate(ends, 2), response.astype(complex).reshape(links, points, frequencies)


def _rising(frequencies: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency once, with the mean of its responses. Segments of a sweep may share their edges."""
    order = np.argsort(frequencies)
    frequencies, firsts = np.unique(frequencies[order], return_index=True)
    response = response[..., order]
    finite = np.isfinite(response)
    total = np.add.reduceat(np.where(finite, response, 0), firsts, -1)
    return frequencies, total / np.add.reduceat(finite, firsts, -1, int)


def _limit(name: str, value: np.ndarray) -> Any:
    """A keyword of `Problem`, from an array that may have MATLAB's extra axes."""
    key = KEYS.get(name)
    if key and key.kind in (Kind.LABELS, Kind.TEXT, Kind.TEXT_OR_TABLE):
        return as_argument(key, value)
    return np.atleast_2d(value) if key and key.kind is Kind.POINTS else value.squeeze().tolist()
