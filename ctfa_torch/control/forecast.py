"""Between a problem, its trackers and the planner's channel."""

import inspect

import numpy as np
import torch

from ..core.problem import Problem
from ..core.system_model import SystemModel
from ..estimation.tracking.paths import DOPPLER, phasor
from ..estimation.tracking.tracker import Tracker
from ..estimation.uncertainty import OWN_KEYS
from ..model.channels.multipath import Multipath
from ..model.errors import InputError
from ..model.keys import ANGLES, KEYS

_LOUDEST = 1e6  # amplitude of a ray over the noise; see `Links.solvable`


def with_plain_paths(problem: Problem) -> Problem:
    """The problem with a few sound plane waves in place of its own, for the engine to be set up on."""
    shape = (*problem.theta_t.shape[:-1], 3)
    angles = {
        name: np.broadcast_to(np.roll([0.5, 1.4, 2.5], turn) + turn / 8, shape).copy()
        for turn, name in enumerate(ANGLES)
    }
    dropped = {name: None for name, key in KEYS.items() if key.of_paths or name in OWN_KEYS}
    plain = {"path_response": np.full(shape, 0.6 + 0j), "doppler": np.zeros(shape)}
    return problem.replace(**dropped | angles | plain)


def check_trackable(problem: Problem, model: SystemModel) -> None:
    if problem.subcarriers:
        raise InputError(
            f"The problem has {problem.subcarriers} subcarriers, but the controller tracks one frequency. "
            "Drop subcarriers and bandwidth, and give the pilots of the carrier."
        )
    if model.beyond_paths:
        raise InputError(f"The controller tracks a sum of plane waves.{model.beyond_paths} Drop those keys.")
    if "times" in inspect.signature(model.objective.value).parameters:
        raise InputError(
            f"{model.objective.name} asks for times, but the controller plans on a clock of its own. Give an "
            "objective that does not change with time."
        )


def pilot_places(problem: Problem, position: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Of each entry, (B, users, samples, N_r·N_t, 5), from positions (B, samples, M, 2) in wavelengths."""
    (links, samples, *_), users = position.shape, problem.users or 1
    rx = position[:, :, problem.n_tx :].reshape(links, samples, users, problem.n_rx, 2)
    place = np.empty((links, users, samples, problem.n_rx, problem.n_tx, 5))
    place[..., :2] = position[:, None, :, None, : problem.n_tx]
    place[..., 2:4] = rx.swapaxes(1, 2)[:, :, :, :, None]
    place[..., DOPPLER] = times[:, None, None]
    return place.reshape(links, users, samples, problem.n_rx * problem.n_tx, 5)


def channel_of(
    trackers: list[list[Tracker]], time: float, amplitude: np.ndarray, users: int | None
) -> Multipath:
    """The forecasts over the noise, on a clock that starts at `time`. `amplitude` is the SNR's root."""
    count = max(1, *(len(tracker.rays.gain) for own in trackers for tracker in own))
    wave = np.zeros((len(trackers), users or 1, count, 5))
    gain = np.zeros(wave.shape[:3], complex)
    for link, own in enumerate(trackers):
        for user, tracker in enumerate(own):
            rays, filled = tracker.rays, (link, user, slice(len(tracker.rays.gain)))
            wave[filled] = rays.wave
            gain[filled] = rays.gain * phasor(rays.wave[:, DOPPLER] * (time - tracker.now))
    gain *= amplitude[:, None, None]
    gain /= np.maximum(np.abs(gain).max((1, 2), keepdims=True) / _LOUDEST, 1)
    tx, rx = torch.from_numpy(2 * np.pi * wave[..., :2]), torch.from_numpy(-2 * np.pi * wave[..., 2:4])
    doppler = torch.from_numpy(wave[..., DOPPLER].copy())
    return Multipath(tx, rx, torch.from_numpy(gain), doppler=doppler, users=users)
