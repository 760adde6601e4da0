"""Sionna RT's paths: a `Paths` object, or its arrays as saved. Sionna is not imported."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.problem import ANGLES
from ...model.errors import InputError
from ..formats.arrays import fetch
from ..formats.stored import Stored
from ..formats.text import listed
from ..limits import check_size
from ..options import Phases, ReadOptions
from ..tables import units
from .carrier import LIGHT_SPEED, stated_carriers
from .channels import Channels
from .paths import Interaction, TracedPaths, real_beyond_chance

_PER_PATH = (*ANGLES, "tau", "doppler", "valid", "mask")
_GEOMETRY = ("vertices", "interactions", "sources", "targets")
KEYS = ("a", "a_real", "a_imag", *_PER_PATH, *_GEOMETRY)
_KINDS = {0: Interaction.NONE, 1: Interaction.REFLECTION, 4: Interaction.TRANSMISSION}  # by InteractionType
_NO_DELAY = 1e-10  # s; 3 cm, as from one antenna of an array to the next

Arrays = dict[str, np.ndarray]


def is_paths(source: Any) -> bool:
    return all(hasattr(type(source), name) for name in ("cir", "synthetic_array", "theta_t"))


def read_paths(paths: Any, options: ReadOptions) -> Channels:
    response, _ = paths.cir(normalize_delays=False, out_type="numpy")
    if response.size:
        arrays = {name: np.array(getattr(paths, name)) for name in KEYS[3:] if hasattr(paths, name)}
    else:
        arrays = dict.fromkeys(ANGLES, np.zeros(response.shape[:5]))
    channels = _read(Path("The Paths"), arrays | {"a": response}, options, [], known=Phases.STORED)
    channels.notes[:1] = ["Sionna RT paths", "travel phase included"]
    if hasattr(paths, "_wavelength"):  # Paths has no public carrier
        channels.carriers = [LIGHT_SPEED / float(np.ravel(paths._wavelength)[0])]
    return channels


def has_arrays(stored: Mapping[str, Stored]) -> bool:
    has_gains = "a" in stored or {"a_real", "a_imag"} <= stored.keys()
    return has_gains and {*ANGLES} <= stored.keys() and not stored.keys() & {"path_gains", "path_response"}


def read_arrays(path: Path, stored: Mapping[str, Stored], options: ReadOptions) -> Channels:
    wanted = {name: value for name, value in stored.items() if name in KEYS}
    for name, value in wanted.items():
        if value.dtype.kind not in ("iufc" if name == "a" else "biuf"):
            raise InputError(f"{path}: {name} has type {value.dtype}; save it as a NumPy array of numbers.")
    arrays, carriers = fetch(path, wanted), stated_carriers(path, stored)
    for name in ANGLES:
        arrays[name] = units.in_radians(f"{path}: {name}", arrays[name], options)
    arrays["a"] = _complex(path, arrays)
    channels = _read(path, arrays, options, [hertz for stated in carriers.values() for hertz in stated])
    if ignored := [name for name in stored if name not in wanted and name not in carriers]:
        channels.notes.append(f"ignored: {listed(ignored, 5)}")
    return channels


def _complex(path: Path, arrays: Arrays) -> np.ndarray:
    if "a" not in arrays:
        if arrays["a_real"].shape == arrays["a_imag"].shape:
            return arrays["a_real"] + 1j * arrays["a_imag"]
    elif (a := arrays["a"]).dtype.kind == "c":
        return a
    elif a.shape[:1] == (2,) and (a.ndim > 5 or a.shape[1:] == arrays["theta_t"].shape):
        return a[0] + 1j * a[1]
    raise InputError(f"{path}: a is neither complex nor a pair of real and imaginary parts; save both parts.")


def _read(
    path: Path, arrays: Arrays, options: ReadOptions, carriers: list[float], known: Phases | None = None
) -> Channels:
    """One link for each pair of a receiver and a transmitter, the transmitter changing fastest."""
    shape = arrays["theta_t"].shape
    if len(shape) not in (1, 2, 3, 5):
        raise InputError(
            f"{path}: theta_t has shape {shape}; give receivers × transmitters × paths, as Sionna RT 1 and "
            "later do. Of an older release, drop the batch axis, and say with --phases what a lacks."
        )
    a = arrays["a"]
    has_time = a.ndim == 6 or a.ndim == len(shape) + 1
    a = a[..., 0] if has_time and a.shape[-1] else a
    pairs = shape[:3:2] if len(shape) == 5 else a.shape[:3:2] if a.ndim == 5 else (*shape[:-1], 1, 1)[:2]
    if not (total := pairs[0] * pairs[1]):
        raise InputError(f"{path} has no receivers or no transmitters.")
    check_size(f"{path}, with {total:,} links,", 256 * total)  # arrays of no paths take no bytes in a file

    def by_link(name: str, value: np.ndarray) -> np.ndarray:
        fits = value.shape == shape or (
            value.ndim == 5 and value.shape[:3:2] == pairs and all(value.shape[:4])
        )
        first = value[:, :1, :, :1] if value.ndim == 5 else value
        if not fits or value.shape[-1] != shape[-1] or first.size != total * shape[-1]:
            raise InputError(
                f"{path}: {name} has shape {value.shape}, which does not suit theta_t's {shape}."
            )
        return first.reshape(total, shape[-1])

    table = {name: by_link(name, arrays[name]).astype(float) for name in _PER_PATH if name in arrays}
    absent = (table.get("tau", 0) < 0) | (table.get("valid", 1) == 0) | (table.get("mask", 1) == 0)
    gain = np.where(absent, 0, by_link("a", a)).astype(complex)
    warnings: list[str] = []
    frequency = next(iter(carriers), options.frequency)
    phases = known or options.phases or (Phases.STORED if has_time else None)
    phases = phases or _convention(gain, table.get("tau"), _least_delay(arrays, a), frequency, warnings)
    if options.near_field and len(shape) < 5 and _has_shifted_copies(a):
        warnings.append(
            "a synthetic array is traced from its centre, but the gains are those of its first antenna, so "
            "the waves curve about the wrong point. Trace with one antenna, or with synthetic_array=False."
        )
    rows = np.asarray(options.rows(total))
    receiver, transmitter = np.divmod(np.arange(total), pairs[1])
    angles = np.stack([table[name] for name in ANGLES], -1)
    paths = TracedPaths(
        gain,
        angles[..., :2],
        angles[..., 2:],
        delay=table.get("tau"),
        doppler=table.get("doppler"),
        tx_position=_positions(arrays.get("sources"), pairs[1], transmitter),
        rx_position=_positions(arrays.get("targets"), pairs[0], receiver),
        transmitter=transmitter.astype(str),
        receiver=receiver.astype(str),
        phases=phases,
        **_interactions(arrays, shape, total),
    ).of_links(rows)
    notes = ["Sionna RT arrays"]
    if phases == Phases.STORED and not (known or options.phases):
        notes.append("a taken as from cir(), with the travel phase included (--phases)")
    if a.ndim == 5 and a.shape[1] * a.shape[3] > 1:
        notes.append("the first antenna and polarisation of each traced array")
    names = [f"tx{transmitter[row]}-rx{receiver[row]}" for row in rows]
    return Channels({"names": names}, notes, total, paths, carriers, warnings=warnings)


def _least_delay(arrays: Arrays, a: np.ndarray) -> float:
    """In s, over the paths of every antenna: `cir()` counts from the first of them all."""
    if "tau" not in arrays:
        return np.inf
    delay = arrays["tau"].astype(float)
    present = delay >= 0
    gains = abs(a).max((1, 3), initial=0) if a.ndim == 5 and a.size != delay.size else a
    if delay.ndim == 5 and gains.ndim == 3:
        gains = np.broadcast_to(gains[:, None, :, None], delay.shape)
    for flags in gains, arrays.get("valid"), arrays.get("mask"):
        if flags is not None and flags.size == delay.size:
            present &= flags.reshape(delay.shape) != 0
    return float(np.min(delay, where=present, initial=np.inf))


def _has_shifted_copies(a: np.ndarray) -> bool:
    """Whether another antenna has the first one's gains but for their phases, unlike a polarisation."""
    if a.ndim != 5 or not a.any():
        return False
    same = np.isclose(abs(a), abs(a[:, :1, :, :1]), rtol=1e-3, atol=0).all((0, 2, 4))
    return bool(same.sum() > 1)


