"""Where the links of a large run come from."""

import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

from torch import Tensor

from .. import checks
from ..problem import PER_LINK, SCALARS, Problem
from ..rician import generate


class Source(Protocol):
    """Links that can be had a few at a time."""

    def __len__(self) -> int: ...

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        """A function that gives these links. It is sent to a worker, so it holds no more than it needs."""

    def describe(self) -> dict[str, Any]:
        """Plain JSON values that differ whenever the links do."""


class Generated:
    """The links of `generate(links, ...)`, drawn shard by shard where they are solved."""

    def __init__(self, links: int, tx: int = 2, rx: int = 2, *, first_link: int = 0, **options: Any) -> None:
        self._links, self._first = checks.count("links", links), first_link
        self._draw = partial(generate, tx=tx, rx=rx, **options)
        self._sample = self.part(0, 1)()

    def __len__(self) -> int:
        return self._links

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        return partial(self._draw, last - first, first_link=self._first + first)

    def describe(self) -> dict[str, Any]:
        recipe = generate.__kwdefaults__ | self._draw.keywords | {"first_link": self._first}  # type: ignore[operator]
        numbers = {name: int(recipe[name]) for name in ("paths", "seed", "first_link")}
        return numbers | {"k_factor": float(recipe["k_factor"])} | _describe(self._sample, drawn=True)


class Given:
    """The links of a problem in memory."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem.to("cpu")

    def __len__(self) -> int:
        return len(self._problem)

    def part(self, first: int, last: int) -> Callable[[], Problem]:
        # A list of numbers makes a copy. A slice would take the whole problem's storage to the worker.
        return partial(Problem.to, self._problem[range(first, last)], "cpu")

    def describe(self) -> dict[str, Any]:
        return _describe(self._problem, drawn=False)


def digest(values: Iterable[Tensor | bytes]) -> str:
    """A short hash of these values, and of the tensors' shapes."""
    hashed = hashlib.sha256()
    for value in values:
        if isinstance(value, bytes):
            hashed.update(value)
        else:
            hashed.update(repr(tuple(value.shape)).encode())
            hashed.update(value.detach().cpu().resolve_conj().contiguous().numpy().data)
    return "#" + hashed.hexdigest()[:16]


def _describe(problem: Problem, drawn: bool) -> dict[str, Any]:
    # Drawn channels are named by their recipe: their last bits may differ from one CPU to another.
    arrays = [name for name in PER_LINK if not drawn or name.startswith(("snr", "start"))]
    return (
        {"tx": problem.n_tx, "rx": problem.n_rx}
        | {name: getattr(problem, name) for name in SCALARS}
        | {name: digest([getattr(problem, name)]) for name in arrays}
        | ({"names": digest([repr(problem.names).encode()])} if problem.names else {})
    )
