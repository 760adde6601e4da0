"""The Newton system in the motion's control points, where it is banded and has no equalities.

With cₙ = qₙ + vₙ·step/2, sample n has the position (cₙ + cₙ₋₁)/2, the velocity (cₙ − cₙ₋₁)/step, and
after the acceleration (cₙ − 2cₙ₋₁ + cₙ₋₂)/step². The start fixes c₀ and c₋₁, so c₁ to c_N are free.
"""

import torch
from torch import Tensor

from ....model.limits import Limits
from ....model.panel import Panel
from .banded import BlockCholesky


class NewtonSystem:
    """Minimises Σ (stateᵀ·curvature·state/2 − forceᵀ·state) over changes of the motion.

    A state, (3, 2, N, B), holds the position in wavelengths, and the velocity and the acceleration as
    shares of their limits, at samples 1 to N. Without the acceleration it is (2, 2, N, B), and the
    system is half as wide. `curvature`, (3 or 2, 2, 2, N, B), is overwritten.
    """

    def __init__(self, curvature: Tensor, panel: Panel, limits: Limits) -> None:
        kinds, _, _, steps, links = curvature.shape
        self.steps, self.width, self.rest = steps, kinds - 1, limits.end_at_rest
        self.per_speed = 1 / (panel.max_speed * limits.step)
        self.per_acceleration = 1 / (panel.max_acceleration * limits.step**2)
        self.padded = steps + -steps % self.width
        bands = self._bands(curvature)
        if self.width == 1:
            self.factor = BlockCholesky(bands[0], bands[1][:, :, 1:])
            return
        # Two control points to a block make the five bands three.
        own, first, second = (band.unflatten(2, (-1, 2)).unbind(3) for band in bands)
        diagonal = curvature.new_empty(4, 4, self.padded // 2, links)
        diagonal[:2, :2], diagonal[:2, 2:], diagonal[2:, :2], diagonal[2:, 2:] = own[0], first[1], 0, own[1]
        upper = torch.empty_like(diagonal)
        upper[:2, :2], upper[:2, 2:], upper[2:, :2], upper[2:, 2:] = second[0], 0, first[0], second[1]
        self.factor = BlockCholesky(diagonal, upper[:, :, 1:])

    def _bands(self, curvature: Tensor) -> Tensor:
        """Blocks (width + 1, 2, 2, padded, B). Entry n of band k couples point n with point n − k."""
        steps, of_position, of_speed = self.steps, curvature[0].mul_(0.25), curvature[1]
        bands = curvature.new_empty(self.width + 1, 2, 2, self.padded, curvature.shape[-1])
        own, first, *second = bands[:, :, :, :steps]
        torch.add(of_position, of_speed, alpha=-(self.per_speed**2), out=first)
        both = of_position.add_(of_speed, alpha=self.per_speed**2)
        own[:, :, -1] = both[:, :, -1]
        torch.add(both[:, :, :-1], both[:, :, 1:], out=own[:, :, :-1])
        if second:
            bend = torch.mul(curvature[2], self.per_acceleration**2, out=second[0])
            own += bend
            own[:, :, :-1].add_(bend[:, :, 1:], alpha=4)
            own[:, :, :-2].add_(bend[:, :, 2:])
            first.add_(bend, alpha=-2)
            first[:, :, :-1].add_(bend[:, :, 1:], alpha=-2)
        if self.rest and steps > 1:  # the last point moves with the one before
            own[:, :, -2] += own[:, :, -1] + 2 * first[:, :, -1]
            if second:
                first[:, :, -2] += second[0][:, :, -1]
        if steps - self.rest < self.padded:
            unused = bands[:, :, :, steps - self.rest :].zero_()
            unused[0].diagonal().fill_(1)
        return bands

    def solve(self, force: Tensor) -> Tensor:
        """The change of state under forces of the same shape, which it overwrites."""
        steps, links = self.steps, force.shape[-1]
        position, speed, *bend = force
        position *= 0.5
        speed *= self.per_speed
        if bend:
            speed.add_(bend[0], alpha=self.per_acceleration)
            speed[:, :-1].sub_(bend[0][:, 1:], alpha=self.per_acceleration)
        points = force.new_zeros(2, self.padded + 1, links)
        now, before = points[:, 1 : steps + 1], points[:, :steps]
        torch.add(position, speed, out=now)
        now[:, :-1] += position.sub_(speed)[:, 1:]
        if self.rest:
            now[:, -2:-1] += now[:, -1:]
            now[:, -1] = 0
        blocks = points[:, 1:].unflatten(1, (-1, self.width)).permute(2, 0, 1, 3)
        blocks.copy_(self.factor.solve_(blocks.flatten(0, 1)).view(blocks.shape))
        if self.rest:
            now[:, -1] = before[:, -1]
        torch.lerp(now, before, 0.5, out=position)
        torch.sub(now, before, out=speed)
        if bend:
            torch.mul(speed, self.per_acceleration, out=bend[0])
            bend[0][:, 1:].sub_(speed[:, :-1], alpha=self.per_acceleration)
        speed *= self.per_speed
        return force
