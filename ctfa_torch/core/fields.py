"""The dataclass fields, signature and argument list of `Problem`, from the table of keys."""

import inspect
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from torch import Tensor

from ..model.keys import KEYS, Key, Kind
from . import checks, layout

_Class = TypeVar("_Class", bound=type)

# The type of each kind of key as an argument, and as a field.
_TYPES: dict[Kind, tuple[Any, Any]] = {
    Kind.NUMBER: (float, float),
    Kind.COUNT: (int, int),
    Kind.PAIR: (Any, tuple[float, float]),
    Kind.NUMBER_OR_PAIR: (Any, float | tuple[float, float]),
    Kind.TEXT: (str, str),
    Kind.TEXT_OR_TABLE: (Any, str | tuple),
    Kind.REALS: (Any, Tensor),
    Kind.COMPLEX: (Any, Tensor),
    Kind.POINTS: (Any, Tensor),
    Kind.LABELS: (Sequence[str], tuple[str, ...]),
}
_DEFAULTS = {name: key.default for name, key in KEYS.items() if not key.required}


def with_keys(cls: _Class) -> _Class:
    """Make `cls` a frozen dataclass with a field and an argument for each key."""

    def __init__(
        self: Any, theta_t: Any, phi_t: Any, theta_r: Any, phi_r: Any, path_response: Any, **keywords: Any
    ) -> None:
        if unknown := keywords.keys() - _DEFAULTS.keys():
            raise TypeError(f"{cls.__name__}() got an unexpected keyword argument {min(unknown)!r}")
        angles = {"theta_t": theta_t, "phi_t": phi_t, "theta_r": theta_r, "phi_r": phi_r}
        self.__dict__.update(_checked(_DEFAULTS | keywords | angles | {"path_response": path_response}))

    this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([this, *map(_parameter, KEYS.values())], return_annotation=None)
    __init__.__signature__ = signature  # type: ignore[attr-defined]
    __init__.__qualname__, __init__.__doc__ = f"{cls.__name__}.__init__", _arguments()
    cls.__init__ = __init__  # type: ignore[misc]
    cls.__annotations__ = {name: _field_type(key) for name, key in KEYS.items()}
    return dataclass(frozen=True, init=False, eq=False, repr=False)(cls)  # type: ignore[return-value]


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    """The fields, from a value for every key."""
    checks.together(given)
    values = checks.shared_values(given)
    values |= checks.arrays(given, values["users"])
    checks.model_values(values)
    for side in "tx", "rx":
        checks.antenna_values(values, side)
    lead = tuple(values["theta_t"].shape[:-1])
    values |= layout.start("tx", given["start_tx"], given["start_velocity_tx"], lead[:1], values)
    values |= layout.start("rx", given["start_rx"], given["start_velocity_rx"], lead, values)
    return values


def _parameter(key: Key) -> inspect.Parameter:
    annotation = _TYPES[key.kind][0]
    if key.required:
        return inspect.Parameter(key.name, inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=annotation)
    if key.default is None and annotation is not Any:
        annotation |= None
    return inspect.Parameter(
        key.name, inspect.Parameter.KEYWORD_ONLY, default=key.default, annotation=annotation
    )


def _field_type(key: Key) -> Any:
    filled_in = key.default is not None or key.in_wavelengths is not None or key.kind is Kind.POINTS
    annotation = _TYPES[key.kind][1]
    return annotation if key.required or filled_in else annotation | None


def _arguments() -> str:
    lines = ["Check the arguments, and fill in the defaults.", "", "Args:"]
    for name, key in KEYS.items():
        axes = f", ({', '.join(map(str, key.axes))})" if key.axes else ""
        default = "" if key.required else f" Default: {key.default_text}."
        text = f"{name}: {key.meaning}{axes}.{default}"
        lines += textwrap.wrap(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(lines)
