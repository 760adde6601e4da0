"""From the arrays of a problem or result file to the arguments of `Problem`."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.checks import shared_value
from ...core.solution import OF_MOTION_COST, OF_USERS, STATES, TENSORS
from ...model import keys
from ...model.antennas.gimbals import rotation_key
from ...model.errors import InputError
from ...model.keys import ANGLES, FORMAT_VERSION, KEYS, MAX_ANTENNAS, MAX_PATHS, SHARED, TEXTS, Key, Kind
from ..formats.arrays import as_list, fetch, squeezed
from ..formats.stored import Deferred, Stored
from ..formats.text import closest, listed
from ..limits import check_format_version
from ..options import ReadOptions
from ..tables import units
from ..tables.mapping import map_flags
from ..tables.titles import guess, identify
from ..tracers.carrier import stated_carriers
from ..tracers.channels import Channels
from . import array_checks

PROBLEM_KEYS = (*KEYS, "path_gains")
RESULT_KEYS = (
    *TENSORS,
    *OF_USERS,
    *OF_MOTION_COST,
    "status",
    "settings",
    "seed",
    "warm_start",
    "seconds",
    "version",
)
_ROTATIONS = tuple(rotation_key(state, side) for state in STATES for side in ("tx", "rx"))
MODEL = "system_model"  # a result's `ModelInfo`, as JSON
MODEL_FORMAT = 3
# What people call a value, where spelling alone would not find its key.
_HABITS = {"snr": "snr_db", "lambda": "wavelength", "v_max": "max_speed", "vmax": "max_speed"}
_HABITS |= {"a_max": "max_acceleration", "d_min": "min_distance", "region": "region_side"}
_HABITS |= {"frequency": "wavelength", "fc": "wavelength", "sigma": "path_response"}
# NumPy's letters for the types that each kind of key may be stored as. All others are real numbers.
_STORED_AS = {Kind.COMPLEX: ("iufc", "numbers"), Kind.LABELS: ("USiuf", "text"), Kind.TEXT: ("US", "text")}
_STORED_AS |= {Kind.TEXT_OR_TABLE: ("USiuf", "text or real numbers")}
_ANGLE_KEYS = dict(zip(("aod_zenith", "aod_azimuth", "aoa_zenith", "aoa_azimuth"), ANGLES, strict=True))


def read_problem(path: Path, stored: Mapping[str, Stored], options: ReadOptions) -> Channels:
    version = check_version(path, stored)
    carriers = stated_carriers(path, stored)
    warnings: list[str] = []
    if "position_tx" in stored:
        stored = {name: value for name, value in stored.items() if name not in _ROTATIONS}
    if has_model(stored, version):  # the motion of extra panels is no misspelt key
        of_result = MODEL, *(f"{state}_" for state in STATES)
        stored = {name: value for name, value in stored.items() if not name.startswith(of_result)}
    own = own_variables(stored, version)
    stored = {name: value for name, value in stored.items() if name not in own}
    ignored = own + _check_keys(path, stored, version, carriers.keys(), options.mapping, warnings)
    stored = {name: value for name, value in stored.items() if name in PROBLEM_KEYS}
    notes = ["angles in degrees"] if options.angle_unit == "deg" else []
    try:
        shapes = _true_shapes(path, stored)
    except InputError:
        if (moved := _with_links_first(path, stored)) is None:
            raise
        stored, shapes = moved, _true_shapes(path, moved)
        warnings.append("the shapes fit only with the link axis last, so it is read that way.")
    paths = max(shapes["theta_t"][-1], shapes["theta_r"][-1])
    if paths > MAX_PATHS and options.strongest is None:
        raise InputError(
            f"{path} has {paths:,} paths; the limit is {MAX_PATHS:,}. Use --strongest K, or if those are the "
            "links, put that axis first."
        )
    total = shapes["theta_t"][0]
    rows = options.rows(total)
    per_link = [name for name, shape in shapes.items() if name not in SHARED and shape[0] == total]
    direct = {name: rows for name in per_link if stored[name].shape == shapes[name]}
    values: dict[str, Any] = fetch(path, stored, direct)
    for name in values.keys() - direct.keys():
        values[name] = values[name].reshape(shapes[name])
        if name in per_link:
            values[name] = values[name][np.asarray(rows)]
    for name in values.keys() & KEYS.keys():
        values[name] = as_argument(KEYS[name], values[name])
    response = values.pop("path_gains", values.get("path_response"))
    values["path_response"] = _compact(response, values["theta_t"].ndim)
    if not options.trust_units:
        warnings += array_checks.likely_mistakes(values, rows, total, ignored, options)
    for name in ANGLES:
        values[name] = units.in_radians(f"{path}: {name}", values[name], options)
    if ignored:
        notes.append(f"ignored: {listed(ignored, 5)}")
    stated = [hertz for each in carriers.values() for hertz in each] if carriers.keys() - KEYS.keys() else []
    return Channels(values, notes, total, carriers=stated, warnings=warnings)


def as_argument(key: Key, value: np.ndarray) -> Any:
    """A stored array as `Problem` takes it."""
    if key.kind is Kind.LABELS:
        return [f"{label:.15g}" if isinstance(label, float) else label for label in as_list(value)]
    if key.kind in TEXTS and value.dtype.kind in "US":
        return as_list(value)[0] if value.size == 1 else as_list(value)
    return value if key.axes else value.tolist()


def stored_as(name: str) -> tuple[str, str]:
    """NumPy's letters for the types that a key may have in a file, and those types in words."""
    kind = KEYS["path_response" if name == "path_gains" else name].kind
    return _STORED_AS.get(kind, ("iuf", "real numbers"))


