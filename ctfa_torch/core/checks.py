"""Checks of a problem's arguments, as the table of keys declares them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..model.antennas.table import PatternTable
from ..model.channels.far_field import diagonal
from ..model.errors import InputError
from ..model.keys import KEYS, L_R, L_T, NOT_NEGATIVE, POSITIVE, SHARED, TEXTS, B, Check, K, Key, Kind
from ..model.keys import MAX_ANTENNAS as MAX_ANTENNAS
from ..model.keys import MAX_PATHS as MAX_PATHS
from ..model.keys import MAX_USERS as MAX_USERS

START_SLACK = 2e-6  # wavelengths; lets a start that was rounded to single precision through

_DEPENDENT = [key for key in KEYS.values() if key.needs]
_NUMBERS = [key for key in KEYS.values() if key.kind in (Kind.REALS, Kind.COMPLEX)]
_LABELS = [key for key in KEYS.values() if key.kind is Kind.LABELS]


def number(name: str, value: Any, zero: bool = False) -> float:
    return _number(name, value, NOT_NEGATIVE if zero else POSITIVE)


def _number(name: str, value: Any, check: Check | None, whole: bool = False) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; give one number.") from None
    if not (result.is_integer() if whole else math.isfinite(result)) or (check and check.is_wrong(result)):
        wanted = f" {check.wanted}" if check else ""
        raise InputError(f"{name} is {result:g}; give a {'whole' if whole else 'finite'} number{wanted}.")
    return result


def count(name: str, value: Any, most: float = math.inf) -> int:
    result = number(name, value)
    if not result.is_integer() or result > most:
        span = "of at least 1" if most == math.inf else f"from 1 to {most:,}"
        raise InputError(f"{name} is {result:g}; give a whole number {span}.")
    return int(result)


def tensor(name: str, value: Any, device: torch.device, dtype: torch.dtype = torch.float64) -> Tensor:
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(
                f"{name} has rows of unequal length; pad them with paths of zero gain."
            ) from None
        if array.dtype.kind not in "iufc":
            raise InputError(f"{name} holds values of type {array.dtype}; give numbers.")
        value = torch.from_numpy(np.array(array, complex if array.dtype.kind == "c" else float, order="C"))
    if value.is_complex() and not dtype.is_complex:
        raise InputError(f"{name} is complex; give real numbers.")
    return value.to(device, dtype)


def pair(
    name: str, value: Any, single: bool = True, check: Check | None = NOT_NEGATIVE
) -> float | tuple[float, float]:
    """A limit along x and y, or if `single` allows, one number. Each is finite."""
    values = tensor(name, value, torch.device("cpu")).flatten().tolist()
    if len(values) not in (2 - single, 2):
        wanted = "one number, or two for x and y" if single else "a width and a height"
        raise InputError(f"{name} has {len(values)} values; give {wanted}.")
    x, *y = (_number(name, each, check) for each in values)
    return (x, y[0]) if y else x


def _text(key: Key, value: Any) -> str:
    if key.choices and not (isinstance(value, str) and value in key.choices):
        raise InputError(f"{key.name} is {value!r:.80}; choose from {', '.join(key.choices)}.")
    if not isinstance(value, str) or (key.check and key.check.is_wrong(value)):
        raise InputError(f"{key.name} is {value!r:.80}; give {key.check.wanted if key.check else 'text'}.")
    return str(value)


def shared_value(key: Key, value: Any) -> Any:
    """The value of a key that all links share, as a problem keeps it."""
    result: Any
    if key.kind is Kind.NUMBER:
        result = _number(key.name, value, key.check)
    elif key.kind is Kind.COUNT:
        result = int(_number(key.name, value, key.check, whole=True))
    elif key.kind is Kind.TEXT_OR_TABLE and isinstance(value, PatternTable):
        result = value
    elif key.kind is Kind.TEXT_OR_TABLE and isinstance(value, Tensor | np.ndarray | list | tuple):
        result = PatternTable.of(key.name, tensor(key.name, value, torch.device("cpu")).detach().numpy())
    elif key.kind in TEXTS:
        result = _text(key, value)
    else:
        result = pair(key.name, value, key.kind is Kind.NUMBER_OR_PAIR, key.check)
    return None if result == key.same_as_none else result


def shared_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every key that all links share. One that is not given has its default."""
    values: dict[str, Any] = dict.fromkeys(SHARED)
    for name in SHARED:
        key = KEYS[name]
        value = given.get(name, key.default)
        if value is not None or key.default is not None:
            values[name] = shared_value(key, value)
        elif key.in_wavelengths is not None:
            values[name] = shared_value(key, key.in_wavelengths * values["wavelength"])
    return values


def together(given: Mapping[str, Any]) -> None:
    """Refuse a key without the one that it needs."""
    for key in _DEPENDENT:
        if given[key.name] is not None and given[key.needs] is None:
            raise InputError(f"{key.name} is given without {key.needs}; give both, or neither.")


