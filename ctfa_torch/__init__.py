"""Trajectory and covariance planning for antennas that move while they transmit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `ctfa --help` does not wait for torch.
_HOMES = {
    "InputError": "errors",
    "Interrupted": "errors",
    "Problem": "problem",
    "Settings": "settings",
    "Solution": "solution",
    "generate": "rician",
    "solve": "api",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from .api import solve as solve
    from .errors import InputError as InputError
    from .errors import Interrupted as Interrupted
    from .problem import Problem as Problem
    from .rician import generate as generate
    from .settings import Settings as Settings
    from .solution import Solution as Solution


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