def check_version(path: Path, stored: Mapping[str, Stored]) -> int:
    """The version that a file states, or 1. Refuses a version or a key that this release cannot honour."""
    version = [1]
    if "format_version" in stored:
        version = as_list(fetch(path, {"format_version": stored["format_version"]})["format_version"])
        check_format_version(path, version[0] if len(version) == 1 else version[:3], FORMAT_VERSION)
    return int(version[0])


def has_model(stored: Mapping[str, Stored], version: int) -> bool:
    """In an earlier format, a variable of that name is the user's own."""
    return MODEL in stored and version >= MODEL_FORMAT


def own_variables(stored: Mapping[str, Stored], version: int) -> list[str]:
    """Numbers that only share their name with a text of a later format, such as `objective`."""
    texts = (name for name, key in KEYS.items() if key.kind in TEXTS and key.format > version)
    return [name for name in texts if name in stored and stored[name].dtype.kind in "biufc"]


def _check_keys(
    path: Path,
    stored: Mapping[str, Stored],
    version: int,
    carriers: Collection[str],
    mapping: Mapping[str, str],
    warnings: list[str],
) -> list[str]:
    """Refuse missing and misspelt keys, and return those that are plainly the user's own."""
    responses = {"path_response", "path_gains"}
    if responses <= stored.keys():
        raise InputError(f"{path} has both path_response and path_gains; keep one.")
    absent = set(PROBLEM_KEYS) - stored.keys() - (responses if responses & stored.keys() else set())
    unknown = [key for key in stored if key not in (*PROBLEM_KEYS, *RESULT_KEYS, "format_version", *carriers)]
    missing = [key for key in (*ANGLES, "path_gains") if key in absent]
    proposed: dict[str, str] = {}
    # A variable such as `delays` may be the user's own, unless the file has other keys of that format. Files
    # that state format 2 have opened with such variables, so only a later version counts by itself.
    used = max(keys.lowest_format(stored.keys() & KEYS.keys()), version if version > 2 else 1)
    later = {name for name, key in KEYS.items() if key.format > used}
    known = [key for key in PROBLEM_KEYS if key not in later]
    for key in unknown[:1000]:
        meant = (
            _by_meaning(key, stored[key], missing) or _HABITS.get(key.lower()) or closest(key, known, 0.75)
        )
        if meant not in absent:
            # Beside the right key, only a near miss counts: `wavelength_mm` is likely the user's own.
            meant = closest(key, (each for each in known if meant and meant not in key), 0.85)
        if meant:
            proposed.setdefault(meant, key)
        elif newer := closest(key, later, 0.75):
            warnings.append(f"{key[:80]!r} is ignored. If it is our {newer}, add: {map_flags({newer: key})}")
    if not missing and not proposed:
        return unknown
    meant = ", ".join(f"{key} by {name[:80]!r}" for key, name in proposed.items())
    unnamed = [key for key in missing if not proposed.keys() & (responses if key in responses else {key})]
    flags = map_flags({**mapping, **proposed, **dict.fromkeys(unnamed, "NAME")})
    if not missing:
        raise InputError(
            f"{path} has an unknown key. Did you mean {meant}? Rename or remove it, or add: {flags}"
        )
    raise InputError(
        f"{path} lacks {', '.join(missing)}. A problem file needs {', '.join(ANGLES)}, and path_response or "
        f"path_gains; this one has {listed(stored) or 'nothing'}. {f'Did you mean {meant}? ' * bool(meant)}"
        f"If it holds the model's angles, with arrival negated from a tracer's, add: {flags}"
    )


