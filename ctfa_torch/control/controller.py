"""`Controller`: pilots in, the next move out."""

import math
import sys
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links
from ..core.problem import Problem
from ..core.settings import EngineName, Settings
from ..core.torch_state import plain_torch
from ..engines.engine import Engine
from ..estimation.tracking.prior import Prior, prior_of
from ..estimation.tracking.tracker import Radio, Reception, Tracker
from ..estimation.uncertainty import Errors
from ..io.atomic import PathLike
from ..model.errors import InputError
from ..runtime.own_model import OwnModel
from ..runtime.resolve import set_up
from ..solvers.start_kinds import by_kind_of_start
from . import state_file
from .course import Course
from .exploring import worth_exploring, zigzag
from .forecast import channel_of, check_trackable, pilot_places, with_plain_paths
from .horizon import Horizon, horizons
from .move import Move
from .routes import Routes

_GROUP_TURNS = 0.11  # by which a path may turn over the pilots that are averaged
_MOST_ENTRIES = 32  # that are taken from one pilot
_MOST_PERIOD = 1000
_OFFERED = 3  # routes that are made feasible
_TRUSTED = 0.06  # see `Tracker.doubt`
_FARTHEST = 60.0  # s ahead beyond which no layout is trusted to keep its value
_FIRST_SEARCHES = 8  # before the first step, which has no earlier routes to refine
_FIRST, _PLANS, _ENTRIES = range(3)  # streams of random numbers


@dataclass
class _State:
    """All that changes, for the V valid links."""

    trackers: list[list[Tracker]]  # of each link's receivers
    course: Course
    routes: Routes
    last_move: np.ndarray  # its positions in wavelengths, (V, samples, M, 2); at first only the start
    explored: np.ndarray  # s, (V,)
    sample: int = 0  # at which the next move begins


