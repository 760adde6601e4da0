"""DeepMIMO v4 scenario folders and data sets. The deepmimo package is not imported."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError
from .. import limits
from ..formats.arrays import fetch, open_arrays
from ..formats.stored import Stored
from ..formats.text import counted, read_json
from ..options import Phases, ReadOptions
from .channels import WATT_DBM, Channels
from .paths import Interaction, TracedPaths, from_degrees, join, nan_as_padding, split_rows

# Degrees and dBW, each receivers × paths with NaN padding. `_el` is the zenith angle.
_MATRICES = ("power", "phase", "aod_el", "aod_az", "aoa_el", "aoa_az")
_FILE = re.compile(rf"(?:{'|'.join(_MATRICES)})_((t\d+_tx\d+)_r(\d{{1,9}}))\.(?:npz|mat)")
# DeepMIMO's converters store each tracer's phase as they find it, up to this release at least.
_TRACERS = {"insite": Phases.STORED, "sionna": Phases.ADD_TRAVEL, "matlab": Phases.NEGATE}
_CHECKED_RELEASE = (4, 0, 5)


class _Pair(NamedTuple):
    """The links of one transmitter and one set of receivers."""

    label: str
    open: Callable[[str], AbstractContextManager[Stored | None]]  # a matrix, or None if it is absent
    parameters: Any
    transmitter: str
    receivers: str = ""
    snapshot: str = ""


def is_scenario(path: Path) -> bool:
    """Whether `path` is one matrix of a scenario, or a folder with a scenario's files in it or just below."""
    return bool(_matrix_files(path) if path.is_dir() else _FILE.fullmatch(path.name))


def is_dataset(source: Any) -> bool:
    return "datasets" in getattr(source, "__dict__", ()) or (
        isinstance(source, Mapping) and "aod_az" in source and "link" not in source.keys()  # noqa: SIM118
    )


def read_scenario(path: Path, options: ReadOptions) -> Channels:
    """Every pair of a scenario folder, or the one pair that a matrix file belongs to."""
    folder = path if path.is_dir() else path.parent
    pairs: dict[str, _Pair] = {}
    skipped = set()
    parameters: dict[Path, Any] = {}
    for file in _matrix_files(path) if path.is_dir() else [path]:
        if file.parent not in parameters:
            found = [p for p in (file.with_name("params.json"), folder / "params.json") if p.exists()]
            parameters[file.parent] = read_json(found[0]) if found else {}
        pair, transmitter, receivers = _FILE.fullmatch(file.name).groups()  # type: ignore[union-attr]
        scene = file.parent.relative_to(folder)
        label = (scene / pair).as_posix()
        # As in deepmimo.load, links from one base station to another are left out.
        is_station = _lookup(parameters[file.parent], "txrx_sets", f"txrx_set_{int(receivers)}", "is_tx")
        if is_station and path.is_dir():
            skipped.add(label)
        matrix = partial(_open_matrix, file.parent, pair)
        pairs[label] = _Pair(
            label, matrix, parameters[file.parent], transmitter, f"r{receivers}/", scene.name
        )
    if len(skipped) == len(pairs):
        skipped.clear()
    channels = _read(path, [pair for label, pair in pairs.items() if label not in skipped], options)
    if skipped:
        channels.notes.append(f"{counted(len(skipped), 'set')} of links between base stations left out")
    return channels


def read_dataset(dataset: Any, options: ReadOptions) -> Channels:
    """A `Dataset`, or each of those in a `MacroDataset` or `DynamicDataset`."""

    def leaves(node: Any) -> list[Any]:
        return [node] if isinstance(node, Mapping) else [leaf for n in node.datasets for leaf in leaves(n)]

    def matrix(leaf: Mapping, name: str) -> AbstractContextManager[Stored | None]:
        # Asking a data set for a key that it does not list makes it compute that key.
        value = leaf.get(name) if name in _MATRICES or name in list(leaf) else None
        return nullcontext(None if value is None else np.asarray(value))

    pairs: list[_Pair] = []
    scenes = dataset.datasets if type(dataset).__name__ == "DynamicDataset" else [dataset]
    for time, scene in enumerate(scenes):
        for place, leaf in enumerate(leaves(scene)):
            ids = [_lookup(leaf, "txrx", name) for name in ("tx_set_id", "tx_idx", "rx_set_id")]
            ends = (f"t{ids[0]}_tx{ids[1]}", f"r{ids[2]}/") if None not in ids else (str(place), f"{place}/")
            pairs.append(_Pair(f"set{len(pairs)}", partial(matrix, leaf), leaf, *ends, str(time)))
    return _read(Path("The DeepMIMO data set"), pairs, options)


