"""The paths as antennas see them that turn on gimbals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from ..antennas.directions import antenna_axes
from ..antennas.element import directions_at, pattern_of, with_patterns
from ..antennas.gimbals import Gimbals
from ..antennas.patterns import Pattern
from ..arguments import Layout
from .batch import BatchChannel
from .multipath import Multipath


@dataclass(frozen=True)
class Rotating(BatchChannel):
    """`Multipath` with a gain of each antenna's own along each path.

    It is not `interchangeable`: an antenna that took another's place would need that one's rotation too.
    """

    at_rest: BatchChannel  # the paths before any antenna turns
    bare: Multipath  # the same, without the patterns of the ends that turn
    directions: dict[str, Tensor]  # of the paths at each of those ends, (B, K, L, 3)
    patterns: dict[str, Pattern]
    layout: Layout

    @classmethod
    def of(
        cls, keys: Mapping[str, Any], at_rest: BatchChannel, layout: Layout, amplitude: Tensor | None
    ) -> Self:
        """`amplitude` is as for `FarField.of`."""
        sides = [panel.side for panel in layout.panels if isinstance(panel, Gimbals)]
        # Σ keeps its form even if these links' is diagonal, since one trace must serve all links.
        bare = Multipath.of(with_patterns(keys, tuple({"tx", "rx"}.difference(sides))))
        if amplitude is not None:
            bare = replace(bare, response=bare.response * amplitude.view(-1, *[1] * (bare.response.ndim - 1)))
        directions = {side: directions_at(keys, side) for side in sides}
        if not keys["users"]:
            directions = {side: each[:, None] for side, each in directions.items()}
        return cls(at_rest, bare, directions, {side: pattern_of(keys, side) for side in sides}, layout)

    @property
    def paths(self) -> BatchChannel:
        return self.at_rest

    def with_paths(self, paths: BatchChannel) -> BatchChannel:
        return replace(self, at_rest=paths)

    @property
    def static(self) -> bool:  # type: ignore[override]
        return self.bare.static

    def matrix(self, tx: Tensor, rx: Tensor, times: Tensor) -> Tensor:
        receivers, *more = self.layout.split(rx)
        gains = {
            f"gain_{panel.side}": self._gains(panel.side, panel.from_solver(at, self.layout.wavelength))
            for panel, at in zip(self.layout.panels, more, strict=True)
            if isinstance(panel, Gimbals)
        }
        return self.bare.matrix(tx, receivers, times, **gains)

    def _gains(self, side: str, rotation: Tensor) -> Tensor:
        """Amplitudes (B, S, K, L, antennas), at rotations (B, S, antennas, 2) with or without a user axis."""
        axes = antenna_axes(rotation if rotation.ndim == 5 else rotation[:, :, None])
        seen = torch.einsum("bkld,bskmad->bsklma", self.directions[side].to(rotation.dtype), axes)
        return self.patterns[side](seen)