def _convention(
    gain: np.ndarray,
    delay: np.ndarray | None,
    least_delay: float,
    frequency: float | None,
    warnings: list[str],
) -> Phases:
    """`Paths.a` lacks the travel phase. `cir()` adds it, and an axis of time, and may shift delays."""
    if not (present := gain != 0).any():
        return Phases.STORED
    if delay is None:
        return Phases.ADD_TRAVEL
    if least_delay < _NO_DELAY:
        warnings.append(
            "tau counts from the first path, as that of cir() does, so a is taken to hold the travel phase. "
            "If it is Paths.a, give --phases add-travel."
        )
        return Phases.STORED
    if frequency:
        phase = np.angle(gain[present])
        evidence = real_beyond_chance(phase + 2 * np.pi * frequency * delay[present], 0.02)
        if evidence > max(2.5 + phase.size**0.5 / 2, real_beyond_chance(phase, 0.02)):
            return Phases.STORED
    return Phases.ADD_TRAVEL


def _interactions(arrays: Arrays, shape: tuple[int, ...], total: int) -> dict[str, Any]:
    """The vertices and their kinds. Only Sionna's `interactions` tells which vertices are padding."""
    vertices, flags = arrays.get("vertices"), arrays.get("interactions")
    if vertices is None or flags is None or flags.shape[1:] != shape or vertices.shape != (*flags.shape, 3):
        return {}
    if len(shape) == 5:
        vertices, flags = vertices[:, :, 0, :, 0], flags[:, :, 0, :, 0]
    flags = np.moveaxis(flags.reshape(len(flags), total, shape[-1]), 0, 2)
    vertices = np.moveaxis(vertices.reshape(len(vertices), total, shape[-1], 3), 0, 2)
    kinds = np.select([flags == flag for flag in _KINDS], list(_KINDS.values()), Interaction.SCATTERING)
    return {"interactions": np.where(flags[..., None] == 0, np.nan, vertices), "kinds": kinds.astype(np.int8)}


def _positions(points: np.ndarray | None, devices: int, chosen: np.ndarray) -> np.ndarray | None:
    """Of each chosen device, or of its first antenna, from Sionna's (3, devices × antennas)."""
    if points is None or points.ndim != 2 or not points.size:
        return None
    points = points.T if len(points) == 3 else points
    if points.shape[1] != 3 or len(points) % devices:
        return None
    return points[:: len(points) // devices][chosen].astype(float)
