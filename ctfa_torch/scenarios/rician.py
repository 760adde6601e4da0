"""Links drawn from the paper's channel model, and from its extensions to users, distance, time and band."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.memory import host_memory
from ..core.problem import Problem
from ..model.errors import InputError
from ..model.keys import ANGLES, MAX_PATHS, MAX_USERS

_SURELY_FITS = 2**24  # bytes; looking up the memory would slow down a small draw


def generate(
    links: int,
    tx: int = 2,
    rx: int = 2,
    *,
    paths: int = 5,
    k_factor: float = 0.0,
    users: int | None = None,
    distance: Any = None,
    line_of_sight: bool = False,
    max_doppler: float | None = None,
    delay_spread: float | None = None,
    seed: int = 0,
    first_link: int = 0,
    **limits: Any,
) -> Problem:
    """Draw links with angles uniform on [0, π] and a diagonal Σ of unit mean power.

    A link's angles and gains depend only on `seed`, `paths`, `k_factor` and its number, which counts from
    `first_link`. So each model below can be compared with the plain one on the same paths.

    Args:
        paths: 0 is for a channel of your own that needs none. Each link then has one path of no gain.
        k_factor: With K > 0 the first path has mean power K/(K + 1); otherwise all paths are alike.
        users: Receivers of each link, each with paths of its own. More users leave the first ones alone.
        distance: The near field. Each end is from NEAR to FAR m from each scatterer, uniformly: give
            (NEAR, FAR), or one number for both.
        line_of_sight: The first path goes straight to a parallel panel, over such a distance.
        max_doppler: In Hz. Each path has this shift times the cosine of a uniform angle (Clarke's model).
        delay_spread: In s. Delays are exponential, with this mean and so this RMS spread. The first path
            has none if it is direct: with `line_of_sight` or a `k_factor`.
        limits: Any keyword arguments of `Problem`, such as `bandwidth` and `subcarriers`.

    Raises:
        InputError: If a value is out of range, or the links would not fit in memory.
    """
    blocked = isinstance(paths, int | np.integer) and paths == 0
    links, paths = checks.count("links", links), 1 if blocked else checks.count("paths", paths, MAX_PATHS)
    users = None if users is None else checks.count("users", users, MAX_USERS)
    checks.shared_values(limits)  # before anything is drawn
    k_factor = checks.number("k_factor", k_factor, zero=True)
    if line_of_sight and distance is None:
        raise InputError("line_of_sight needs the length of the direct path; give distance too, in m.")
    # The numbers of a path: four angles and a complex gain, and then those of each model.
    numbers = 6 + 2 * (distance is not None) + 5 * bool(line_of_sight)
    numbers += (max_doppler is not None) + (delay_spread is not None)
    _check_fits(links, users, paths, numbers)

    def uniform(kind: int, count: int) -> np.ndarray:
        """(count, B, L), or (count, B, K, L), from a stream for each kind of value and each user."""
        streams = (kind * MAX_USERS + user for user in range(users or 1))
        each = [uniform_draws(seed, first_link, links, count * paths, stream) for stream in streams]
        drawn = np.stack(each).reshape(-1, links, count, paths).swapaxes(0, 2)
        return drawn if users else drawn[:, :, 0]

    *angles, size, phase = uniform(0, 6)
    values = {name: math.pi * angle for name, angle in zip(ANGLES, angles, strict=True)}
    power = 0 if blocked else _mean_powers(paths, k_factor)
    values["path_response"] = np.sqrt(-power * np.log1p(-size)) * np.exp(2j * math.pi * phase)
    if distance is not None:
        near, far = _span(distance)
        values["distance_t"], values["distance_r"] = near + (far - near) * uniform(1, 2)
    if line_of_sight:
        _make_first_path_direct(values)
    if max_doppler is not None:
        most = checks.number("max_doppler", max_doppler, zero=True)
        values["doppler"] = most * np.cos(math.pi * uniform(2, 1)[0])
    if delay_spread is not None:
        values["delay"] = -checks.number("delay_spread", delay_spread, zero=True) * np.log1p(
            -uniform(3, 1)[0]
        )
        if line_of_sight or k_factor:
            values["delay"][..., 0] = 0
    keywords: dict[str, Any] = values | {"start_tx": tx, "start_rx": rx, "users": users} | limits
    return Problem(**keywords)


def _check_fits(links: int, users: int | None, paths: int, numbers: int) -> None:
    # At the peak each number is held twice, beside the six uniform draws behind the angles and the gain.
    needed = 8 * links * (users or 1) * paths * (2 * numbers + 6)
    if needed > _SURELY_FITS and needed > (memory := host_memory()):
        each = f"{users} users with {paths:,} paths each" if users else f"{paths:,} paths"
        raise InputError(
            f"Drawing {links:,} links of {each} takes {needed / 1e9:,.1f} GB, and there are "
            f"{memory / 1e9:,.1f} GB of memory here. Draw fewer at a time: `ctfa solve --out FOLDER/` draws "
            "shard by shard, and `generate` goes on from `first_link`."
        )


def _mean_powers(paths: int, k_factor: float) -> np.ndarray:
    power = np.full(paths, 1 / paths)
    if k_factor > 0 and paths > 1:
        power[0], power[1:] = k_factor / (k_factor + 1), 1 / ((k_factor + 1) * (paths - 1))
    return power


def _span(distance: Any) -> tuple[float, float]:
    ends = [checks.number("distance", end) for end in np.ravel(np.asarray(distance, object))]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"distance is {distance!r}; give NEAR,FAR in m, the nearer first, or one number.")
    return ends[0], ends[-1]


def _make_first_path_direct(values: dict[str, np.ndarray]) -> None:
    """Between parallel panels a direct path arrives as it left, and their axes are aligned."""
    for name in "theta", "phi", "distance":
        values[f"{name}_r"][..., 0] = values[f"{name}_t"][..., 0]
    distance = values["distance_t"]
    values["path_length"] = np.where(np.arange(distance.shape[-1]) == 0, distance, np.inf)
    values["panel_alignment"] = np.zeros((*distance.shape, 2, 2))
    values["panel_alignment"][..., 0, :, :] = np.eye(2)


def uniform_draws(seed: int, first_link: int, links: int, per_link: int, stream: int = 0) -> np.ndarray:
    """Numbers in [0, 1), (links, per_link). A link's row does not depend on the links drawn with it."""
    for name, value in ("seed", seed), ("first_link", first_link):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} is {value!r}; give a whole number of at least 0.")
    bits = np.random.PCG64(seed).jumped(stream).advance(int(first_link) * per_link)
    return np.random.Generator(bits).random((links, per_link))