class Controller:
    """Tracks the channels of B links from their pilots, and plans each next move. See docs/control.md.

    Args:
        problem: The rig, and the paths as far as they are known. An estimate's own uncertainty is used too.
        period: Steps in one move.
        pilot_snr_db: The mean power of H over that of the noise in one entry of a pilot.
        angle_error: Standard deviation of the problem's angles, in degrees.
        gain_error: Standard deviation of its gains, as a share of each.
        doppler_error: Standard deviation of its Doppler shifts, in Hz.
        blind: Ignore the problem's paths.
        common_phase: Each pilot of each receiver has an unknown phase, common to its entries.
        objective, engine, seed: As for `solve`.
    """

    @plain_torch()
    def __init__(
        self,
        problem: Problem,
        period: int = 10,
        pilot_snr_db: float = 20.0,
        angle_error: float = 0.0,
        gain_error: float = 0.0,
        doppler_error: float = 0.0,
        *,
        blind: bool = False,
        common_phase: bool = False,
        objective: Any = None,
        engine: EngineName = "auto",
        seed: int = 0,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"problem is a {type(problem).__name__}; give a Problem, from `load` or `generate`."
            )
        check_pilots(period, pilot_snr_db)
        errors = Errors.of(
            {"angle_error": angle_error, "gain_error": gain_error, "doppler_error": doppler_error}
        )
        self.problem, self.period, self._own = problem.to("cpu"), int(period), OwnModel.of(objective)
        self._set_up(Settings(device="cpu", engine=engine, seed=seed))

        links = self._links
        turning = links.limits.loosest.max_speed + errors.doppler / 4
        most = max(1, int(_GROUP_TURNS / (turning * problem.step)))
        group = math.ceil(self.period / math.ceil(self.period / most))
        entries, noise = min(problem.n_tx * problem.n_rx, _MOST_ENTRIES), 10 ** (-float(pilot_snr_db) / 10)
        self._radio = Radio(entries, group, noise, errors.doppler, bool(common_phase))

        def tracker(link: int, user: int, anchor: np.ndarray) -> Tracker:
            prior = Prior.blind() if blind else prior_of(self.problem, link, user, errors, anchor)
            return Tracker.of(prior, self._radio, anchor)

        start = links.start.numpy(force=True)
        anchors = pilot_places(problem, start[:, None], np.zeros(1)).mean((2, 3))
        trackers = [
            [tracker(link, user, anchor) for user, anchor in enumerate(own)]
            for link, own in zip(np.flatnonzero(self._valid).tolist(), anchors, strict=True)
        ]
        course = Course(*(each.numpy(force=True) for each in links.rest()))
        routes = Routes.at_rest(start, len(links.panels))
        self._state = _State(trackers, course, routes, start[:, None], np.zeros(len(links)))
        random = self._random(_FIRST)
        with self._own.located_errors(), torch.no_grad():
            for _ in range(_FIRST_SEARCHES if len(links) and not blind else 0):
                self._search(problem.steps, random)

    @torch.no_grad()
    def _set_up(self, settings: Settings) -> None:
        """Choose the engine, make the grids, and find the links whose rig is valid."""
        rig, model = self._own.apply(with_plain_paths(self.problem))
        check_trackable(rig, model)
        with self._own.located_errors():
            self._setup = set_up(rig, settings, sys.maxsize, model)  # a loop is always worth compiling for
            links = Links.of(rig, model=model)
        single = self._setup.settings.precision == "single" and self._setup.engine_on(links).single_suffices
        self._real = np.float32 if single else np.float64

        cramped = any(group.limits.cramped for _, group in by_kind_of_start(links))
        self._horizons = horizons(replace(links.limits.with_packed_held(), cramped=cramped), self.period)
        links = replace(links, limits=self._horizons[0].limits).with_swerves()
        amplitude = 10 ** (rig.snr_db / 20)
        valid = links.solvable() & amplitude.isfinite()
        self._valid, self._links = valid.numpy(), links.select(valid)
        self._amplitude = amplitude[valid].numpy()

    @property
    def time(self) -> float:
        """When the next move begins, in s."""
        return self._state.sample * self.problem.step

    @property
    def done(self) -> bool:
        """Whether the moves so far fill the problem's duration."""
        return self._state.sample >= self.problem.steps

    @plain_torch()
    def step(self, measured: Any = None) -> Move:
        """The next `period` steps of every link, or those that are left.

        Args:
            measured: H at the last move's samples from 1 on, in the shape and unit of `ctfa_torch.channel`.
                NaN marks a lost pilot, and `None` says that all are. The first step takes none.
        """
        if self.done:
            raise InputError(
                f"The duration of {self.problem.duration:g} s is over. Call `stop` to brake, or give the "
                "problem a longer duration."
            )
        state = self._state
        is_first = state.last_move.shape[1] == 1
        if is_first and measured is not None:
            raise InputError("measured is given, but no move has been made. Call `step()` first.")
        heard = [Reception(1, 0, 0)] * len(self._links) if is_first else self._track(self._pilots(measured))
        informed = np.array([each.used > 0 for each in heard], bool)
        doubt = np.array([min(tracker.doubt for tracker in own) for own in state.trackers])
        left = self.problem.steps - state.sample
        exploring = informed & worth_exploring(
            self._links, doubt, state.explored, left * self.problem.step, self._amplitude
        )
        if informed.any():
            with self._own.located_errors(), torch.no_grad():
                self._replan(left, informed, exploring)
        state.explored = state.explored + exploring * self.period * self.problem.step
        return self._move(min(self.period, left), list(map(_status, heard, exploring)))

    @plain_torch()
    def stop(self) -> Move:
        """A move from the end of the last one to rest, as soon as the limits allow. `step` may follow it."""
        steps = self._state.course.brake(self._links_now(self._horizons[0])) if len(self._links) else 1
        return self._move(steps, ["stopped"] * len(self._links))

    def save(self, path: PathLike) -> None:
        """Write the state to a `.npz` file of plain arrays, whole or not at all."""
        state_file.save(path, self._identity(), self._state)

    @plain_torch()
    def restore(self, path: PathLike) -> None:
        """Carry on from a saved state. This controller must have been made with the same rig and options."""
        new, old = state_file.load(path, self._identity(), self._state), self._state
        shape = old.course.position.shape
        sound = {
            "course": new.course.position.shape == new.course.velocity.shape == shape
            and new.course.is_safe(self._horizons[0].limits),
            "routes": new.routes.points.shape
            == (*old.routes.points.shape[:2], len(new.routes.times), *shape[2:])
            and new.routes.step_size.shape == old.routes.step_size.shape,
            "last move": np.array_equal(new.last_move[:, -1:], new.course.position[:, :1]),
            "clock": new.sample >= 0 and new.explored.shape == old.explored.shape,
            "tracker": all(tracker.fits(self._radio) for own in new.trackers for tracker in own),
        }
        if wrong := [name for name, is_sound in sound.items() if not is_sound]:
            raise state_file.damaged(path, wrong[0])
        self._state = new

    def _identity(self) -> dict[str, Any]:
        """What a saved state needs to be the same."""
        problem, limits = self.problem, self._horizons[0].limits
        panels = [(p.count, *p.region, p.min_distance, *p.speed, *p.acceleration) for p in limits.panels]
        sampling = {"wavelength": problem.wavelength, "step": problem.step, "period": self.period}
        return {
            "links": self._valid,
            "limits": np.array(panels),
            **sampling,
            "duration": limits.steps,
            **self._radio._asdict(),
        }

    def _pilots(self, measured: Any) -> np.ndarray:
        """Of the valid links, (B, users, samples, N_r·N_t)."""
        problem, samples = self.problem, self._state.last_move.shape[1] - 1
        users = (problem.users,) if problem.users else ()
        shape = len(problem), samples, *users, problem.n_rx, problem.n_tx
        if measured is None:
            measured = np.full(shape, np.nan)
        try:
            given = measured.numpy(force=True) if isinstance(measured, Tensor) else measured
            pilots = np.asarray(given, dtype=complex)
        except (TypeError, ValueError):
            raise InputError(
                f"measured is {measured!r:.60}; give complex numbers of shape {shape}."
            ) from None
        if pilots.shape != shape:
            raise InputError(
                f"measured has shape {pilots.shape}, but the last move needs {shape}: H at each of its "
                "samples but the first. Mark a lost pilot with NaN."
            )
        return pilots.reshape(
            len(problem), samples, problem.users or 1, problem.n_rx * problem.n_tx
        ).swapaxes(1, 2)[self._valid]

    def _track(self, pilots: np.ndarray) -> list[Reception]:
        state, radio = self._state, self._radio
        times = (state.sample + np.arange(1 - pilots.shape[2], 1)) * self.problem.step
        places = pilot_places(self.problem, state.last_move[:, 1:], times)
        here = places[:, :, -1].mean(2)
        if pilots.shape[3] > radio.entries:
            some = self._random(_ENTRIES).choice(pilots.shape[3], radio.entries, replace=False)
            pilots, places = pilots[..., some], places[:, :, :, some]
        heard = []
        for link, trackers in enumerate(state.trackers):
            each = [
                tracker.update(radio, places[link, user], pilots[link, user], here[link, user])
                for user, tracker in enumerate(trackers)
            ]
            heard.append(Reception(*map(sum, zip(*each, strict=True))))
        return heard

    def _search(
        self, left: int, random: np.random.Generator
    ) -> tuple[Engine, Horizon, np.ndarray, np.ndarray]:
        """The forecast's engine, the horizon, its best routes, and the seconds that their ends last past it.

        `left` are the steps until the duration is over.
        """
        state, longer = self._state, [each for each in self._horizons if each.limits.steps > left]
        horizon = longer[-1] if longer else self._horizons[0]
        channel = channel_of(state.trackers, self.time, self._amplitude, self.problem.users)
        engine = self._setup.engine_on(self._links_now(horizon, channel=channel))
        lasts = np.array([min(map(_trusted_for, own)) for own in state.trackers])
        ahead = np.minimum(lasts, left * self.problem.step)
        afterwards = np.maximum(ahead - horizon.limits.duration, 0)
        planned = state.course.position[:, : horizon.limits.steps + 1]
        routes = state.routes.search(engine, horizon, planned, afterwards, random, self._real)
        return engine, horizon, routes[:, :_OFFERED], afterwards

    def _replan(self, left: int, may_change: np.ndarray, exploring: np.ndarray) -> None:
        state, step = self._state, self.problem.step
        engine, horizon, routes, afterwards = self._search(left, self._random(_PLANS))
        if exploring.any():
            goals = zigzag(horizon, state.course.position[:, 0], state.sample // self.period)[
                :, None, None
            ].astype(self._real)
            routes[exploring] = engine.track(horizon.grid, torch.from_numpy(goals)).numpy()[exploring]

        counted = np.minimum(np.append(0, horizon.judged), left) * step
        weights = np.tile(counted[1:] - counted[:-1], (len(routes), 1))
        weights[:, -1] += afterwards
        state.course.offer(engine, horizon, routes, weights, may_change, exploring)

    def _links_now(self, horizon: Horizon, **changes: Any) -> Links:
        course = self._state.course
        start, velocity = (torch.from_numpy(each[:, 0].copy()) for each in (course.position, course.velocity))
        now: dict[str, Any] = {"start": start, "start_velocity": velocity, "in_motion": True, "braking": None}
        return replace(self._links, limits=horizon.limits, **now, **changes)

    def _random(self, stream: int) -> np.random.Generator:
        """It depends on the time alone, so there is nothing to save, and no link depends on its batch."""
        return np.random.default_rng([self._setup.settings.seed, stream, self._state.sample])

    def _move(self, steps: int, status: list[str]) -> Move:
        state, began = self._state, self.time
        state.last_move, velocity = state.course.advance(steps)
        state.routes.times = state.routes.times - steps * self.problem.step
        state.sample += steps
        doubt = np.array([max(tracker.doubt for tracker in own) for own in state.trackers])
        return Move.of(self.problem, self._valid, state.last_move, velocity, began, status, doubt)


def _trusted_for(tracker: Tracker) -> float:
    """Seconds. A doubtful forecast is not worth a long way to a peak that may not be there."""
    return min(tracker.coherence_time, _FARTHEST) if tracker.doubt < _TRUSTED else 0.0


def _status(pilots: Reception, exploring: bool) -> str:
    some = "some_" if pilots.used else ""
    if pilots.rejected:
        return f"{some}pilots_rejected"
    if pilots.lost:
        return f"{some}pilots_lost"
    return "exploring" if exploring else "ok"


def check_pilots(period: Any, pilot_snr_db: Any) -> None:
    if not isinstance(period, Integral) or not 1 <= int(period) <= _MOST_PERIOD:
        raise InputError(
            f"period is {period!r:.60}; give a whole number of steps from 1 to {_MOST_PERIOD:,}."
        )
    if not isinstance(pilot_snr_db, Real) or not -50 <= float(pilot_snr_db) <= 200:
        raise InputError(f"pilot_snr_db is {pilot_snr_db!r:.60}; give a number from -50 to 200.")
