"""The native back end of `bcd-mm`: its convex step as the interior-point method sees it.

Each of the N samples has P half-planes on its position, normal·shift ≤ room, and then up to four discs on
its velocity and acceleration.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ....model.limits import Limits
from ....model.panel import Panel
from .interior_point import Iterate, Newton, optimal_state
from .problem import Discs, Qcqp, discs_of, dot, relax_overlap
from .scope import Scope, widening
from .spline import NewtonSystem

_GAP = 1e-4  # share of the objective's decrease that may be left
_OVERLAP = 1e-10  # wavelengths; overlaps add up over MM steps


def best_velocity(qcqp: Qcqp) -> Tensor:
    """Velocities (2, N + 1, B). A link that finds nothing feasible gets NaN."""
    # Inference mode makes the many small operations cheaper, but some device back ends refuse it.
    with torch.inference_mode() if qcqp.weight.is_cpu else torch.no_grad():
        return widening(qcqp, _solve)


def _solve(qcqp: Qcqp, scope: Scope) -> Tensor:
    """Velocities (2, N + 1, B) that are optimal under the limits in `scope`."""
    later = optimal_state(_OneAntenna.first(qcqp, scope), _OVERLAP)[1] * qcqp.panel.max_speed
    return torch.cat([qcqp.current.velocity[:, :1], later], 1)


class _Motor:
    """Maps velocities and accelerations, (1 or 2, 2, N, B), to the vector u of each disc, (D, 2, N, B)."""

    def __init__(self, discs: Discs) -> None:
        self.kinds, self.plain = [kind for kind, _ in discs], all(scale == (1, 1) for _, scale in discs)
        self.scales = [scale for _, scale in discs]

    def __call__(self, shares: Tensor) -> Tensor:
        return shares if self.plain else self.scaled(torch.stack([shares[kind] for kind in self.kinds]))

    def scaled(self, vectors: Tensor) -> Tensor:
        """Each disc's vector, (D, 2, ...), times its scales."""
        if self.plain:
            return vectors
        pairs = zip(vectors, self.scales, strict=True)
        return torch.stack([torch.stack([vector[0] * x, vector[1] * y]) for vector, (x, y) in pairs])

    def summed(self, values: Tensor) -> Tensor:
        """The sum of values (D, ...) over the discs of the velocity, and over those of the acceleration."""
        if self.plain:
            return values
        return torch.stack([part.sum(0) for part in values.split([*Counter(self.kinds).values()])])


@dataclass
class _OneAntenna(Iterate):
    """The state, (3 or 2, 2, N, B), is the shift in position and the motor's shares; see `NewtonSystem`."""

    panel: Panel
    limits: Limits
    motor: _Motor
    weight: Tensor  # of mean 1, (N, B)
    pull: Tensor  # weight·(target − current position), (2, N, B)
    least_gap: Tensor  # that is worth closing, (B,)

    @classmethod
    def first(cls, qcqp: Qcqp, scope: Scope) -> Self:
        """At the current motion."""
        panel, limits, (position, velocity) = qcqp.panel, qcqp.limits, qcqp.current
        here, weight = position[:, 1:], qcqp.weight[1:] / qcqp.weight[1:].mean(0)
        normal, room = qcqp.normal[:, :, 1:], qcqp.room[:, 1:]
        state = [torch.zeros_like(here), velocity[:, 1:] / panel.max_speed]
        if scope >= Scope.REGION:
            axes = torch.eye(2, dtype=here.dtype, device=here.device)[:, :, None, None].expand(2, *here.shape)
            normal, room = torch.cat([axes, -axes, normal]), torch.cat([qcqp.walls(here), room])
        if scope >= Scope.ACCELERATION:
            state.append(velocity.diff(dim=1) / (panel.max_acceleration * limits.step))
        motor, start = _Motor(discs_of(panel, scope >= Scope.ACCELERATION)), torch.stack(state)
        u, planes, distance = motor(start[1:]).clone(), len(room), qcqp.pull()
        slack, dual = here.new_empty(2, planes + len(u), *weight.shape)
        objective = weight, weight * (qcqp.target[:, 1:] - here), 1e-9 * limits.steps * distance
        first = cls(normal, relax_overlap(room), start, u, slack, dual, panel, limits, motor, *objective)
        # Slacks and duals start at the scale of the step, which spans many decades with the SNR.
        size, margin = distance.sqrt(), first.margins()
        torch.maximum(margin[:planes], size, out=slack[:planes])
        torch.maximum(
            margin[planes:], (size / (panel.max_speed * limits.step)).clamp_max(0.5), out=slack[planes:]
        )
        torch.div(size.square(), slack, out=dual)
        return first

    def vectors(self, change: Tensor) -> tuple[Tensor, Tensor]:
        return change[:1], self.motor(change[1:])

    def newton(self, stiffness: Tensor, blocks: Tensor) -> Newton:
        motor, curvature = self.motor, self.state.new_empty(len(self.state), 2, *self.state.shape[1:])
        curvature[0].zero_().flatten(0, 1)[::3].copy_(self.weight)
        for normal, stiff in zip(self.normal, stiffness, strict=True):
            curvature[0].addcmul_((normal * stiff)[:, None], normal)
        curvature[1:] = motor.summed(motor.scaled(motor.scaled(blocks).transpose(1, 2)))
        system, descent = NewtonSystem(curvature, self.panel, self.limits), self._descent()

        def solve(push: Tensor, on_discs: Tensor) -> Tensor:
            force = torch.cat([descent[None], motor.summed(motor.scaled(on_discs))])
            for normal, amount in zip(self.normal, push, strict=True):
                force[0].addcmul_(normal, amount)
            return system.solve(force)

        return solve

    def allowed_gap(self) -> Tensor:
        decrease = dot(self.state[0], self._descent().add_(self.pull)).sum(0) / 2
        return _GAP * decrease + self.least_gap

    def _descent(self) -> Tensor:
        """The objective's gradient in the positions, negated, (2, N, B)."""
        return torch.addcmul(self.pull, self.weight, self.state[0], value=-1)
