"""The one conversion from traced paths to the model, and the options that apply to any source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.checks import MAX_PATHS
from ...model.errors import InputError
from ...model.keys import ANGLES, KEYS, SHARED
from ..formats.text import counted
from ..options import ReadOptions
from ..tables.units import DEFAULT_WAVELENGTH
from . import users
from .asked_keys import add_asked_keys
from .carrier import LIGHT_SPEED, choose_carrier, correct_phases
from .channels import WATT_DBM, Channels
from .orientation import rotation, turn_panel
from .paths import TracedPaths

_PER_PATH = {name for name, key in KEYS.items() if key.of_paths}


def adjust(channels: Channels, options: ReadOptions, band: bool = False) -> None:
    """Settle the carrier and the phases, choose links and paths, turn the panels and set the power.

    `band` says that the problem will have a bandwidth, and so needs the paths' delays.
    """
    values, notes = channels.values, channels.notes
    traced = channels.paths is not None and not channels.drawn
    carrier = choose_carrier(
        channels.carriers, options.frequency, traced, options.trust_units, channels.warnings
    )
    if carrier:
        values.setdefault("wavelength", LIGHT_SPEED / carrier)
    if channels.paths is not None:
        carrier = carrier or options.frequency or LIGHT_SPEED / DEFAULT_WAVELENGTH
        channels.paths = correct_phases(channels.paths.packed(), carrier, options.phases, notes)
        values |= _to_model(channels.paths)
    elif options.phases is not None:
        raise InputError(
            "phases is for a tracer's paths, and these are the model's own arrays; leave it out."
        )
    if "names" not in values and not isinstance(options.select, slice | None):
        values["names"] = [str(row) for row in options.rows(channels.total)]
    _handle_blocked(channels, options)
    if options.strongest is not None:
        _keep_strongest(channels, options.strongest)
    if (paths := max(values["theta_t"].shape[-1], values["theta_r"].shape[-1])) > MAX_PATHS:
        raise InputError(f"A link has {paths:,} paths; the limit is {MAX_PATHS:,}. Use --strongest K.")
    for side, orientation in ("tx", options.tx_orientation), ("rx", options.rx_orientation):
        if orientation is not None:
            _turn_panel(channels, side, orientation)
    add_asked_keys(channels, options, band)
    if options.users is not None:
        _form_users(channels, options, checks.count("users", options.users, checks.MAX_USERS))
    level_db = 0.0 if channels.paths is None else _normalise(values)
    if options.noise_dbm is not None:
        values["snr_db"] = level_db + _power_over_noise_db(channels, options, options.noise_dbm)
    elif channels.paths is not None:
        notes.append(f"each link scaled to unit power{' a user, on average' * ('users' in values)}")


def _to_model(paths: TracedPaths) -> dict[str, np.ndarray]:
    """The paper's angles and the diagonal of Σ, each (B, L)."""
    departure, arrival = paths.departure, paths.arrival
    # Moving either antenna towards a path advances its phase, but H = FᴴΣG conjugates the receive side.
    angles = departure[..., 0], departure[..., 1], np.pi - arrival[..., 0], arrival[..., 1] + np.pi
    model = {name: np.where(paths.gain == 0, 0.0, angle) for name, angle in zip(ANGLES, angles, strict=True)}
    return model | {"path_response": paths.gain}


def _handle_blocked(channels: Channels, options: ReadOptions) -> None:
    """Count the links with no path, and leave them out if asked."""
    values = channels.values
    links = len(values["path_response"])
    kept = np.flatnonzero(values["path_response"].reshape(links, -1).any(1))
    if len(kept) == links:
        return
    channels.notes.append(
        f"{counted(links - len(kept), 'link')} with no path{' left out' * options.skip_blocked}"
    )
    if not len(kept):
        if options.skip_blocked:
            raise InputError(
                f"With --skip-blocked, none of the {links:,} chosen links is left; choose others."
            )
        channels.warnings.append("no link has a path. Unless the channel is your own, check the gains.")
    if options.skip_blocked:
        values["names"] = list(map(str, values.get("names") or options.rows(channels.total)))
        _keep_links(values, kept)
        channels.paths = channels.paths and channels.paths.of_links(kept)


