"""The objective as a function of where an antenna stands."""

import torch
from torch import Tensor

from ..core.links import Links
from ..engines.tensor import TorchEngine

_CHUNK_VALUES = 2**20  # in a chunk's largest tensor


def landscape(
    link: Links, layout: Tensor, panel: slice, points: Tensor, times: Tensor | None = None
) -> Tensor:
    """The best value of the objective, (P,), that moving one antenna of `panel` to each point would give.

    `link` is one link and `points` is (P, 2), in wavelengths. `layout` holds all its antennas, (M, 2), or
    (P, M, 2) with one of `times` (P,) in s for each point.
    """
    layouts = layout.expand(len(points), -1, -1)
    times = points.new_zeros(len(points)) if times is None else times
    paths = max(
        value.numel() for name, value in link.channel.paths.tensors.items() if name.startswith("waves")
    )
    entries = link.matrix(layouts[None, :1], times[:1]).numel()
    size = max(1, _CHUNK_VALUES // (entries * max(paths, layouts.shape[1])))
    best = []
    for chunk, given, instants in zip(
        *(value.split(size) for value in (points, layouts, times)), strict=True
    ):
        each = []
        for antenna in range(layouts.shape[1])[panel]:
            moved = given.clone()
            moved[:, antenna] = chunk
            each.append(TorchEngine(link).values(moved[None], instants)[0])
        best.append(torch.stack(each).amax(0))
    return torch.cat(best)
