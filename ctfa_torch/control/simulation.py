"""Run a controller against channels that it cannot see, and score it on them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links, Plan, on_one_axis
from ..core.problem import Problem
from ..core.settings import EngineName, Settings
from ..core.solution import CONVERGED, INTERRUPTED, Interrupted, Solution
from ..core.torch_state import plain_torch
from ..estimation.uncertainty import OWN_KEYS, Errors, start_centres, with_doppler_errors, with_path_errors
from ..io.atomic import PathLike
from ..model.errors import InputError
from ..report.comparison import Comparison
from ..report.summary import table
from ..runtime.assemble import Assembly
from ..runtime.own_model import OwnModel
from ..runtime.resolve import Setup, set_up
from ..runtime.solve import solve
from ..solvers.loop import Outcome
from .controller import Controller, check_pilots
from .forecast import check_trackable
from .move import Move

LOOP, ONE_PLAN, KNOWN, FIXED = "closed loop", "one plan", "known channel", "fixed antennas"


class LoopOptions(NamedTuple):
    """Those of `Controller` that are neither errors nor settings."""

    period: int = 10
    pilot_snr_db: float = 20.0
    blind: bool = False
    common_phase: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Four ways to move on the same true channels. Each sends what suits the true channel.

    Attributes:
        loop: The controller's moves, joined. Its problem is the truth.
        one_plan: A plan made once, from what the controller knew at first. If blind, it stays still.
        known: The plan that knows the truth.
        fixed: Antennas that stay at their start.
    """

    loop: Solution
    one_plan: Solution
    known: Solution
    fixed: Solution

    @property
    def kept(self) -> float:
        """The share of the gain of `known` over fixed antennas that the loop keeps."""
        return _compared(self).kept(LOOP)

    def __str__(self) -> str:
        return table(_compared(self).rows())

    def plot(self, path: PathLike, link: int = 0) -> None:
        """Draw the rates over time, of one link and of the mean, to a .png, .pdf or .svg file."""
        from ..report.comparison_figure import draw
        from ..report.style import save_figure

        save_figure(draw(_compared(self), link), path)

    def __repr__(self) -> str:
        shares = f"the loop keeps {self.kept:.1%} of the gain, one plan {_compared(self).kept(ONE_PLAN):.1%}"
        return f"Simulation({len(self.loop)} links, {shares})"


