"""The engine of tensor operations, for any device, channel and objective."""

from torch import Tensor

from .engine import RESTORATION_ROUNDS, Engine, Grid
from .tensor_admm import Admm, held_still


class TorchEngine(Engine):
    def values(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        """Differentiable, unlike that of other engines."""
        return self.links.values(position, times)

    def gradients(self, position: Tensor, times: Tensor | None = None) -> tuple[Tensor, Tensor]:
        links = self.links
        slots = *links.sides(position), links.instants(position, times)
        return links.objective.at(*slots).position_gradient(*links.channel.linearise(*slots))

    def transmit(self, position: Tensor) -> tuple[Tensor, Tensor]:
        objective, matrix = self.links.slots(position)
        return objective.transmit(matrix)

    def track(self, grid: Grid, reference: Tensor) -> Tensor:
        return Admm(self, grid, reference).track().points

    def score(self, grid: Grid, reference: Tensor) -> Tensor:
        return Admm(self, grid, reference).track().score()

    def ascend(
        self, grid: Grid, points: Tensor, step_size: Tensor, iterations: int, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        admm = Admm(self, grid, points).track() if state is None else Admm(self, grid, points, state)
        step_size = self.links.limits.per_antenna(step_size).to(points.dtype)[:, None, None, :, None]
        for _ in range(iterations):
            admm.ascend(step_size)
        return admm.points, admm.score()

    def restore(self, grid: Grid, points: Tensor) -> tuple[Tensor, Tensor]:
        # Only the CPU can stop early without waiting for the device, so only it can afford to persist.
        admm, on_cpu = Admm(self, grid, points), points.device.type == "cpu"
        still = admm.still_legs()
        for number in range(RESTORATION_ROUNDS if on_cpu else 32):
            done = admm.feasible()
            if on_cpu and done.all():
                return admm.points, done
            moving = self.links.limits.per_antenna(~done)[:, :, None, :, None]
            for _ in range(4):
                admm.respond(0, 1 + number / 2, moving)
                if still is not None:
                    admm.points = held_still(admm.points, still)
        return admm.points, admm.feasible()