def _matrix_files(folder: Path) -> list[Path]:
    for pattern in "*_tx*", "*/*_tx*":  # a moving scenario has a folder for each scene
        if files := sorted(file for file in folder.glob(pattern) if _FILE.fullmatch(file.name)):
            return files
    return []


def _lookup(tree: Any, *keys: str) -> Any:
    for key in keys:
        tree = tree[key] if isinstance(tree, Mapping) and key in list(tree) else None
    return tree


@contextmanager
def _open_matrix(folder: Path, pair: str, name: str) -> Iterator[Stored | None]:
    path = folder / f"{name}_{pair}.mat"
    path = path if path.exists() else path.with_suffix(".npz")
    if name not in _MATRICES and not path.exists():
        yield None
        return
    with open_arrays(path) as stored:
        if name not in stored:
            raise InputError(f"{path} has no array named {name}; copy the scenario again.")
        yield stored[name]


def _read(source: Path, pairs: list[_Pair], options: ReadOptions) -> Channels:
    shapes = []
    for pair in pairs:
        with pair.open("power") as power:
            shapes.append(() if power is None else power.shape)
        if len(shapes[-1]) != 2:
            raise InputError(
                f"{source}: power of {pair.label} has shape {shapes[-1]}; give receivers × paths."
            )
    total, width = sum(shape[0] for shape in shapes), max((shape[1] for shape in shapes), default=0)
    if not total:
        raise InputError(f"{source} has no receivers.")
    chosen = options.rows(total)
    limits.check_size(f"{source}, with {len(chosen):,} links,", 48 * len(chosen) * max(width, 2))
    inside, order = split_rows(chosen, [shape[0] for shape in shapes])
    parts, names = [], []
    warnings: list[str] = []
    for pair, shape, rows in zip(pairs, shapes, inside, strict=True):
        if rows:
            parts.append(_read_pair(source, pair, shape, rows, len(rows) / len(chosen), options, warnings))
            names += [f"{pair.label}/rx{row}" if len(pairs) > 1 else f"rx{row}" for row in rows]
    paths = join(parts, order)
    carriers = [hertz for hertz in dict.fromkeys(paths.frequency.tolist()) if hertz]
    notes = ["DeepMIMO scenario", "power in dBW, degrees, zenith angles"]
    values = {"names": [names[place] for place in order]}
    return Channels(values, notes, total, paths, carriers, WATT_DBM, list(dict.fromkeys(warnings)))


