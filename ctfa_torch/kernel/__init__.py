"""The hot loops as C++, compiled on first need for this machine's CPU."""

from ..problem import Problem
from ..settings import Engine, Settings


def choose_engine(problem: Problem, settings: Settings, links: int) -> Engine:
    return "torch"
