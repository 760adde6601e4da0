"""The hot loops, as tensor operations and as C++ that is compiled on first need."""

from .compiled import CompiledEngine
from .engine import Engine
from .tensor import TorchEngine

ENGINES: dict[str, type[Engine]] = {"torch": TorchEngine, "kernel": CompiledEngine}