def _by_meaning(name: str, value: Stored, missing: Collection[str]) -> str | None:
    """The missing key that a variable stands for, by the words of its name or by being complex."""
    meaning = identify(name) or guess(name)
    if meaning and (key := _ANGLE_KEYS.get(meaning.quantity)) in missing:
        return key
    if "path_gains" in missing and value.dtype.kind == "c":
        return "path_response" if len(value.shape) == 3 else "path_gains"
    return None


def _with_links_first(path: Path, stored: Mapping[str, Stored]) -> dict[str, Stored] | None:
    """The arrays with the last axis of Σ, and perhaps of the angles, moved first, if they then fit."""
    key = "path_gains" if "path_gains" in stored else "path_response"
    for names in [(key, *ANGLES), (key,)][: len(stored[key].shape) - 1]:
        moved = dict(stored) | {name: _last_axis_first(path, stored[name]) for name in names}
        with suppress(InputError):
            _true_shapes(path, moved)
            return moved
    return None


def _last_axis_first(path: Path, value: Stored) -> Deferred:
    def read() -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(np.atleast_1d(fetch(path, {"": value})[""]), -1, 0))

    return Deferred((*value.shape[-1:], *value.shape[:-1]), value.dtype, read)


def _true_shapes(path: Path, stored: Mapping[str, Stored]) -> dict[str, tuple[int, ...]]:
    """Each array's shape with a link axis, and without MATLAB's added and dropped axes of length 1."""
    key = "path_gains" if "path_gains" in stored else "path_response"
    for name, value in stored.items():
        letters, wanted = stored_as(name)
        if value.dtype.kind not in letters or 0 in value.shape:
            kinds = {"U": "text or cells", "O": "objects, which are never loaded", "c": "complex numbers"}
            found = "nothing" if 0 in value.shape else kinds.get(value.dtype.kind, f"type {value.dtype}")
            remedy = "Pad short links with paths of zero gain."
            if wanted == "text":
                remedy = "In MATLAB, use cellstr."
            raise InputError(f"{path}: {name} holds {found}; give a plain array of {wanted}. {remedy}")

    def fit(name: str, *wanted: tuple[int, ...]) -> tuple[int, ...]:
        for shape in wanted:
            if squeezed(shape) == squeezed(stored[name].shape):
                return shape
        one = "one text" if stored[name].dtype.kind in "US" else "one number"
        choices = " or ".join(dict.fromkeys(str(shape or one) for shape in wanted))
        like = f", as theta{name[-2:]} has" * (name in ("phi_t", "phi_r"))
        raise InputError(f"{path}: {name} has shape {stored[name].shape}; give {choices}{like}.")

    if "user_weights" in stored and "users" not in stored:
        raise InputError(f"{path} has user_weights without users; give both, or neither.")
    if "users" in stored:
        fit("users", ())
        lead, l_tx, l_rx = _sizes_with_users(path, stored)
    else:
        links, l_tx, l_rx = _sizes(path, *(stored[name].shape for name in ("theta_t", "theta_r", key)))
        lead = (links,)
    if "subcarriers" in stored:
        fit("subcarriers", ())
        _count(path, stored, "subcarriers")  # before any large array is read
    sizes = dict(zip((keys.B, keys.K), lead, strict=False)) | {keys.L_T: l_tx, keys.L_R: l_rx}
    shapes = {name: fit(name, KEYS[name].shape(sizes)) for name in ANGLES}
    if key == "path_gains" and l_tx != l_rx:
        raise InputError(f"{path} has {l_tx} departure and {l_rx} arrival paths; give a full path_response.")
    shapes[key] = fit(key, *[(*lead, l_rx, l_tx)] * (key != "path_gains"), *[(*lead, l_tx)] * (l_tx == l_rx))
    for name in sorted(stored.keys() - shapes.keys()):
        if KEYS[name].kind is Kind.POINTS:
            sizes[keys.ANTENNAS] = _antennas(path, name, stored[name].shape)
        is_table = KEYS[name].kind is Kind.TEXT_OR_TABLE and stored[name].dtype.kind not in "US"
        shapes[name] = stored[name].shape if is_table else fit(name, *_allowed_shapes(KEYS[name], sizes))
    return shapes


