"""Receivers that one transmitter serves at one time, as the users of one link."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.keys import KEYS, K
from ..limits import MAX_NAME_LENGTH
from .paths import TracedPaths

_OF_A_USER = {name for name, key in KEYS.items() if K in key.axes}


def groups(paths: TracedPaths | None, links: int, users: int) -> np.ndarray:
    """The places of each new link's users, (B, K): every K links in a row of one transmitter and time."""
    labels: list[Any] = [np.zeros(links)]
    if paths is not None:
        transmitter = paths.transmitter
        if transmitter is None and paths.tx_position is not None:
            transmitter = _by_position(paths.tx_position)
        labels += [label for label in (transmitter, paths.snapshot) if label is not None]
    served = defaultdict(list)
    for row, label in enumerate(zip(*(label.tolist() for label in labels), strict=True)):
        served[label].append(row)
    found = [
        rows[end - users : end] for rows in served.values() for end in range(users, len(rows) + 1, users)
    ]
    if not found:
        raise InputError(
            f"users is {users}, but of the chosen links at most {max(map(len, served.values())):,} share a "
            "transmitter and a time. Give fewer users, or choose more links."
        )
    return np.array(sorted(found))


def _by_position(position: np.ndarray) -> np.ndarray:
    """A number for each transmitter. A blocked link has no position, and goes with its neighbour."""
    known = np.isfinite(position).all(1)
    source = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return np.unique(np.nan_to_num(position[source]), axis=0, return_inverse=True)[1].ravel()


def group(values: dict[str, Any], rows: np.ndarray) -> None:
    """Give these arguments of `Problem` a user axis. The users keep their relative powers."""
    links = len(values["theta_t"])

    def grouped(name: str) -> np.ndarray:
        return np.broadcast_to(values[name], (links, *values[name].shape[1:]))[rows]

    for name in values.keys() & _OF_A_USER:
        values[name] = grouped(name)
    for name in values.keys() & {"start_tx", "start_velocity_tx"}:
        each = grouped(name)
        if not np.allclose(each, each[:, :1], equal_nan=True):
            raise InputError(f"Links that differ in {name} cannot be the users of one; make it the same.")
        values[name] = each[:, 0]
    if "snr_db" in values:
        each, response = grouped("snr_db"), values["path_response"]
        values["snr_db"] = each.max(1)
        weaker = 10 ** ((each - each.max(1, keepdims=True)) / 20)
        values["path_response"] = response * weaker.reshape(*rows.shape, *[1] * (response.ndim - 2))
        if "gain_std" in values:
            values["gain_std"] = values["gain_std"] * weaker[..., None]
        if "diffuse_power" in values:
            values["diffuse_power"] = values["diffuse_power"] * weaker**2
    if "names" in values:
        values["names"] = [_joined([values["names"][row] for row in link]) for link in rows.tolist()]
    values["users"] = rows.shape[1]


def _joined(names: Sequence[str]) -> str:
    name = "+".join(names)
    return name if len(name) <= MAX_NAME_LENGTH else name[: MAX_NAME_LENGTH - 1] + "…"


def keep_first_users(values: dict[str, Any], users: int) -> None:
    if users > values["users"]:
        raise InputError(f"users is {users}, but each link has only {values['users']:g}; give at most that.")
    if users < values["users"] and values.get("eavesdroppers"):
        raise InputError(
            f"users is {users}, but the last of the file's {values['users']:g} are its eavesdroppers, whom "
            "others would replace. Leave users out."
        )
    for name in values.keys() & _OF_A_USER:
        values[name] = values[name][:, :users]
    values["users"] = users
