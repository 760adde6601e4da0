"""Move control points uphill, within the limits.

A sweep is one step of linearised ADMM with momentum. The rate pulls on every point of every antenna
at once. Each limit pushes back through a multiplier, which grows by what the limit is overshot. One
banded solve, with a matrix that all links share, turns the forces into a move.

Sweeps aim a small margin inside the limits but only approach them, so `settle` sweeps on with no pull
until an exact test passes. Points are (B, S, K + 1, M, 2): S candidates for each link, in wavelengths
from the start positions. kernel/sweep.hpp is the twin of this file.
"""

import torch
from torch import Tensor

from ..kernel import calls
from . import rules as constants
from .grid import Grid
from .links import Links
from .rules import Rules, rules_for
from .score import rates, rates_and_gradients

_SETTLE_SWEEPS = 160


def climb(
    links: Links, grid: Grid, points: Tensor, pace: Tensor, sweeps: int, memory: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The points after some sweeps, and their throughput (B, S) as the grid estimates it.

    `pace` (B, 2) turns each panel's gradient into a length. `memory`, from `new_memory`, is updated in
    place so that a later call carries on. Without it, the points are wishes that the antennas first chase.
    """
    rules = rules_for(grid, links.limits, False)
    if links.use_kernel:
        return calls.climb(links, rules, points, pace, sweeps, memory)
    sweeper = _Sweeper(links, rules, points, memory)
    if memory is None:
        sweeper.chase()
    paces = links.per_antenna(pace).to(points.dtype)[:, None, None, :, None]
    for _ in range(sweeps):
        sweeper.climb(paces)
    return sweeper.points, sweeper.score()


def settle(links: Links, grid: Grid, points: Tensor) -> tuple[Tensor, Tensor]:
    """Nearby points within the limits, and whether each panel got there, (B, S, 2)."""
    rules = rules_for(grid, links.limits, True)
    if links.use_kernel:
        return calls.settle(links, rules, points, _SETTLE_SWEEPS)
    sweeper = _Sweeper(links, rules, points, None)
    for sweep in range(_SETTLE_SWEEPS):
        done = sweeper.feasible()
        # Elsewhere, looking would mean waiting for the device.
        if points.device.type == "cpu" and done.all():
            return sweeper.points, done
        sweeper.respond(torch.zeros_like(points), 1 + sweep / 8, done)
    return sweeper.points, sweeper.feasible()


def new_memory(links: Links, points: Tensor) -> Tensor:
    """Zero momentum and multipliers, (B, S, K + 1, numbers), laid out as `Memory` in the kernel."""
    pairs = (links.n_tx * (links.n_tx - 1) + links.n_rx * (links.n_rx - 1)) // 2
    return points.new_zeros(*points.shape[:3], 8 * points.shape[3] + pairs + 1)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.addcmul(a[..., :1] * b[..., :1], a[..., 1:], b[..., 1:])


def _clip(value: Tensor, radius: Tensor | float) -> Tensor:
    return value * (radius * (_dot(value, value) + 1e-30).rsqrt()).clamp_max(1)


def _before(value: Tensor) -> Tensor:
    """The value at the point before; the first point keeps its own."""
    return torch.cat([value[:, :, :1], value[:, :, :-1]], 2)


def _from_after(value: Tensor) -> Tensor:
    """What each point receives from the next, which is nothing for the last."""
    return torch.nn.functional.pad(value[:, :, 1:], (0, 0, 0, 0, 0, 1))


def _update(multiplier: Tensor, new: Tensor) -> Tensor:
    """Store a multiplier. Its force looks one step further."""
    force = 2 * new - multiplier
    multiplier.copy_(new)
    return force


class _Sweeper:
    def __init__(self, links: Links, rules: Rules, points: Tensor, memory: Tensor | None) -> None:
        self.links, self.rules, self.points = links, rules, points
        columns = rules.table.to(points).T[:, :, None, None]
        self.mix, self.weight, self.per_gap, self.stride, self.turn = columns[:5]
        self.stride_penalty, self.turn_penalty, self.margin = columns[5:8]
        self.inverse = rules.inverse.to(points)
        self.start, self.start_velocity = (
            x.to(points)[:, None, None] for x in (links.start, links.start_velocity)
        )

        memory = new_memory(links, points) if memory is None else memory
        size = 8 * points.shape[3]
        self.move, self.on_stride, self.on_turn, self.on_region = (
            memory[..., :size].unflatten(3, (4, -1, 2)).unbind(3)
        )
        self.on_spacing = memory[..., size:-1, None]

        antennas = torch.eye(points.shape[3])
        pairs = [antennas[i] - antennas[p.start : i] for p in links.panels for i in range(p.start, p.stop)]
        self.pairs = torch.cat(pairs).to(points)  # (pairs, M): +1 and -1 at the two antennas
        self.panel = torch.stack([antennas[p].sum(0) for p in links.panels], 1).to(points)  # (M, 2)
        self.movable = self.panel @ torch.tensor(links.movable).to(points)[:, None]
        self.start_apart = self.pairs @ self.start

    def chase(self) -> None:
        chased = [(self.rules.lead * self.start_velocity[:, :, 0]).expand_as(self.points[:, :, 0])]
        for wish, stride in zip(
            self.points.unbind(2)[1:], self.stride[1:] * (1 - constants.RATE_MARGIN), strict=True
        ):
            chased.append(torch.where(self.movable > 0, chased[-1] + _clip(wish - chased[-1], stride), wish))
        self.points = torch.stack(chased, 2)

    def samples(self, points: Tensor) -> Tensor:
        """Where the rate is sampled, (B, S·K, M, 2)."""
        return (self.start + points[:, :, 1:].lerp(points[:, :, :-1], self.mix[1:])).flatten(1, 2)

    def score(self) -> Tensor:
        sampled = rates(self.links, self.samples(self.points)).unflatten(1, (self.points.shape[1], -1))
        return (sampled * self.weight[1:, 0, 0]).sum(2)

    def climb(self, pace: Tensor) -> None:
        coasting = constants.MOMENTUM * self.move
        gradient = rates_and_gradients(self.links, self.samples(self.points + coasting))[1]
        pull = _clip(pace * gradient.unflatten(1, (self.points.shape[1], -1)), constants.LONGEST_PULL)
        pull = self.weight * torch.nn.functional.pad(pull, (0, 0, 0, 0, 1, 0))
        self.respond((1 - self.mix) * pull + _from_after(self.mix * pull) + self.weight * coasting, 1, None)

    def respond(self, force: Tensor, caution: float, frozen: Tensor | None) -> None:
        rules, share, margin = self.rules, 1 - caution * constants.RATE_MARGIN, caution * self.margin
        leg = self.points - _before(self.points)
        total = leg + self.on_stride
        push = self.stride_penalty * _update(self.on_stride, total - _clip(total, share * self.stride))
        if rules.smooth:
            total = self.change(leg) + self.on_turn
            turn = self.turn_penalty * _update(self.on_turn, total - _clip(total, share * self.turn))
            push = push + self.per_gap * (turn - _from_after(turn))
        total = self.start + self.points + self.on_region
        contact = -_update(self.on_region, total - total.clamp(margin, rules.region_side - margin))
        if rules.min_distance > 0 and len(self.pairs):
            contact = contact + self.pairs.T @ self.repel(rules.min_distance + margin)
        force = force - push + _from_after(push) + constants.CONTACT * self.weight * contact
        self.move.copy_((self.inverse @ force.flatten(3)).view_as(force) * self.movable)
        moving = 1 if frozen is None else self.links.per_antenna(~frozen)[:, :, None, :, None]
        self.points = self.points + self.move * moving

    def repel(self, radius: Tensor) -> Tensor:
        apart = self.start_apart + self.pairs @ self.points
        if self.rules.smooth:
            # An arc cuts inside its points by at most this much.
            leg = apart - _before(apart)
            square = _dot(leg, leg)
            radius = (radius.square() + torch.maximum(square, _from_after(square)) / 4).sqrt()
        apart[..., 0] += 3e-6  # gives antennas that coincide, or meet head on, a way to part
        apart[..., 1] += 4e-6
        length = (_dot(apart, apart) + 1e-30).sqrt()
        return _update(self.on_spacing, (self.on_spacing + radius - length).clamp_min(0)) / length * apart

    def change(self, leg: Tensor) -> Tensor:
        """The change of velocity over the arc that ends at each knot."""
        velocity = self.per_gap * leg
        velocity[:, :, :1] = self.start_velocity
        return velocity - _before(velocity)

    def feasible(self) -> Tensor:
        rules, share, slack = self.rules, 1 - constants.RATE_MARGIN / 8, constants.SLACK
        position, leg = self.start + self.points, self.points - _before(self.points)
        good = (position >= -slack) & (position <= rules.region_side + slack)
        good &= _dot(leg, leg) <= (share * self.stride).square()
        if rules.smooth:
            change = self.change(leg)
            good &= _dot(change, change) <= (share * self.turn).square()
        faults = (~good).sum((2, 4)).to(leg)
        if rules.min_distance > slack and len(self.pairs):
            close = ~(self.least_square_distance() >= (rules.min_distance - slack) ** 2)
            faults = faults + close.sum((2, 4)).to(leg) @ self.pairs.abs()
        return (faults * self.movable[:, 0]) @ self.panel == 0

    def least_square_distance(self) -> Tensor:
        """A lower bound over each arc: the least Bernstein coefficient of the squared distance."""
        b = self.start_apart + self.pairs @ self.points
        if not self.rules.smooth:
            return _dot(b, b)
        a = b.lerp(_before(b), self.mix)
        c = torch.cat([a[:, :, 1:], b[:, :, -1:]], 2)
        a[:, :, :1] = self.start_apart
        return torch.stack([_dot(a, a), _dot(a, b), (_dot(a, c) + 2 * _dot(b, b)) / 3, _dot(b, c)]).amin(0)
