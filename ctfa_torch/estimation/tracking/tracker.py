"""One receiver's channel, refitted to a bounded memory of samples after every batch of pilots."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .likelihood import Kernels, Likelihood, Linearised, Rows
from .paths import DOPPLER, Paths, Rays, Variances, phasor
from .pilots import Samples, arrived, averaged, plausible
from .prior import MOST_PATHS, Prior
from .search import strongest_wave

# These were set by trial, on other seeds than those of benchmarks/control.py.
_LEAST_ROWS, _ROWS_A_PATH, _LEAST_SAMPLES, _MOST_SAMPLES = 72, 11, 12, 48  # of the memory
_WORK, _OVERHEAD = 900, 40  # rows that an update may factor; each factoring counts so many more
_MOST_ROUNDS, _MOST_TRIALS = 6, 3  # of an update, and of Levenberg-Marquardt in a round
_DAMPING = 0.0, 1e3, 3e4  # after each trial that has failed
_SHORT, _SETTLED = 0.015, 6.0  # a step of such cosines, that promises so few nats, needs no check
_BIRTH, _DEATH = 3.5, 1.5  # evidence, in nats, above which a path is added and below which it is dropped
_UNEXPLAINED = 3e-4  # diffuse power above which a new path is looked for
_EXPLAINED, _RELEARN = 1.3, 3  # below this cost for each row, variances are learnt once in so many updates
_NEW_DIRECTION = 0.6  # standard deviation of the cosines of a new path
_RIM = 1.05  # cosines may pass the unit circle by a little, so that a grazing path does not stick to it
_PRIOR_LASTS = 20.0  # s in which a prior gives way to the estimate
_RESTART = 3  # updates in a row whose level is implausible, after which that level is believed
_LEAST_DOPPLER = 0.004  # Hz that are allowed for at first, whatever the stated error
_LEAST = Variances(doppler=1e-8, fading=1e-7, cluster=1e-6, diffuse=1e-4, noise=0.0)
_MOST = Variances(doppler=np.inf, fading=1.0, cluster=0.02, diffuse=1e2, noise=1.0)


class Radio(NamedTuple):
    """What all trackers of a rig share."""

    entries: int  # of H in a pilot
    group: int  # pilots in a row that are averaged
    noise: float  # power in one entry, as a share of the channel's
    doppler_error: float  # Hz
    common_phase: bool


class Reception(NamedTuple):
    """Counts of the entries of one batch of pilots."""

    used: int
    lost: int
    rejected: int


@dataclass
class Tracker:
    """All its state is in its fields, which are arrays and numbers or tuples of them."""

    anchor: np.ndarray  # the place of the paths' first gains, (5,)
    paths: Paths
    background: Rays
    variances: Variances
    samples: Samples
    unit: float  # of gains and samples; 0 until a level is known
    rays: Rays  # the last forecast, in the pilots' unit, with its time counted from `now`
    doubt: float  # the share of the power that the forecast would miss a wavelength away
    now: float = 0.0  # s
    background_share: complex = 1 + 0j
    updates: int = 0
    implausible: int = 0  # updates in a row

    @classmethod
    def of(cls, prior: Prior, radio: Radio, anchor: np.ndarray) -> "Tracker":
        paths, doppler = prior.paths, radio.doppler_error**2 + _LEAST_DOPPLER**2
        spread = paths.prior_variance[:, :DOPPLER].mean() if len(paths.power) else 0.0
        variances = Variances(doppler, doppler / 100, spread / 100, max(prior.diffuse, 0.01), radio.noise)
        rays = Rays(paths.wave, paths.first_gain * phasor(-paths.wave @ anchor))
        return cls(
            anchor,
            paths,
            prior.background,
            _bounded(variances, radio),
            Samples.none(radio.entries),
            prior.unit,
            _joined(rays, prior.background, prior.unit),
            _doubt(paths.power, paths.prior_variance, prior.diffuse),
        )

    @property
    def coherence_time(self) -> float:
        """Seconds in which the paths turn by about a radian against each other."""
        share, shift = self.paths.power / (self.paths.power.sum() + 1e-300), self.paths.wave[:, DOPPLER]
        spread = share @ np.square(shift - share @ shift)
        return float(1 / (2 * np.pi * np.sqrt(spread + self.variances.fading)))

    def fits(self, radio: Radio) -> bool:
        """Whether the lengths of its arrays agree, as those from a file may not."""
        count, samples = len(self.paths.power), (len(self.samples.value), radio.entries)
        wanted = [(value, (count, 5)[: value.ndim]) for value in self.paths]
        wanted += [(value, (*samples, 5)[: value.ndim]) for value in self.samples]
        wanted += [(rays.wave, (len(rays.gain), 5)) for rays in (self.rays, self.background)]
        return all(value.shape == shape for value, shape in [*wanted, (self.anchor, (5,))])

    def update(self, radio: Radio, place: np.ndarray, pilots: np.ndarray, here: np.ndarray) -> Reception:
        """Take in pilots, (P, E), from places (P, E, 5), and renew the forecast about the place `here`."""
        new = self._at_known_level(
            averaged(place, pilots, radio.group, radio.noise, radio.common_phase), radio
        )
        used, there = int(new.pilots.sum()), int(arrived(pilots).sum())
        if used:
            self._remember(new, radio)
            self._age_priors(here[DOPPLER] - self.now)
            try:
                self._refit(radio, here)
            except np.linalg.LinAlgError:  # only nonsense has led here, so nothing is worth keeping
                self._forget(radio)
                used = 0
        return Reception(used, pilots.size - there, there - used)

    def _at_known_level(self, new: Samples, radio: Radio) -> Samples:
        """Those whose level suits the channel. If none has for a while, tracking begins anew."""
        if not new.value.any():
            return new.select(slice(0))
        fits = plausible(new, self.unit)
        self.implausible = 0 if fits.any() else self.implausible + 1
        if self.unit and self.implausible < _RESTART:
            return new.select(fits)
        self._forget(radio)
        self.unit = float(np.sqrt(np.average(np.square(np.abs(new.value)), weights=new.pilots)))
        return new

    def _forget(self, radio: Radio) -> None:
        vars(self).update(vars(Tracker.of(Prior.blind(), radio, self.anchor)))

    def _remember(self, new: Samples, radio: Radio) -> None:
        value = new.value / self.unit
        if radio.common_phase:
            value = self._in_phase(new.place, value)
        rows = max(_LEAST_ROWS, _ROWS_A_PATH * len(self.paths.power))
        most = min(max(rows // radio.entries, _LEAST_SAMPLES), _MOST_SAMPLES)
        drift = np.sqrt(self.variances.fading + self.variances.doppler + 1e-6)
        self.samples = self.samples.joined(new._replace(value=value)).thinned(most, drift)
        self.updates += 1

    def _in_phase(self, place: np.ndarray, value: np.ndarray) -> np.ndarray:
        """New samples, each turned towards the forecast, or with none, towards the sample before."""
        expected = self.rays.at(place - [0, 0, 0, 0, self.now])
        before = self.samples.value[-1] if len(self.samples.value) else value[0]
        for own, guess in zip(value, expected / self.unit, strict=True):
            own *= np.exp(1j * np.angle(np.vdot(own, guess + 0.1 * before)))
            before = own
        return value

    def _age_priors(self, seconds: float) -> None:
        """Directions drift, so their priors follow the estimates. First gains count until they are stale."""
        paths, share = self.paths, -np.expm1(-seconds / _PRIOR_LASTS)
        wave, variance = paths.prior_wave.copy(), paths.prior_variance.copy()
        wave[:, :DOPPLER] += share * (paths.wave - wave)[:, :DOPPLER]
        variance[:, DOPPLER] = self.variances.doppler + self.variances.fading
        self.paths = paths._replace(prior_wave=wave, prior_variance=variance)
        if paths.has_first_gain.any() and self.now > min(_PRIOR_LASTS, self.coherence_time):
            self.paths = self.paths._replace(first_variance=np.full(len(wave), np.inf))

    def _refit(self, radio: Radio, here: np.ndarray) -> None:
        """Rounds of moving the waves, learning the variances, and adding and dropping paths."""
        rows, work = Rows(self.samples, self.paths, self.anchor), 0
        background = np.zeros(len(rows.value), complex)
        if len(self.background.gain):
            background[rows.known :] = self.background.at(rows.place[rows.known :] + rows.centre)
        for number in range(_MOST_ROUNDS):
            fit, variance, trials = self._move_waves(rows, self.background_share * background, radio)
            explained = self.variances.diffuse <= _UNEXPLAINED and fit.cost < _EXPLAINED * len(rows.value)
            if explained and self.updates % _RELEARN:
                break
            power, evidence, variances = fit.learnt()
            self.paths = self.paths._replace(power=power)
            self.variances = _bounded(
                variances._replace(doppler=self._doppler_variance(variance, radio)), radio
            )
            self._fit_background(fit, background)
            self.paths = self.paths.select((evidence > _DEATH) | self.paths.has_first_gain)
            born = self.variances.diffuse > _UNEXPLAINED and self._add_path(fit, number)
            work += (2 + trials) * (len(rows.value) + _OVERHEAD)
            if work > _WORK or not (born or trials == _MOST_TRIALS):
                break
        self.now = float(here[DOPPLER])
        wave, gain = self.background
        turned = Rays(wave, self.background_share * gain * phasor(wave[:, DOPPLER] * self.now))
        self.rays = _joined(fit.forecast(here), turned, self.unit)
        self.doubt = _doubt(fit.paths.power, variance, fit.variances.diffuse)

    def _move_waves(self, rows: Rows, known: np.ndarray, radio: Radio) -> tuple[Likelihood, np.ndarray, int]:
        """Levenberg-Marquardt. Returns the last fit, its waves' variances, (L, 5), and the trials made."""
        kernels, phases = Kernels.of(rows, self.variances), len(self.samples.value) * radio.common_phase
        fit = Likelihood(rows, rows.value - known, self.paths, kernels)
        if not len(self.paths.power):
            return fit, self.paths.prior_variance, 0
        linear, failures = Linearised(fit, phases), 0
        for trials in range(_MOST_TRIALS):
            change, phase, fall = linear.step(_DAMPING[failures])
            moved, value = self.paths._replace(wave=_physical(self.paths.wave + change)), rows.value.copy()
            if phases:
                value[rows.known :] *= np.exp(1j * phase)[rows.sample]
            if fall < _SETTLED and np.abs(change).max() < _SHORT:
                self._accept(rows, moved, value)
                return fit, linear.variance, trials
            trial = Likelihood(rows, value - known, moved, kernels)
            if not trial.cost < fit.cost:
                failures += 1
                continue
            self._accept(rows, moved, value)
            fit, failures = trial, 0
            if fall < _SETTLED / 2:
                return fit, linear.variance, trials + 1
            if trials + 1 < _MOST_TRIALS:
                linear = Linearised(fit, phases)
        return fit, linear.variance, _MOST_TRIALS

    def _accept(self, rows: Rows, paths: Paths, value: np.ndarray) -> None:
        self.paths, rows.value = paths, value
        self.samples.value[self.samples.pilots > 0] = value[rows.known :]

    def _fit_background(self, fit: Likelihood, background: np.ndarray) -> None:
        """Its share falls to 0 if the room is no longer the one that was surveyed."""
        if len(self.background.gain):
            precision = np.square(np.abs(fit.whitened(background[:, None]))).sum() + 10
            self.background_share += complex(np.vdot(background, fit.weights) / precision)

    def _doppler_variance(self, variance: np.ndarray, radio: Radio) -> float:
        """From the shifts of the paths that are not weak. The stated error counts as a part of one more."""
        paths, stated = self.paths, radio.doppler_error**2 + _LEAST_DOPPLER**2
        square = np.square(paths.wave - paths.prior_wave)[:, DOPPLER] + variance[:, DOPPLER]
        weight = np.minimum(paths.power * 20, 1)
        return float((weight @ square + 0.02 * stated) / (weight.sum() + 0.02))

    def _add_path(self, fit: Likelihood, number: int) -> bool:
        """Whether there was evidence for one more. If there is no room, it replaces the weakest."""
        paths, variances = self.paths, self.variances
        wave, power, evidence = strongest_wave(fit, np.random.default_rng([self.updates, number]))
        if not evidence > _BIRTH:
            return False
        if len(paths.power) >= MOST_PATHS and not paths.has_first_gain.all():
            weakest = np.where(paths.has_first_gain, np.inf, paths.power).argmin()
            paths = paths.select(np.arange(len(paths.power)) != weakest)
        variance = [_NEW_DIRECTION**2] * 4 + [variances.doppler + variances.fading]
        each = wave, min(power, 10.0), wave * [1, 1, 1, 1, 0], variance, 0j, np.inf
        self.paths = paths.joined(Paths(*(np.array([value]) for value in each)))
        return True


def _joined(rays: Rays, more: Rays, unit: float) -> Rays:
    return Rays(np.concatenate([rays.wave, more.wave]), unit * np.concatenate([rays.gain, more.gain]))


def _bounded(variances: Variances, radio: Radio) -> Variances:
    least = _LEAST._replace(noise=min(radio.noise / 10, _MOST.noise))
    most = _MOST._replace(noise=max(radio.noise * 10, _MOST.noise))
    return Variances(*np.minimum(np.fmax(variances, least), most).tolist())


def _doubt(power: np.ndarray, variance: np.ndarray, diffuse: float) -> float:
    """The share of the power that is diffuse, or on paths whose phase a wavelength away is unknown."""
    blurred = power @ -np.expm1(-(np.pi**2) * variance[:, :DOPPLER].sum(1))
    return float((blurred + diffuse) / max(power.sum() + diffuse, 1e-30))


def _physical(wave: np.ndarray) -> np.ndarray:
    ends = wave[:, :DOPPLER].reshape(-1, 2, 2)
    ends = ends / np.maximum(np.hypot(ends[..., :1], ends[..., 1:]) / _RIM, 1)
    wave[:, :DOPPLER] = ends.reshape(-1, DOPPLER)
    return wave