def arrays(given: Mapping[str, Any], users: int | None) -> dict[str, Any]:
    """Every key with a link axis but the starts. A NaN passes, since it only makes its link invalid."""
    device = given["theta_t"].device if isinstance(given["theta_t"], Tensor) else torch.device("cpu")
    keys = [key for key in _NUMBERS if key.required or key.default is not None or given[key.name] is not None]
    values: dict[str, Any] = {key.name: None for key in _NUMBERS}
    for key in keys:
        dtype = torch.complex128 if key.kind is Kind.COMPLEX else torch.float64
        values[key.name] = tensor(key.name, given[key.name], device, dtype)
    sizes = _channel_sizes(values, users)
    for key in keys:
        if not key.required:
            values[key.name] = _fitted(key, values[key.name], key.shape(sizes))
    return values | {key.name: _labels(key.name, given[key.name], sizes[B]) for key in _LABELS}


def _channel_sizes(values: Mapping[str, Tensor], users: int | None) -> dict[str, int]:
    """The length of each axis, if the angles and Σ fit each other."""
    user_axis = (users,) if users else ()
    axes = f"links × {users} users" if users else "links"
    for side in "tr":
        theta, phi = tuple(values[f"theta_{side}"].shape), tuple(values[f"phi_{side}"].shape)
        if len(theta) < 2 or theta[1:-1] != user_axis or 0 in theta:
            more = "" if users or len(theta) != 3 else " For a user axis, give users."
            raise InputError(
                f"theta_{side} has shape {theta}; give {axes} × paths, at least one of each.{more}"
            )
        if phi != theta:
            raise InputError(f"phi_{side} has shape {phi}, but theta_{side} has {theta}; make them equal.")
        if theta[-1] > MAX_PATHS:
            raise InputError(
                f"There are {theta[-1]:,} paths; the limit is {MAX_PATHS:,}. Keep the strongest."
            )
    (links, *_, l_tx), (other, *_, l_rx) = values["theta_t"].shape, values["theta_r"].shape
    if other != links:
        raise InputError(f"theta_t has {links} links, but theta_r has {other}; give one row for each link.")
    allowed = [(links, *user_axis, l_rx, l_tx)] + [(links, *user_axis, l_tx)] * (l_tx == l_rx)
    if (shape := tuple(values["path_response"].shape)) not in allowed:
        raise InputError(
            f"path_response has shape {shape}; for these angles give "
            f"{' or '.join(map(str, allowed))}: {axes} × arrival paths × departure paths, or the diagonal."
        )
    return {B: links, L_T: l_tx, L_R: l_rx} | ({K: users} if users else {})


def _fitted(key: Key, value: Tensor, shape: tuple[int, ...]) -> Tensor:
    """An array in its whole shape, if it passes its key's check."""
    if key.of_paths and value.shape != shape:
        raise InputError(f"{key.name} has shape {tuple(value.shape)}; for these angles give {shape}.")
    if key.check and len(wrong := value[key.check.is_wrong(value)]):
        raise InputError(f"{key.name} holds {wrong[0]:g}; give numbers {key.check.wanted}.")
    return value if key.of_paths else per_link(key.name, value, shape[0], shape[1:])


def _labels(name: str, labels: Any, links: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if len(labels) != links:
        raise InputError(f"There are {len(labels)} {name} for {links} links; give one for each link.")
    return tuple(str(label) for label in labels)


def model_values(values: Mapping[str, Any]) -> None:
    """The rules that tie the values of several keys together."""
    if (values["subcarriers"] or 1) > 1 and values["bandwidth"] is None:
        raise InputError(f"subcarriers is {values['subcarriers']}, and there is no bandwidth; give it in Hz.")
    if values["path_length"] is not None:
        used = values["panel_alignment"][values["path_length"].isfinite()]
        if len(wrong := used[used.abs() > 1 + 1e-6]):
            raise InputError(f"panel_alignment holds {wrong[0]:g}; give cosines, from -1 to 1.")
        if diagonal(values["path_response"], values["theta_t"].ndim) is None:
            raise InputError("path_length needs a diagonal path_response: give one gain for each path.")
    estimated = any(values[name] is not None for name in ("gain_std", "direction_std", "diffuse_power"))
    if estimated and diagonal(values["path_response"], values["theta_t"].ndim) is None:
        raise InputError(
            "gain_std, direction_std and diffuse_power need a diagonal path_response: give one gain for each "
            "path, or leave them out."
        )


def antenna_values(values: Mapping[str, Any], side: str) -> None:
    """The rules that tie the keys of one end's antennas together."""
    motor = [f"max_rotation{of}_{side}" for of in ("", "_speed", "_acceleration")]
    given, missing = (
        [name for name in motor if (values[name] is None) == absent] for absent in (False, True)
    )
    if given and missing:
        raise InputError(f"{given[0]} is given without {' and '.join(missing)}; give all three, or none.")
    spacing = values[f"min_distance_{side}"]
    if values[f"coupling_{side}"] == 0 and (values["min_distance"] if spacing is None else spacing) == 0:
        raise InputError(
            f"coupling_{side} and the least spacing are both 0, but lossless antennas that meet have no "
            "channel. Raise one of them above 0."
        )


def per_link(name: str, value: Tensor, links: int, shape: tuple[int, ...]) -> Tensor:
    """`value` with a link axis, from one value for all links or one for each."""
    if tuple(value.shape) not in (shape, (1, *shape), (links, *shape)):
        raise InputError(
            f"{name} has shape {tuple(value.shape)}; give {shape or 'a scalar'} or {(links, *shape)}."
        )
    return value.expand(links, *shape)