def _keep_links(values: dict[str, Any], kept: np.ndarray) -> None:
    links = len(values["path_response"])
    for name, value in values.items():
        if name == "names":
            values[name] = [value[row] for row in kept.tolist()]
        elif name not in SHARED and len(value) == links:
            values[name] = value[kept]


def _turn_panel(channels: Channels, side: str, orientation: Sequence[float]) -> None:
    turn_panel(channels.values, side, matrix := rotation(orientation))
    axes: dict[str, Any] = {f"{side}_axes": matrix.T[::2]}
    channels.paths = channels.paths and replace(channels.paths, **axes)
    channels.notes.append(f"{side} panel turned by {', '.join(f'{angle:g}°' for angle in orientation)}")


def _keep_strongest(channels: Channels, most: int) -> None:
    """Of each link, or of each of its users."""
    values = channels.values
    gain = values["path_response"]
    if gain.ndim != values["theta_t"].ndim:
        raise InputError("strongest needs a diagonal Σ, and this path_response is full; leave it out.")
    if gain.shape[-1] <= most:
        return
    # A value that is not finite goes first, so that its link is still marked invalid.
    sound = np.isfinite(gain + sum(values[name] for name in ANGLES))
    order = np.argsort(np.where(sound, -abs(gain), -np.inf), axis=-1, kind="stable")[..., :most]
    for name in values.keys() & _PER_PATH:
        index = order.reshape(*order.shape, *[1] * (values[name].ndim - order.ndim))
        values[name] = np.take_along_axis(values[name], index, gain.ndim - 1)
    channels.paths = channels.paths and channels.paths.of_paths(order)
    channels.notes.append(f"strongest {most:,} of {gain.shape[-1]:,} paths kept")


def _form_users(channels: Channels, options: ReadOptions, count: int) -> None:
    values = channels.values
    links = len(values["theta_t"])
    if "users" in values:
        users.keep_first_users(values, count)
        _keep_links(values, np.arange(links)[: options.links])
        return
    rows = users.groups(channels.paths, links, count)
    left = f", with {counted(links - rows.size, 'receiver')} left over" * (rows.size < links)
    channels.notes.append(
        f"every {count} receivers of one transmitter and time are the users of a link{left}"
    )
    if options.noise_dbm is not None:
        values.pop("snr_db", None)
    users.group(values, rows[: options.links])
    channels.total = len(rows)


def _normalise(values: dict[str, Any]) -> np.ndarray:
    """Scale each link to unit mean power a user. Returns the power that it had in dB; 0 if it had none."""
    gain = values["path_response"]
    norm = np.hypot.reduce(abs(gain).reshape(len(gain), -1), axis=1) / values.get("users", 1) ** 0.5
    norm = np.where(np.isfinite(norm) & (norm > 0), norm, 1)
    values["path_response"] = gain / norm.reshape(-1, *[1] * (gain.ndim - 1))
    return 20 * np.log10(norm)


def _power_over_noise_db(channels: Channels, options: ReadOptions, noise_dbm: float) -> float:
    power, traced = options.tx_power_dbm, options.traced_power_dbm
    if channels.reference_dbm is None:
        if power is None or traced is not None:
            raise InputError(
                "This source has path gains, not received powers; give --tx-power-dbm with --noise-dbm, "
                "and no --traced-power-dbm."
            )
        channels.notes.append(f"{power:g} dBm sent, {noise_dbm:g} dBm of noise")
        return power - noise_dbm
    if power is None:
        channels.notes.append(f"received powers as in the file, {noise_dbm:g} dBm of noise")
        return WATT_DBM - noise_dbm
    traced = channels.reference_dbm if traced is None else traced
    channels.notes.append(
        f"{power:g} dBm sent where the file had {traced:g} (--traced-power-dbm), {noise_dbm:g} dBm of noise"
    )
    return WATT_DBM + power - traced - noise_dbm
