"""What the functions of a channel, an objective or a constraint may ask for by name, and must return."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .errors import InputError
from .panel_coordinates import PanelCoordinates
from .per_link import PerLink

# These are passed even to a parameter with a default. Other names are not, so `weight=3` stays the user's.
_ALWAYS = "times", "links", "channel", "sent"


class Layout(NamedTuple):
    """How the solvers' positions divide among the panels, and their unit."""

    wavelength: float  # m
    rx_shape: tuple[int, ...]  # users, if any, and antennas
    panels: tuple[PanelCoordinates, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return "position_tx", "position_rx", *(panel.key("position") for panel in self.panels)

    def split(self, rx: Tensor) -> tuple[Tensor, ...]:
        """The receivers' part of (..., points, 2), and then that of each extra panel."""
        counts = [len(panel.start) for panel in self.panels]
        return rx.split([rx.shape[-2] - sum(counts), *counts], -2)

    def positions(self, tx: Tensor, rx: Tensor) -> dict[str, Tensor]:
        """Each panel's positions by name, in its own unit, from those of `BatchChannel.matrix`."""
        rx, *more = self.split(rx)
        extra = (panel.from_solver(at, self.wavelength) for panel, at in zip(self.panels, more, strict=True))
        values = tx * self.wavelength, rx.unflatten(-2, self.rx_shape) * self.wavelength, *extra
        return dict(zip(self.names, values, strict=True))


@dataclass(frozen=True)
class Arguments(PerLink):
    layout: Layout
    known: dict[str, Any]  # `links`, and the problem's keys that are asked for

    def at(self, tx: Tensor, rx: Tensor, times: Tensor) -> dict[str, Any]:
        """All of them for some slots, in double precision, so that users' constants need only one type."""
        return self.known | self.layout.positions(tx.double(), rx.double()) | {"times": times.double()}


def asked_by(function: Callable, given: int, offered: Collection[str]) -> tuple[str, ...]:
    """The names that a function asks for after its first `given` parameters.

    Raises:
        InputError: If it needs one that is not `offered`.
    """
    asked = []
    for parameter in _parameters(getattr(function, "forward", function), given):
        needed = parameter.default is parameter.empty
        if parameter.name in offered and (needed or parameter.name in _ALWAYS):
            asked.append(parameter.name)
        elif needed:
            slots = ", ".join(name for name in offered if name.startswith("position_") or name in _ALWAYS)
            raise InputError(
                f"{name_of(function)} takes {parameter.name}, which is not known. Give it a default, or ask "
                f"for {slots} or a key of the problem."
            )
    return tuple(asked)


def _parameters(function: Callable, given: int) -> list[inspect.Parameter]:
    try:
        listed = list(inspect.signature(function).parameters.values())
    except ValueError:  # a built-in
        return []
    positional = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return positional[given:] + [p for p in listed if p.kind == p.KEYWORD_ONLY]


class Call(NamedTuple):
    """A function, with the names that it asks for."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, known: Mapping[str, Any], *first: Tensor) -> Any:
        return self.function(*first, **{name: known[name] for name in self.names})


def name_of(function: Any) -> str:
    """Of a function, a partial one or a module."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def one_for_each_slot(name: str, found: Any, given: Tensor) -> Tensor:
    if not isinstance(found, Tensor) or found.shape[:2] != given.shape[:2]:
        raise InputError(
            f"{name} returned {kind_of(found)} for {given.shape[0]} links × {given.shape[1]} slots; "
            "return a tensor that keeps those two axes first."
        )
    return found


def kind_of(found: Any) -> str:
    return f"{found.dtype} of shape {tuple(found.shape)}" if torch.is_tensor(found) else type(found).__name__
