"""The primal-dual interior-point method of both native back ends, with Mehrotra's predictor and corrector.

The objective is quadratic, and the constraints bound plane vectors that are linear in the state. At each of S
samples there are P half-planes, normal·vector ≤ room, and then D discs, (‖u‖² − 1)/2 ≤ 0, which makes C.
An iterate need not be feasible, so a start on the boundary, or a problem with no interior, needs no special
care. The link axis is last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from .problem import EACH_LINK, dot, take

_MOST_STEPS = 60  # most problems take 3 to 15, and targets far out of reach up to about 30
_COMPACT_AT = 0.8  # share of the rows still running at which dropping the others pays

# The change of state, (..., B), under the objective's descent, a push along each half-plane's normal,
# (P, S, B), and a force on each disc's vector, (D, 2, S, B).
Newton = Callable[[Tensor, Tensor], Tensor]


@dataclass
class Iterate(ABC):
    """The data and the unknowns of B problems. `advance` changes the unknowns in place."""

    normal: Tensor  # (P, 2, S, B)
    room: Tensor  # (P, S, B)
    state: Tensor  # (..., B)
    u: Tensor  # (D, 2, S, B)
    slack: Tensor  # (C, S, B)
    dual: Tensor  # (C, S, B)

    @abstractmethod
    def vectors(self, change: Tensor) -> tuple[Tensor, Tensor]:
        """The change of the half-planes' vectors, (P or 1, 2, S, B), and of the discs', (D, 2, S, B)."""

    @abstractmethod
    def newton(self, stiffness: Tensor, blocks: Tensor) -> Newton:
        """With a curvature along each normal, (P, S, B), and on each disc's vector, (D, 2, 2, S, B)."""

    @abstractmethod
    def allowed_gap(self) -> Tensor:
        """The duality gap, (B,), at which a link is solved."""

    def select(self, index: Tensor) -> Self:
        some: dict[str, Any] = {k: take(v, index) for k, v in vars(self).items() if isinstance(v, Tensor)}
        return replace(self, **some)

    def margins(self) -> Tensor:
        """How far each constraint is from being broken, (C, S, B). The slacks converge to these."""
        planes = self.room - dot(self.normal, self.vectors(self.state)[0])
        return torch.cat([planes, dot(self.u, self.u).mul_(-0.5).add_(0.5)])

    def advance(self, margins: Tensor) -> Tensor:
        """Take one step, and overwrite `margins`. Returns the share of Newton's step taken, (B,)."""
        planes, discs, u = slice(len(self.room)), slice(len(self.room), None), self.u
        residual, product, stiffness = (
            margins.sub_(self.slack),
            self.slack * self.dual,
            self.dual / self.slack,
        )
        blocks = (u * stiffness[discs, None])[:, :, None] * u[:, None]
        blocks.flatten(1, 2)[:, ::3].add_(self.dual[discs, None])
        gap, solve = product.sum(EACH_LINK), self.newton(stiffness[planes], blocks)

        def direction(push: Tensor, extra: Tensor | float = 0) -> tuple[Tensor, Tensor, Tensor]:
            """The changes of the state, of the discs' vectors and of the slacks."""
            change = solve(push[planes], (u * push[discs, None]).add_(extra))
            (moved, turn), rise = self.vectors(change), torch.empty_like(residual)
            for rows, gradient, vector in (planes, self.normal, moved), (discs, u, turn):
                torch.addcmul(residual[rows], gradient[:, 0], vector[:, 0], value=-1, out=rise[rows])
                rise[rows].addcmul_(gradient[:, 1], vector[:, 1], value=-1)
            return change, turn, rise.div_(self.slack)

        # The predictor aims at a gap of 0. Changes of slacks and duals are relative to their values.
        _, turn, slack_rise = direction(stiffness * residual)
        dual_fall = slack_rise + 1
        reach = 1 / torch.maximum(-slack_rise.amin(EACH_LINK), dual_fall.amax(EACH_LINK)).clamp_min(1)
        cross = slack_rise.mul_(dual_fall).mul_(product)
        left = (1 - reach - reach.square() * cross.sum(EACH_LINK) / gap).clamp(0, 1)
        # A straight step leaves a disc by this much. If the gap closed ahead of it, the iterate would jam.
        second_order = dot(turn, turn)
        least = (second_order * self.dual[discs]).sum(EACH_LINK)
        wanted = torch.maximum(left.square() * gap, least.minimum(gap / 10))

        # The corrector recentres, and undoes the predictor's second-order terms as far as it could go.
        aim = cross.mul_(reach).add_(wanted / (cross.shape[0] * cross.shape[1]))
        residual[discs].addcmul_(second_order, reach, value=-0.5)
        push = stiffness.mul_(residual).addcdiv_(aim, self.slack, value=-1)
        turning = turn * dual_fall[discs].mul_(self.dual[discs]).mul_(reach)[:, None]
        change, turn, slack_rise = direction(push, turning)
        dual_rise = aim.div_(product).sub_(slack_rise).sub_(1)
        fall = -torch.minimum(slack_rise.amin(EACH_LINK), dual_rise.amin(EACH_LINK))
        length = 1 / (fall / (1 - left).clamp(0.99, 0.999)).clamp_min(1)
        self.state.addcmul_(change, length)
        self.u.addcmul_(turn, length)
        self.slack.addcmul_(slack_rise.mul_(length), self.slack)
        self.dual.addcmul_(dual_rise.mul_(length), self.dual)
        return length


def optimal_state(iterate: Iterate, overlap: float) -> Tensor:
    """Each link's last state that breaks no half-plane by over `overlap`, or NaN. Solved links drop out."""
    margins, answer = iterate.margins(), torch.full_like(iterate.state, torch.nan)
    answers, rows = torch.empty_like(answer), torch.arange(answer.shape[-1], device=answer.device)
    running, unsolved = torch.ones_like(rows, dtype=torch.bool), answer.new_ones(len(rows))
    # A look at `running` waits for an accelerator. The early looks saved pay for the waits outside the loop.
    first_look = 2 if rows.is_cpu else 6
    for number in range(1, _MOST_STEPS + 1):
        unsolved *= 1 - iterate.advance(margins)  # the share of the first residuals that is left
        margins = iterate.margins()
        gap = margins.abs().mul_(iterate.dual).sum(EACH_LINK)
        planes, discs = margins.amin(1).tensor_split([len(iterate.room)])
        feasible = running & (planes >= -overlap).all(0) & (discs >= -1e-7).all(0)
        answer = torch.where(feasible, iterate.state, answer)
        optimal = (gap <= iterate.allowed_gap()) & (unsolved <= 1e-3)
        running &= ~(feasible & optimal) & gap.isfinite()
        if number < first_look:
            continue
        count = int(running.sum()) if number < _MOST_STEPS else 0
        if count <= _COMPACT_AT * len(rows):
            answers.index_copy_(-1, rows, answer)
            if count == 0:
                break
            kept = running.int().argsort(descending=True, stable=True)[:count]
            iterate = iterate.select(kept)
            rows, margins, answer, running, unsolved = (
                take(value, kept) for value in (rows, margins, answer, running, unsolved)
            )
    return answers