@plain_torch()
def simulate(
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
    logdir: PathLike | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Simulation:
    """Run a `Controller` on the problem's channels, with noisy pilots. The arguments are those of that class.

    The controller starts from the problem with errors in its angles and gains. The Doppler errors are
    added to the truth, as drift that nobody has measured.

    Args:
        logdir: A folder for TensorBoard events.
        progress: Is told the steps made and all steps, after each move.

    Raises:
        Interrupted: On Ctrl-C, with the moves so far and then a stop.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a Problem, from `load` or `generate`.")
    errors = Errors.of({"angle_error": angle_error, "gain_error": gain_error, "doppler_error": doppler_error})
    own, settings = OwnModel.of(objective), Settings(engine=engine, seed=seed, device="cpu")
    log = None
    if logdir is not None:
        from ..report.comparison_log import ComparisonLog

        log = ComparisonLog(logdir)
    problem = problem.to("cpu").replace(**dict.fromkeys(OWN_KEYS))
    belief = with_path_errors(problem, errors, seed, 0, start_centres(problem))
    truth = with_doppler_errors(problem, errors, seed)
    options = LoopOptions(period, pilot_snr_db, blind, common_phase)
    loop = closed_loop(truth, belief, errors, options, settings, own, progress=progress)

    try:
        known = solve(truth, settings, own=own)
        guessed = solve(belief, replace(settings, scheme="fixed" if blind else "ctfa"), own=own)
    except KeyboardInterrupt:
        raise Interrupted(loop) from None
    with own.located_errors():
        setup = _set_up(truth, settings, own)
        one_plan = _scored(setup, Plan.of(guessed), CONVERGED, guessed.seconds)
        still = Plan(*(each[:, :1].expand_as(each) for each in Plan.of(known)))
        fixed = _scored(setup, still._replace(velocity=0 * still.velocity), CONVERGED, 0.0)
    found = Simulation(loop, one_plan, known, fixed)
    if log is not None:
        log.write(_compared(found))
    return found


def _compared(found: Simulation) -> Comparison:
    return Comparison.of({LOOP: found.loop, ONE_PLAN: found.one_plan, KNOWN: found.known, FIXED: found.fixed})


@plain_torch()
def closed_loop(
    truth: Problem,
    belief: Problem,
    errors: Errors,
    options: LoopOptions,
    settings: Settings,
    own: OwnModel,
    first_link: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Solution:
    """The moves of a controller that starts from `belief`, as a result of the problem `truth`."""
    began = time.perf_counter()
    check_loop(belief, options, settings, own)
    stated: dict[str, Any] = {
        "angle_error": errors.angle,
        "gain_error": errors.gain,
        "doppler_error": errors.doppler,
    }
    controller = Controller(
        belief, **options._asdict(), **stated, objective=own, engine=settings.engine, seed=settings.seed
    )
    with own.located_errors():
        setup = _set_up(truth, replace(settings, device="cpu"), own, first_link)
    sounder, moves, status = _Sounder(setup, options), list[Move](), CONVERGED
    try:
        while not controller.done:
            moves.append(controller.step(sounder.pilots(moves[-1]) if moves else None))
            if progress:
                progress(round(controller.time / truth.step), truth.steps)
    except KeyboardInterrupt:
        if not moves:
            raise
        status = INTERRUPTED
    with own.located_errors():
        solution = _scored(setup, _joined(setup, moves), status, time.perf_counter() - began, len(moves))
    if status == INTERRUPTED:
        raise Interrupted(solution)
    return solution


def check_loop(problem: Problem, options: LoopOptions, settings: Settings, own: OwnModel) -> None:
    """Refuse what the loop cannot serve."""
    if own.channel is not None or own.constraints:
        raise InputError("The closed loop takes neither a channel function nor constraints. Drop them.")
    if settings.end_at_rest:
        raise InputError("The closed loop does not take end_at_rest. Drop it; `Controller.stop` brakes.")
    check_pilots(options.period, options.pilot_snr_db)
    check_trackable(*own.apply(problem))


class _Sounder:
    """Makes pilots. A link's noise depends only on the seed and its number."""

    def __init__(self, setup: Setup, options: LoopOptions) -> None:
        self.problem, self.common_phase = setup.problem, options.common_phase
        numbers = torch.arange(len(self.problem)) + setup.first_link
        self.channel = setup.model.batch_channel(self.problem, numbers, noise=False)
        self.random = [np.random.default_rng([setup.settings.seed, 3, number]) for number in numbers.tolist()]
        response = self.channel.paths.tensors["response"].detach()
        power = response.reshape(len(response), self.problem.users or 1, -1).abs().square().sum(2).numpy()
        self.noise = np.sqrt(power * 10 ** (-options.pilot_snr_db / 10))[:, None, :, None]

    @torch.no_grad()
    def pilots(self, move: Move) -> np.ndarray:
        position = on_one_axis("position", vars(move), self.problem.wavelength)[:, 1:]
        sides = position.tensor_split([self.problem.n_tx], 2)
        matrix = self.channel.matrix(sides[0], sides[1], move.times[1:]).numpy()
        entries = matrix.reshape(*matrix.shape[:2], self.problem.users or 1, -1)
        drawn = np.stack([own.normal(size=(*entries.shape[1:], 4)).view(complex) for own in self.random])
        pilots = entries + self.noise * drawn[..., 0] / np.sqrt(2)
        if self.common_phase:
            pilots *= np.exp(1j * np.angle(drawn[..., :1, 1]))
        return pilots.reshape(matrix.shape)


def _set_up(truth: Problem, settings: Settings, own: OwnModel, first_link: int = 0) -> Setup:
    problem, model = own.apply(truth.to("cpu"))
    return set_up(problem, settings, model=model, first_link=first_link)


def _joined(setup: Setup, moves: list[Move]) -> Plan:
    """The moves as one plan. If they end early, it brakes."""
    unit, steps = setup.problem.wavelength, setup.problem.steps
    parts = [
        on_one_axis("velocity", vars(move), unit)[:, min(number, 1) :] for number, move in enumerate(moves)
    ]
    links = Links.of(setup.problem, model=setup.model)
    plan = links.follow(torch.cat(parts, 1))
    if left := steps + 1 - plan.position.shape[1]:
        ends: dict[str, Any] = {
            "start": plan.position[:, -1],
            "start_velocity": plan.velocity[:, -1].nan_to_num(),
        }
        braking = replace(links, **ends, in_motion=True).with_swerves().rest()
        plan = links.follow(torch.cat([plan.velocity, braking.velocity[:, 1 : left + 1]], 1))
    return plan


@torch.no_grad()
def _scored(setup: Setup, plan: Plan, status: int, seconds: float, iterations: int = 0) -> Solution:
    assembly = Assembly(setup.problem, setup.settings, setup.model)
    rows, engine = setup.solvable_part(0, len(setup.problem))
    planned = plan.position[rows].isfinite().all((1, 2, 3))
    rows, engine = rows[planned], engine.select(planned)
    if len(rows):
        plan, each = plan.select(rows), torch.ones_like(rows)
        value: Tensor = engine.throughput(plan.position) - engine.links.cost_of(plan.position)
        outcome = Outcome(plan, status * each, iterations * each, value[:, None])
        assembly.add(rows, engine, outcome, engine.fixed_throughput)
    return assembly.solution(setup.settings, "none", seconds)
