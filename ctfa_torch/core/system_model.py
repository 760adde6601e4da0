"""Which channel, objective and constraints a problem has: those that its keys choose, or the caller's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from types import ModuleType
from typing import Any, Self

from torch import Tensor

from ..model import channels, objectives
from ..model.antennas.element import with_patterns
from ..model.antennas.gimbals import Gimbals, gimbals_of
from ..model.arguments import Arguments, Call, Layout, asked_by, name_of
from ..model.channels.batch import BatchChannel
from ..model.channels.far_field import FarField
from ..model.channels.function import ChannelFunction
from ..model.channels.interface import Channel
from ..model.channels.multipath import Multipath
from ..model.channels.rotating import Rotating
from ..model.errors import InputError
from ..model.extra_panel import ExtraPanel
from ..model.keys import KEYS
from ..model.objectives.batch import BatchObjective
from ..model.objectives.function import ObjectiveFunction
from ..model.objectives.interface import Objective
from ..model.objectives.penalised import Constraint, Penalised
from ..model.objectives.rate import Rate, batch_rate
from ..model.panel_coordinates import PanelCoordinates
from .problem import Problem

_OF_OBJECTIVES = "name", "unit", "keys", "signed", "sends", "max_power", "interchangeable"
_OF_CHANNELS = "name", "keys", "panels", "interchangeable"
_SENDS = None, "covariance", "precoder", "nothing"


@dataclass(frozen=True)
class SystemModel:
    paths: type[FarField | Multipath]
    channels: tuple[Channel, ...]  # each is built on the one before, and the first on the paths
    objective: Objective
    own: tuple[str, ...] = ()  # which of `channel` and `objective` are the caller's
    constraints: tuple[Constraint, ...] = ()
    gimbals: tuple[Gimbals, ...] = ()  # of the ends that rotate

    @classmethod
    def of(cls, problem: Problem, objective: Any = None, channel: Any = None, constraints: Any = ()) -> Self:
        """The caller's `objective` and `channel` may each be a function, a class or an instance.

        `constraints` is one function or a sequence of them.
        """
        given = {name for name, value in vars(problem).items() if value is not None}
        listed = (_listed(channels, place) for place in channels.CHANNELS)
        chain = [each for each in listed if given.intersection(each.keys)]
        if channel is not None:
            chain.append(_as_channel(channel))
        named = _listed(objectives, objectives.OBJECTIVES[problem.objective or "rate"])
        model = cls(
            Multipath if given.intersection(Multipath.keys) else FarField,
            tuple(chain),
            named if objective is None else _as_objective(objective),
            tuple(
                name for name, each in (("channel", channel), ("objective", objective)) if each is not None
            ),
            _as_constraints(constraints),
            gimbals_of(vars(problem)),
        )
        parts: list[Channel | Objective] = [*model.channels, model.objective]
        for part in parts:
            if missing := [key for key in part.keys if key not in given]:
                raise InputError(f"{part.name} needs {' and '.join(missing)}, which the problem lacks.")
        if objective is None:  # the caller's own may ask for any key
            _check_keys_have_meaning(given, named.name)
        model.objective.check(problem)
        return model

    @property
    def hand_written(self) -> bool:
        """Whether the kernel has all of it, so that nothing needs tracing."""
        return not (self.channels or self.constraints or self.gimbals) and self.has_rate

    @property
    def has_rate(self) -> bool:
        """Whether its objective is the usual one."""
        return type(self.objective) is Rate

    @property
    def is_papers(self) -> bool:
        """Whether it is one user's rate, in a far field that does not change with time or frequency."""
        return self.hand_written and self.paths is FarField

    @property
    def beyond_paths(self) -> str:
        """A sentence for a refusal, if any keys make H more than the sum of its paths."""
        keys = [f"max_rotation_{each.side}" for each in self.gimbals]
        keys += [key for channel in self.channels for key in channel.keys]
        return f" It does not model {' or '.join(keys)}." if keys else ""

    @cached_property
    def panels(self) -> tuple[PanelCoordinates, ...]:
        return *self.gimbals, *(
            PanelCoordinates.of_panel(panel) for channel in self.channels for panel in channel.panels
        )

    def layout(self, problem: Problem) -> Layout:
        return Layout(problem.wavelength, tuple(problem.start_rx.shape[1:-1]), self.panels)

    def batch_channel(self, problem: Problem, numbers: Tensor, noise: bool = True) -> BatchChannel:
        """H/σ of the problem's links, or H without `noise`. Functions know them by these `numbers`, (B,)."""
        amplitude = 10 ** (problem.snr_db / 20) if noise else None
        built: BatchChannel = self.paths.of(with_patterns(vars(problem)), amplitude)
        if self.gimbals:
            built = Rotating.of(vars(problem), built, self.layout(problem), amplitude)
        for channel in self.channels:
            calls, arguments = self.bind(problem, numbers, {"matrix": (channel.matrix, 2)}, "channel")
            scale = problem.snr_db.new_ones(len(problem)) if amplitude is None else amplitude
            interchangeable = channel.interchangeable and built.interchangeable
            built = ChannelFunction(calls["matrix"], arguments, built, scale, interchangeable)
        return built

    def batch_objective(self, problem: Problem, numbers: Tensor) -> BatchObjective:
        """With constraints it is `Penalised`, as yet with no weight on them."""
        inner = self._unconstrained(problem, numbers)
        if not self.constraints:
            return inner
        functions = {str(number): (each.function, 1) for number, each in enumerate(self.constraints)}
        sent = () if self.objective.sends == "nothing" else ("sent",)
        calls, arguments = self.bind(problem, numbers, functions, *sent)
        names = tuple(each.name for each in self.constraints)
        weight = problem.snr_db.new_zeros(len(problem), len(names))
        return Penalised(inner, names, tuple(calls.values()), arguments, weight, weight + 1)

    def _unconstrained(self, problem: Problem, numbers: Tensor) -> BatchObjective:
        objective, usual = self.objective, batch_rate(_user_weights(problem), problem.subcarriers)
        if type(objective) is Rate:
            return usual
        methods = {
            name: (getattr(objective, name), given)
            for name, given in (("value", 1), ("transmit", 1), ("achieved", 2), ("excess", 2))
            if name == "value" or getattr(type(objective), name) is not getattr(Objective, name)
        }
        return ObjectiveFunction(*self.bind(problem, numbers, methods), usual, objective.interchangeable)

    def bind(
        self, problem: Problem, numbers: Tensor, functions: Mapping[str, tuple[Callable, int]], *more: str
    ) -> tuple[dict[str, Call], Arguments]:
        """Calls of some functions, each listed with its count of leading arguments, and what they ask for.

        `more` are names that the caller of those calls supplies.
        """
        layout, keys = self.layout(problem), vars(problem) | {"user_weights": _user_weights(problem)}
        known = {name: value for name, value in keys.items() if name != "names"} | {"links": numbers}
        offered = [*layout.names, "times", *more, *known]
        calls = {
            name: Call(each, asked_by(each, given, offered)) for name, (each, given) in functions.items()
        }
        asked = {name for call in calls.values() for name in call.names}
        return calls, Arguments(layout, {name: value for name, value in known.items() if name in asked})


