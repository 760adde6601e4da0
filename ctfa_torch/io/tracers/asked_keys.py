"""A tracer's delays, Doppler shifts and interaction points enter a problem only where they are asked for."""

from ...model.errors import InputError
from ..options import ReadOptions
from .channels import Channels
from .near_field import near_field


def add_asked_keys(channels: Channels, options: ReadOptions, band: bool) -> None:
    values, paths = channels.values, channels.paths
    if not channels.drawn and (options.delay_spread, options.max_doppler) != (None, None):
        raise InputError(
            "--delay-spread and --max-doppler are for drawn links and CDL. A file's own delays come with "
            "--bandwidth, and its Doppler shifts with --motion."
        )
    if (band and paths is not None) or options.delay_spread is not None:
        remedy = "Give --delay-spread." if channels.drawn else "A table gives them in a column delay_s."
        _add(channels, "delay", "delays", "--bandwidth", remedy)
    if options.motion or options.max_doppler is not None:
        remedy = (
            "Give --max-doppler." if channels.drawn else "Add doppler_hz to a table, or doppler to arrays."
        )
        _add(channels, "doppler", "Doppler shifts", "--motion", remedy)
    if options.motion and not values["doppler"].any():
        channels.warnings.append(
            "every Doppler shift is 0, so nothing moves. Trace the scene with velocities."
        )
    if options.near_field and paths is not None:
        values |= near_field(paths, channels.warnings)
        channels.notes.append("near field from the interaction points")
    elif options.near_field and not values.keys() & {"distance_t", "distance_r", "path_length"}:
        raise InputError("--near-field needs distances, and there are none; add distance_t and distance_r.")


def _add(channels: Channels, key: str, things: str, flag: str, remedy: str) -> None:
    if key in channels.values:
        return
    if (traced := getattr(channels.paths, key, None)) is None:
        raise InputError(f"{flag} needs the paths' {things}, and this source has none. {remedy}")
    channels.values[key] = traced.astype(float)
    channels.notes.append(f"{things} used")