def _allowed_shapes(key: Key, sizes: Mapping[str, int]) -> list[tuple[int, ...]]:
    if key.kind is Kind.PAIR:
        return [(2,)]
    if key.kind is Kind.NUMBER_OR_PAIR:
        return [(2,), ()]
    shape = key.shape(sizes)
    if not key.axes or key.of_paths or key.kind is Kind.LABELS:
        return [shape]
    for_all_links = (1, *shape[1:])
    if key.kind is Kind.POINTS:  # perhaps for all users too
        return [(*[1] * (len(shape) - 2), *shape[-2:]), shape, for_all_links]
    return [for_all_links, shape]


def _antennas(path: Path, name: str, shape: tuple[int, ...]) -> int:
    if shape[-1:] != (2,):
        raise InputError(f"{path}: {name} has shape {shape}; give antennas × 2, a row for each.")
    antennas = shape[-2] if len(shape) > 1 else 1
    if antennas > MAX_ANTENNAS:
        raise InputError(f"{path}: {name} has {antennas:,} antennas; the limit is {MAX_ANTENNAS}.")
    return antennas


def _count(path: Path, stored: Mapping[str, Stored], name: str) -> int:
    return shared_value(KEYS[name], fetch(path, {name: stored[name]})[name].item())


def _sizes(
    path: Path, departure: tuple[int, ...], arrival: tuple[int, ...], response: tuple[int, ...]
) -> tuple[int, int, int]:
    """B, L_t and L_r from the shapes of theta_t, theta_r and Σ."""
    batched = len(departure) == len(arrival) == 2 and departure[0] == arrival[0]
    vectors = len(squeezed(departure)) <= 1 and len(squeezed(arrival)) <= 1
    l_tx, l_rx = math.prod(departure), math.prod(arrival)
    if batched and not (vectors and squeezed(response) == (l_rx, l_tx)):
        return departure[0], departure[1], arrival[1]
    if vectors:
        return 1, l_tx, l_rx
    more = ", or add users for a user axis" * (len(departure) == 3)
    raise InputError(
        f"{path}: theta_t has shape {departure} and theta_r {arrival}; give links × paths{more}."
    )


def _sizes_with_users(path: Path, stored: Mapping[str, Stored]) -> tuple[tuple[int, ...], int, int]:
    """(B, K), L_t and L_r. MATLAB drops a last axis of one path."""
    users = _count(path, stored, "users")
    departure, arrival = ((*stored[name].shape, 1)[:3] for name in ("theta_t", "theta_r"))
    for name, shape in ("theta_t", departure), ("theta_r", arrival):
        if len(shape) != 3 or shape[1] != users:
            raise InputError(
                f"{path}: users is {users}, and {name} has shape {stored[name].shape}; give links × {users} "
                "× paths. If users is a variable of your own, rename it."
            )
    return departure[:2], departure[2], arrival[2]


def _compact(response: np.ndarray, axes: int) -> np.ndarray:
    """Σ's diagonal if the rest is zero, since that is far cheaper to solve and to hold."""
    if response.ndim > axes and response.shape[-1] == response.shape[-2]:
        diagonal = response.diagonal(axis1=-2, axis2=-1)
        if np.count_nonzero(response) == np.count_nonzero(diagonal):
            return diagonal.astype(complex)
    return np.asarray(response, complex)