def _check_keys_have_meaning(given: set[str], objective: str) -> None:
    for key in KEYS.values():
        if key.name in given and key.objective not in ("", objective):
            raise InputError(
                f"{key.name} is for the objective {key.objective}, but the objective is {objective}. "
                f"Choose {key.objective}, or leave {key.name} out."
            )


def _user_weights(problem: Problem) -> Tensor | None:
    if problem.users and problem.user_weights is None:
        return problem.snr_db.new_ones(len(problem), problem.users)
    return problem.user_weights


@cache
def _listed(package: ModuleType, place: str) -> Any:
    file, _, name = place.rpartition(".")
    return getattr(import_module(f"{package.__name__}.{file}"), name)()


class _PlainObjective(Objective):
    """Stands for a plain function, which takes the place of `value`."""

    name = Objective.name

    def value(self, channel: Tensor) -> Tensor:
        raise NotImplementedError


class _PlainChannel(Channel):
    """Stands for a plain function, which takes the place of `matrix`."""

    name = Channel.name

    def matrix(self, position_tx: Tensor, position_rx: Tensor) -> Tensor:
        raise NotImplementedError


def _as_objective(given: Any) -> Objective:
    objective = _described(given, Objective, _PlainObjective, "value", _OF_OBJECTIVES)
    if objective.sends not in _SENDS:
        raise InputError(f"{objective.name} sends {objective.sends!r}; give covariance, precoder or nothing.")
    return objective


def _as_channel(given: Any) -> Channel:
    channel = _described(given, Channel, _PlainChannel, "matrix", _OF_CHANNELS)
    panels = channel.panels
    if not isinstance(panels, list | tuple) or not all(isinstance(panel, ExtraPanel) for panel in panels):
        raise InputError(f"{channel.name} has the panels {panels!r:.60}; give a list of ExtraPanel.")
    if len({panel.name for panel in panels}) < len(panels):
        raise InputError(f"Two panels of {channel.name} have one name; give each its own.")
    return channel


def _as_constraints(given: Any) -> tuple[Constraint, ...]:
    if not isinstance(given, list | tuple):
        given = () if given is None else (given,)
    return tuple(map(_as_constraint, given))


def _as_constraint(given: Any) -> Constraint:
    if inspect.isclass(given) or not callable(given):
        raise InputError(
            f"A constraint is {given!r:.60}; give a function of the channel that returns margins, which must "
            "be at least 0."
        )
    name = str(getattr(given, "name", name_of(given)))
    return Constraint("constraint" if name == "<lambda>" else name, given)


def _described(given: Any, interface: type, plain: type, method: str, attributes: tuple[str, ...]) -> Any:
    """An instance of the interface. A function describes itself by attributes of the same names."""
    if inspect.isclass(given) and issubclass(given, interface):
        try:
            given = given()
        except TypeError as error:
            raise InputError(f"{given.__name__} cannot be made: {error}. Give an instance of it.") from None
    if isinstance(given, interface):
        return given
    if not callable(given):
        kind = interface.__name__
        raise InputError(
            f"{kind.lower()} is a {type(given).__name__}; give a function of tensors, or a ctfa_torch.{kind}."
        )
    described = plain()
    if name_of(given) != "<lambda>":
        described.name = name_of(given)
    for source in getattr(given, "func", given), given:  # a partial function keeps those of the whole
        vars(described).update({name: getattr(source, name) for name in attributes if hasattr(source, name)})
    setattr(described, method, given)
    return described
