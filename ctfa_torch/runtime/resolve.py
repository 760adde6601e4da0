"""Fill in the settings of a solve, and refuse those that cannot serve its problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec

from torch import Tensor

from ..core.links import Links, limits_of
from ..core.problem import Problem, has_motion_cost
from ..core.settings import MM_METHODS, PLANNED, EngineName, Settings
from ..core.system_model import SystemModel
from ..engines import ENGINES, TorchEngine
from ..engines.engine import Engine
from ..engines.kernel import KernelError, TraceError
from ..model.errors import InputError
from ..model.panel import SINGLE_UP_TO
from . import hardware
from .engine import choose_engine, give_up_kernel, give_up_trace
from .own_model import try_model


@dataclass(frozen=True)
class Setup:
    """A problem that is ready to be solved. Its settings have nothing left open."""

    problem: Problem
    model: SystemModel
    settings: Settings
    engine_on: Callable[[Links], Engine]
    asked_engine: EngineName
    first_link: int  # the number of the problem's first link, where it is a part of a larger one

    def solvable_part(self, first: int, last: int) -> tuple[Tensor, Engine]:
        """The numbers of the solvable links in a chunk, and the engine on them."""
        problem, settings = self.problem, self.settings
        part = (problem if last - first == len(problem) else problem[first:last]).to(settings.device)
        links = Links.of(part, settings.end_at_rest, self.model, self.first_link + first).with_swerves()
        valid = links.solvable().nonzero().view(-1)
        return first + valid, self.engine_on(links if len(valid) == len(links) else links.select(valid))

    def without_kernel(self, error: KernelError) -> "Setup":
        """On the torch engine, after a warning. If the caller asked for the kernel, it refuses instead."""
        if isinstance(error, TraceError):
            give_up_trace(self.model, self.asked_engine, error)
        else:
            give_up_kernel(self.problem, replace(self.settings, engine=self.asked_engine), self.model, error)
        return replace(self, settings=replace(self.settings, engine="torch"), engine_on=TorchEngine)


def set_up(
    problem: Problem,
    asked: Settings,
    links: int | None = None,
    model: SystemModel | None = None,
    first_link: int = 0,
) -> Setup:
    """Fill in the defaults, choose the device and the engine, and trace the model if it needs that.

    `links` is the size of the whole run, where `problem` is only a part of it.
    """
    settings, model = asked.with_defaults(), model or SystemModel.of(problem)
    check_settings(problem, settings, model)
    if max(max(panel.region) for panel in limits_of(problem, extra=model.panels).panels) > SINGLE_UP_TO:
        settings = replace(settings, precision="double")
    settings = replace(settings, device=str(hardware.choose_device(settings.device, problem.theta_t.device)))
    if not model.hand_written:
        try_model(problem, model, settings.device)
    settings = replace(settings, engine=choose_engine(problem, settings, links or len(problem), model))
    setup = Setup(problem, model, settings, ENGINES[settings.engine], asked.engine, first_link)
    if settings.engine == "torch" or model.hand_written:
        return setup
    from .tracing import traced_engine  # a plain solve need not load the tracer

    try:
        return replace(setup, engine_on=traced_engine(problem, model, settings, first_link))
    except KernelError as error:
        return setup.without_kernel(error)


def resolve(
    problem: Problem, settings: Settings, links: int | None = None, model: SystemModel | None = None
) -> Settings:
    """The settings of `set_up`."""
    return set_up(problem, settings, links, model).settings


def check_settings(problem: Problem, settings: Settings, model: SystemModel | None = None) -> None:
    """Refuse settings that cannot serve this problem, or that need a missing package."""
    model = model or SystemModel.of(problem)
    if settings.method == "bcd-mm" and settings.scheme in PLANNED and not model.is_papers:
        raise InputError(
            "bcd-mm is the paper's algorithm, for one user's rate in a far field that does not change with "
            f"time or frequency.{model.beyond_paths} Use the method mm, fast or best."
        )
    if settings.method == "bcd-mm" and settings.scheme in PLANNED and has_motion_cost(problem):
        raise InputError(
            "bcd-mm is the paper's algorithm, which knows no motion_cost. Use the method mm, fast or best."
        )
    if settings.end_at_rest and problem.steps < 2:
        raise InputError(
            "end_at_rest needs at least 2 steps, to start and to stop, but steps is 1. Raise steps."
        )
    if settings.method in MM_METHODS and settings.scheme in PLANNED:
        _check_qcqp(settings)


def _check_qcqp(settings: Settings) -> None:
    if settings.qcqp == "cvxpylayers" and find_spec("cvxpylayers") is None:
        raise InputError(
            "qcqp is 'cvxpylayers', which is not installed. Use the qcqp native, or run "
            "`pip install cvxpylayers`, which on this platform needs a C++ compiler."
        )
    if settings.qcqp_solver == "moreau" and settings.qcqp == "native":
        raise InputError("qcqp_solver is 'moreau', which serves cvxpylayers, but qcqp is 'native'. Drop one.")
    if settings.qcqp_solver == "moreau" and find_spec("moreau") is None:
        raise InputError(
            "qcqp_solver is 'moreau', which is not installed. Run `pip install moreau`, or use clarabel."
        )