def _read_pair(
    source: Path,
    pair: _Pair,
    shape: tuple[int, ...],
    rows: list[int],
    share: float,
    options: ReadOptions,
    warnings: list[str],
) -> TracedPaths:
    """These receivers of a pair. Each optional matrix may take their `share` of the size limit."""

    def matrix(name: str, *wanted: int | None, limit: int | None = None) -> np.ndarray | None:
        with pair.open(name) as value:
            if value is None:
                if name in _MATRICES:
                    raise InputError(f"{source} has no {name}; load it with all of its matrices.")
                return None
            if name == "tx_pos" and math.prod(value.shape) == 3 and value.dtype.kind in "iuf":
                return fetch(source, {name: value})[name].ravel()
            fits = len(value.shape) == len(wanted) and all(map(_fits, wanted, value.shape))
            if not fits or value.dtype.kind not in "iuf":
                raise InputError(
                    f"{source}: {name} of {pair.label} is {value.shape} of {value.dtype}; give real numbers "
                    f"that suit power's {shape}."
                )
            limits.check_size(f"{name} of {pair.label}", 8 * len(rows) * math.prod(value.shape[1:]), limit)
            return fetch(source, {name: value}, {name: rows})[name]

    def optional(name: str, *wanted: int | None) -> np.ndarray | None:
        try:
            value = matrix(name, *wanted, limit=math.ceil(share * limits.MAX_UNPACKED_BYTES))
        except InputError as error:
            warnings.append(f"{name} is left out. {error}")
            return None
        # The points are most of a scenario, so they stay in single precision.
        return None if value is None else value.astype(np.float32 if name == "inter_pos" else float)

    columns = np.array([matrix(name, *shape) for name in _MATRICES], float)
    columns[0] = nan_as_padding(columns[0])
    present = columns[0] != -np.inf

    def per_path(name: str, *more: int | None) -> np.ndarray | None:
        value = optional(name, shape[0], None, *more)
        if value is None:
            return None
        if (fitted := _as_wide_as(present, value)) is None:
            warnings.append(f"{name} is left out: its {value.shape[1]} paths do not suit those of power.")
        return fitted

    points, codes = per_path("inter_pos", None, 3), per_path("inter")
    return from_degrees(
        columns,
        delay=per_path("delay"),
        doppler=per_path("doppler"),
        interactions=points,
        kinds=None if points is None or codes is None else _kinds(codes, points.shape[2]),
        tx_position=optional("tx_pos", shape[0], 3),
        rx_position=optional("rx_pos", shape[0], 3),
        transmitter=pair.transmitter,
        receiver=[f"{pair.receivers}{row}" for row in rows],
        snapshot=pair.snapshot,
        frequency=_frequency(pair.parameters),
        phases=options.phases or _convention(pair.parameters, warnings),
    )


def _as_wide_as(present: np.ndarray, value: np.ndarray) -> np.ndarray | None:
    """`value` (B, W, ...) with the path axis of `present` (B, L), if the two differ only in their padding.

    In a data set that is cut to some users, a matrix may be only as wide as their most paths.
    """
    paths, width = present.shape[1], value.shape[1]
    if present[:, width:].any() or np.nan_to_num(value[:, paths:]).any():
        return None
    if width >= paths:
        return value[:, :paths]
    limits.check_size("Padding a matrix", value.itemsize * present.size * math.prod(value.shape[2:]))
    return np.pad(value, [(0, 0), (0, paths - width)] + [(0, 0)] * (value.ndim - 2), constant_values=np.nan)


def _kinds(codes: np.ndarray, depth: int) -> np.ndarray:
    """(B, L, depth), from a decimal digit for each interaction, with the transmitter's first.

    The codes are in single precision, so interactions after the seventh are taken for reflections.
    """
    codes = np.where((codes >= 1) & (codes < 1e30), codes, 0)
    places = np.floor(np.log10(codes.clip(1)))
    kinds = np.full((*codes.shape, depth), Interaction.REFLECTION, np.int8)
    for at in range(min(depth, 7)):
        digit = codes // 10 ** (places - at).clip(0) % 10
        kinds[(digit == 2) | (digit == 3), at] = Interaction.SCATTERING
        kinds[digit == 4, at] = Interaction.TRANSMISSION
    return kinds


def _frequency(parameters: Any) -> float:
    """In Hz; 0 if none is given."""
    hertz = _lookup(parameters, "rt_params", "frequency")
    return float(hertz) if isinstance(hertz, Real) and hertz < 1e18 and not hertz <= 0 else 0.0


def _fits(wanted: int | None, length: int) -> bool:
    return wanted in (None, length)


def _convention(parameters: Any, warnings: list[str]) -> Phases:
    tracer = str(_lookup(parameters, "rt_params", "raytracer_name") or "")
    phases = next((phases for name, phases in _TRACERS.items() if name in tracer.lower()), None)
    release = tuple(map(int, re.findall(r"\d{1,9}", str(_lookup(parameters, "version")))[:3]))
    if phases is None:
        warnings.append(
            f"the phase convention of its tracer ({tracer[:60] or 'not named'}) is not known, so phases are "
            "taken as stored. Give --phases add-travel for Sionna RT, negate for MATLAB, or stored."
        )
    elif phases != Phases.STORED and release > _CHECKED_RELEASE:
        warnings.append(
            f"phases are corrected as DeepMIMO {'.'.join(map(str, _CHECKED_RELEASE))} needs for this tracer, "
            "but a later release wrote this. If it corrects them itself, give --phases stored."
        )
    return phases or Phases.STORED
