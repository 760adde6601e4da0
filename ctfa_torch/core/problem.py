"""What to solve: a batch of links and the limits that they share."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from ..model.keys import ANGLES as ANGLES
from ..model.keys import ARRAYS, SHARED
from ..model.keys import STARTS as STARTS
from .fields import with_keys
from .layout import PanelLimits

if TYPE_CHECKING:
    from .typed_keys import TypedKeys
else:
    TypedKeys = object


@with_keys
class Problem(TypedKeys):
    """B links with their start positions and limits, in SI units and radians.

    Arrays may be tensors, NumPy arrays or lists. They are kept in double precision on the device of
    `theta_t`, each with a leading link axis. A link with a value that is not finite is kept, and
    `solve` marks it `invalid_input`.

    `__init__` lists the keys, with their axes: B links, K users, L_t departure paths and L_r arrival paths.
    Only a problem with `users` has the axis K. An array without an axis of paths may be given once for all
    links. A whole number for `start_tx` or `start_rx` gives that many antennas in the default array.
    """

    def __len__(self) -> int:
        return self.theta_t.shape[0]

    def __getitem__(self, links: int | slice | Sequence[int] | Tensor) -> Self:
        """Some of the links, as a problem of their own."""
        index = link_index(links, len(self))
        changes: dict[str, Any] = {name: value[index] for name, value in arrays(self).items()}
        if self.names is not None:
            changes["names"] = pick(self.names, index)
        return self._with(changes)

    def __repr__(self) -> str:
        sizes = f"{self.n_tx}×{self.n_rx} antennas, {self.theta_t.shape[-1]}×{self.theta_r.shape[-1]} paths"
        more = "".join(
            f", {getattr(self, name)} {name}" for name in ("users", "subcarriers") if getattr(self, name)
        )
        return f"Problem({len(self)} links, {sizes}, {self.steps} steps{more})"

    @property
    def n_tx(self) -> int:
        return self.start_tx.shape[1]

    @property
    def n_rx(self) -> int:
        return self.start_rx.shape[-2]

    @property
    def step(self) -> float:
        """Time between samples, in s."""
        return self.duration / self.steps

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some arguments changed. New start positions are at rest unless told."""
        kept = {field.name: getattr(self, field.name) for field in fields(self)}
        for side in ("tx", "rx"):
            if f"start_{side}" in changes:
                kept[f"start_velocity_{side}"] = None
        return type(self)(**kept | changes)

    def to(self, device: torch.device | str) -> Self:
        return self._with({name: value.to(device) for name, value in arrays(self).items()})

    def _with(self, changes: dict[str, Any]) -> Self:
        """A copy with changes that cannot make it invalid, so without the checks."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__ | changes)
        return copy


def arrays(problem: Problem) -> dict[str, Tensor]:
    """Every tensor that the problem has, by its key. Each has the link axis first."""
    return {name: value for name in ARRAYS if (value := getattr(problem, name)) is not None}


def shared(problem: Problem) -> dict[str, Any]:
    """Every value that all its links share, by its key."""
    return {name: value for name in SHARED if (value := getattr(problem, name)) is not None}


def panel_limits(problem: Problem, side: str) -> PanelLimits:
    return PanelLimits.of(vars(problem), side)


def full_response(problem: Problem) -> Tensor:
    """Σ as a matrix, (B, ..., L_r, L_t), however the problem holds it."""
    response = problem.path_response
    return torch.diag_embed(response) if response.ndim == problem.theta_t.ndim else response


def link_index(links: int | slice | Sequence[int] | Tensor, total: int) -> slice | list[int]:
    """An index that keeps the link axis, from a number, a slice, a list or a mask."""
    if isinstance(links, slice):
        return links if (links.step or 1) > 0 else list(range(total)[links])
    chosen = links.cpu().numpy() if isinstance(links, Tensor) else np.asarray(links)
    return np.arange(total)[chosen].reshape(-1).tolist() if chosen.size else []


def pick(items: tuple[str, ...], index: slice | list[int]) -> tuple[str, ...]:
    return items[index] if isinstance(index, slice) else tuple(items[i] for i in index)


def has_motion_cost(problem: Problem) -> bool:
    """Whether any link pays to move."""
    return problem.motion_cost is not None and bool((problem.motion_cost > 0).any())
