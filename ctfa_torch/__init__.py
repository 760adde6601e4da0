"""Trajectory and covariance planning for antennas that move while they transmit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `ctfa --help` does not wait for torch.
_HOMES = {
    "Generated": "batch.sources",
    "InputError": "errors",
    "Interrupted": "errors",
    "Problem": "problem",
    "Settings": "settings",
    "Solution": "solution",
    "Verification": "verification",
    "ceiling": "bounds",
    "channel": "evaluate",
    "generate": "rician",
    "iter_solutions": "io.shards",
    "load": "io.read",
    "load_solution": "io.files",
    "load_summary": "io.shards",
    "rates": "evaluate",
    "save": "io.files",
    "solve": "api",
    "solve_sharded": "batch.run",
    "verify": "verification",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from .api import solve as solve
    from .batch.run import solve_sharded as solve_sharded
    from .batch.sources import Generated as Generated
    from .bounds import ceiling as ceiling
    from .errors import InputError as InputError
    from .errors import Interrupted as Interrupted
    from .evaluate import channel as channel
    from .evaluate import rates as rates
    from .io.files import load_solution as load_solution
    from .io.files import save as save
    from .io.read import load as load
    from .io.shards import iter_solutions as iter_solutions
    from .io.shards import load_summary as load_summary
    from .problem import Problem as Problem
    from .rician import generate as generate
    from .settings import Settings as Settings
    from .solution import Solution as Solution
    from .verification import Verification as Verification
    from .verification import verify as verify


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
