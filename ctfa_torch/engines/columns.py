"""What an ADMM iteration needs to know about each control point of each panel."""

import re
from typing import NamedTuple

import torch
from torch import Tensor

from .kernel import sources


class Columns(NamedTuple):
    """Each is (P, K + 1, 1), or (P, K + 1, 2) for x and y. Lengths are in wavelengths.

    The first five are the same for every panel. To add one, name it here and in `Row` in csrc/admm.hpp.
    """

    mix: Tensor  # the objective is sampled this share of the way back to the point before
    weight: Tensor  # s of throughput that the sample stands for
    per_gap: Tensor  # 1/s; turns the leg from the point before into a velocity
    knot: Tensor  # the share of the way back along that leg at which two arcs meet
    sagitta: Tensor  # times that leg's squared length, bounds how far an arc cuts inside its points
    stride: Tensor  # the longest leg; x and y
    turn: Tensor  # wavelengths/s; the largest change of velocity from the leg before; x and y
    stride_penalty: Tensor
    turn_penalty: Tensor
    margin: Tensor  # kept clear of the region and spacing limits
    longest_pull: Tensor
    room: Tensor  # scales the pull and the region's margin: 1, less in a thin region, 0 if locked; x and y
    line: Tensor  # 1 on the axis of `Panel.line`, and else 0; x and y
    charge: Tensor  # the share of the motion cost that the leg pays; 0 on an extra panel
    charge_penalty: Tensor
    pivot: Tensor  # the step matrix's LDLᵀ factors: 1/D,
    first: Tensor  # and the first
    second: Tensor  # and second subdiagonals of L

    def as_rows(self) -> Tensor:
        """(P, K + 1, numbers), in the order in which the kernel's source declares the members of `Row`."""
        members = _members(sources()["admm.hpp"].decode())
        widths = {name: column.shape[2] for name, column in self._asdict().items()}
        if widths != members:
            odd = sorted({name for name, _ in widths.items() ^ members.items()})
            raise TypeError(f"`Columns` and `Row` in csrc/admm.hpp differ in {', '.join(odd)}.")
        return torch.cat([getattr(self, name) for name in members], 2)


def _members(source: str) -> dict[str, int]:
    """How many numbers each member of `Row` has. It must hold nothing but `Real`s and arrays of them."""
    body = re.sub("//.*", "", source.partition("struct Row {")[2].partition("};")[0])
    members = {}
    for member in re.split("[,;]", body.replace("Real ", "").strip().removesuffix(";")):
        name, _, width = member.strip().removesuffix("]").partition("[")
        members[name] = int(width or 1)
    return members
