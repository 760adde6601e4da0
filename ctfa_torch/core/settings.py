"""How to solve. Free of torch, so that the command line can read the choices quickly."""

import math
import re
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Literal, get_args

from ..model.errors import InputError
from .methods import METHODS

Method = Literal["fast", "best", "mm", "bcd-mm"]
Scheme = Literal["ctfa", "tx-only", "rx-only", "linear-1", "linear-2", "dash", "random", "fixed", "static"]
Backend = Literal["cvxpylayers", "native"]
LayerSolver = Literal["clarabel", "moreau"]
Precision = Literal["single", "double"]
EngineName = Literal["auto", "torch", "kernel"]
PLANNED = ("ctfa", "tx-only", "rx-only", "linear-1")  # the schemes that run a method, from a start
MM_METHODS = ("mm", "bcd-mm")  # the methods that solve QCQPs

CHOICES: dict[str, tuple[str, ...]] = {
    "method": tuple(METHODS),
    "scheme": get_args(Scheme),
    "qcqp": get_args(Backend),
    "qcqp_solver": get_args(LayerSolver),
    "precision": get_args(Precision),
    "engine": get_args(EngineName),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Solver settings. `None` stands for the method's own default.

    Attributes:
        method: The optimiser.
        scheme: `ctfa` plans both panels freely; the others are baselines.
        qcqp: Back end of the convex step of `mm` and `bcd-mm`.
        qcqp_solver: The solver behind cvxpylayers. `moreau`, an extra, keeps CUDA tensors on the device.
        max_iterations: Outer iterations at most. 0 returns the start, made feasible.
        inner_iterations: MM steps for `mm`, and per antenna for `bcd-mm`; ADMM iterations otherwise.
        tolerance: A link stops when its throughput rises by less than this share. 0 never stops early.
        starts: Unlearned starts that the search tries for each link.
        end_at_rest: Every antenna has zero velocity at the last sample.
        precision: Of the search and of the result. Plans are always checked and scored in double.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
        engine: `kernel` runs the hot loops as compiled code, on a CPU or a GPU; `torch` as tensor operations.
        seed: Of the random starts.
    """

    method: Method = "fast"
    scheme: Scheme = "ctfa"
    qcqp: Backend = "cvxpylayers"
    qcqp_solver: LayerSolver = "clarabel"
    max_iterations: int | None = None
    inner_iterations: int | None = None
    tolerance: float | None = None
    starts: int | None = None
    end_at_rest: bool = False
    precision: Precision | None = None
    device: str = "auto"
    engine: EngineName = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value not in choices and (name, value) != ("precision", None):
                raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")
        for name, least in ("max_iterations", 0), ("inner_iterations", 1), ("starts", 0), ("seed", 0):
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            if not isinstance(value, Integral) or not least <= int(value) < 2**63:
                raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
            object.__setattr__(self, name, int(value))
        if self.tolerance is not None and not (
            isinstance(self.tolerance, Real) and 0 <= self.tolerance < math.inf
        ):
            raise InputError(f"tolerance is {self.tolerance!r}; give 0 or a positive number such as 1e-4.")
        if self.end_at_rest not in (True, False):
            raise InputError(f"end_at_rest is {self.end_at_rest!r}; give True or False.")
        # NumPy's scalars would reach ctypes and JSON.
        object.__setattr__(self, "end_at_rest", bool(self.end_at_rest))
        object.__setattr__(self, "tolerance", None if self.tolerance is None else float(self.tolerance))
        object.__setattr__(self, "device", str(self.device))
        if not re.fullmatch(r"[a-z]+(:\d+)?", self.device):
            raise InputError(f"device is {self.device!r}; give auto, cpu, cuda or cuda:N.")

    def with_defaults(self) -> "Settings":
        """These settings with the method's defaults filled in."""
        names = "max_iterations", "inner_iterations", "tolerance", "precision"
        defaults = zip(names, METHODS[self.method].defaults, strict=True)
        return replace(self, **{name: value for name, value in defaults if getattr(self, name) is None})
