"""Fill in the settings of a solve, and refuse those that cannot serve its problem."""

from dataclasses import replace
from importlib.util import find_spec

from ..core.errors import InputError
from ..core.links import limits_of
from ..core.problem import Problem
from ..core.settings import MM_METHODS, PLANNED, Settings
from ..core.system_model import SystemModel
from ..model.panel import SINGLE_UP_TO
from . import hardware
from .engine import choose_engine
from .own_model import try_model


def resolve(
    problem: Problem, settings: Settings, links: int | None = None, model: SystemModel | None = None
) -> Settings:
    """`settings` with nothing left open: defaults filled in, and the device and engine chosen.

    `links` is the size of the whole run, where `problem` is only a part of it.
    """
    settings, model = settings.with_defaults(), model or SystemModel.of(problem)
    check_settings(problem, settings, model)
    if max(max(panel.region) for panel in limits_of(problem, extra=model.panels).panels) > SINGLE_UP_TO:
        settings = replace(settings, precision="double")
    settings = replace(settings, device=str(hardware.choose_device(settings.device, problem.theta_t.device)))
    if not model.hand_written:
        try_model(problem, model, settings.device)
        return replace(settings, engine="torch")
    return replace(settings, engine=choose_engine(problem, settings, links or len(problem)))


def check_settings(problem: Problem, settings: Settings, model: SystemModel | None = None) -> None:
    """Refuse settings that cannot serve this problem, or that need a missing package."""
    model = model or SystemModel.of(problem)
    if settings.method == "bcd-mm" and settings.scheme in PLANNED and not model.is_papers:
        raise InputError(
            "bcd-mm is the paper's algorithm, for one user's rate in a far field that does not change with "
            "time or frequency. Use the method mm, fast or best."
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
