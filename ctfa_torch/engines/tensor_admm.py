"""ADMM in tensor operations. `engine` explains it; csrc/admm.hpp is its counterpart."""

from functools import lru_cache
from typing import Self

import torch
from torch import Tensor

from ..model.limits import Limits, constant
from ..model.objectives.batch import lowered
from .columns import Columns
from .engine import RATE_MARGIN, ROUNDING, Engine, Grid


class _Limit:
    """A `Bound` on the vector of each point and antenna."""

    def __init__(self, most: Tensor, limits: Limits, name: str) -> None:
        self.most, self.round = most, limits.each(name, most)[:, 2:] > 0
        self.all_round = all(getattr(panel, name).round for panel in limits.panels)

    def clip(self, value: Tensor, share: float, point: int | slice = slice(None)) -> Tensor:
        most = share * self.most[point]
        disc = _clip(value, most[..., :1])
        return disc if self.all_round else torch.where(self.round, disc, value.clamp(-most, most))

    def holds(self, value: Tensor, share: float) -> Tensor:
        return torch.where(self.round, _dot(value, value), value.square()) <= (share * self.most).square()


class Admm:
    def __init__(self, engine: Engine, grid: Grid, points: Tensor, state: Tensor | None = None) -> None:
        self.engine, self.grid, links, limits = engine, grid, engine.links, engine.links.limits
        self.points, self.panels = points.expand(-1, -1, len(grid), -1, -1), limits.panels
        self.inverse, self.pairs = constant(grid.inverse, points), limits.pairs(points)
        self.region, self.free = limits.each("region", points), limits.each("free", points)
        own = Columns._make(constant(column, points) for column in _per_antenna(grid, limits))
        self.mix, self.weight, self.per_gap, self.knot, self.sagitta = (
            shared[:, :1] for shared in (own.mix, own.weight, own.per_gap, own.knot, own.sagitta)
        )
        self.stride, self.turn = _Limit(own.stride, limits, "speed"), _Limit(own.turn, limits, "acceleration")
        self.stride_penalty, self.turn_penalty = own.stride_penalty, own.turn_penalty
        self.longest_pull, self.room, self.margin = own.longest_pull, own.room[0], own.margin * own.room
        self.objective = links.objective
        by_pair = self.pairs.relu()
        self.min_distance = by_pair @ limits.each("min_distance", points)
        self.pair_margin = by_pair @ own.margin
        self.spaced = any(panel.min_distance > 0 and panel.count > 1 for panel in self.panels)
        self.start, self.start_velocity = (
            x.to(points)[:, None, None] for x in (links.start, links.start_velocity)
        )
        self.start_apart = self.pairs @ self.start
        # On a rail or in a narrow region, two antennas that are side by side can never pass.
        self.along = None
        if any(panel.line is not None and panel.count > 1 for panel in self.panels):
            line = by_pair @ own.line[0]
            across = (self.start_apart * (1 - line)).sum(-1, keepdim=True)
            self.along = self.start_apart.sign() * line * (across.abs() < self.min_distance + ROUNDING)
            self.widest = (by_pair @ self.region) * (1 - line)

        state = engine.new_state(self.points) if state is None else state
        size = state.shape[3] - len(self.pairs) - 1
        vectors = state[..., :size].unflatten(3, (-1, points.shape[3], 2)).unbind(3)
        self.move, self.on_stride, self.on_turn, self.on_region = vectors[:4]
        self.on_spacing = state[..., size:-1, None]
        self.charge: Tensor | None = None  # for each wavelength of each leg, (B, 1, K + 1, M, 1)
        if links.motion_cost is not None:
            self.charge = links.motion_cost.to(points)[:, None, None, None, None] * own.charge
            self.charge_penalty, self.on_charge = own.charge_penalty, vectors[4]

    def track(self) -> Self:
        tracked = [(float(self.grid.times[0]) * self.start_velocity[:, :, 0]).expand_as(self.points[:, :, 0])]
        held = self.free.sum(-1, keepdim=True) == 0
        for k, reference in enumerate(self.points.unbind(2)[1:], 1):
            leg = self.stride.clip(reference - tracked[-1], 1 - RATE_MARGIN, k)
            tracked.append(torch.where(held, reference, tracked[-1] + leg))
        self.points = torch.stack(tracked, 2)
        return self

    def score(self) -> Tensor:
        samples = self._samples(self.points)
        apart = self.pairs @ samples
        distance = _dot(apart, apart).sqrt()
        if self.along is not None:
            distance = torch.where(_dot(self.along[:, 0], apart) < 0, -distance, distance)
        overlap = (self.min_distance - distance).clamp(0, 0.05).sum((2, 3))
        slots = self._slots(samples)
        matrix = self.engine.links.channel.matrix(*slots)
        value = self.objective.at(*slots).following(matrix, thorough=self.grid.smooth).value(matrix)
        value = lowered(value, self.grid.crowding * overlap)
        total = (value.unflatten(1, (self.points.shape[1], -1)) * self.weight[1:, 0, 0]).sum(2)
        if self.charge is None:
            return total
        leg = self.points - _before(self.points)
        return total - (self.charge * leg.norm(dim=-1, keepdim=True)).sum((2, 3, 4))

    @torch.no_grad()
    def ascend(self, step_size: Tensor) -> None:
        coasting = self.grid.momentum * self.move
        slots = self._slots(self._samples(self.points + coasting))
        matrix, pull_back = self.engine.links.channel.linearise(*slots)
        self.objective = self.objective.at(*slots).following(matrix, thorough=self.grid.smooth)
        gradient = self.objective.position_gradient(matrix, pull_back)[1] * self.room
        pull = _clip(step_size * gradient.unflatten(1, (self.points.shape[1], -1)), self.longest_pull[1:])
        pull = self.weight * torch.nn.functional.pad(pull, (0, 0, 0, 0, 1, 0))
        force = (1 - self.mix) * pull + _from_after(self.mix * pull) + self.weight * coasting
        if self.charge is not None:
            force = force + self._friction(step_size * self.charge)
        self.respond(force, 1, 1)

    def still_legs(self) -> Tensor | None:
        """Which legs, (B, S, K + 1, M), would have a cost but are of length zero. `None` without a cost."""
        if self.charge is None:
            return None
        return (self.points == _before(self.points)).all(-1) & (
            self.engine.links.limits.each("extra", self.points)[:, 0] == 0
        )

    def respond(self, force: Tensor | float, margin_scale: float, moving: Tensor | float) -> None:
        """Add the limits' forces to `force`, and move. `margin_scale` widens the margins."""
        share, margin = 1 - margin_scale * RATE_MARGIN, margin_scale * self.margin
        leg = self.points - _before(self.points)
        push = self.stride_penalty * _resist(self.on_stride, leg, self.stride, share)
        if self.grid.smooth:
            turn = self.turn_penalty * _resist(self.on_turn, self._change(leg), self.turn, share)
            push = push + self.per_gap * (turn - _from_after(turn))
        total = self.start + self.points + self.on_region
        over = total - total.clamp(margin, self.region - margin)
        self.on_region.lerp_(over, 0.5)
        if self.spaced:
            radius = (self.min_distance + margin_scale * self.pair_margin) * (self.min_distance > 0)
            over = over - self.pairs.T @ self._repel(radius)
        total = _from_after(push) - push - self.grid.contact * self.weight * over + force
        total = total * self.free
        for panel, inverse in zip(self.panels, self.inverse, strict=True):
            if panel.movable:
                own = total[:, :, :, panel.antennas]
                self.move[:, :, :, panel.antennas] = (inverse @ own.flatten(3)).view_as(own)
        self.points = self.points + self.move * moving

    def feasible(self) -> Tensor:
        """Whether each panel keeps every limit at every instant, (B, S, P)."""
        share = 1 - RATE_MARGIN / 8
        position, leg = self.start + self.points, self.points - _before(self.points)
        good = (position >= -ROUNDING) & (position <= self.region + ROUNDING)
        good &= self.stride.holds(leg, share)
        if self.grid.smooth:
            good &= self.turn.holds(self._change(leg), share)
        faults = (~good).sum((2, 4)).to(leg)
        if self.spaced:
            close = ~(self._least_square_distance() >= (self.min_distance - ROUNDING).relu().square())
            if self.along is not None:
                close |= _dot(self.along, self.start_apart + self.pairs @ self.points) < 0
            faults = faults + (close & (self.min_distance > ROUNDING)).sum((2, 4)).to(leg) @ self.pairs.abs()
        return torch.stack([faults[..., p.antennas].sum(2) * p.movable == 0 for p in self.panels], 2)

    def _friction(self, limit: Tensor) -> Tensor:
        """The force of the cost of motion, which is at most `limit` on each leg."""
        held = _clip(self.on_charge + self.charge_penalty * (self.points - _before(self.points)), limit)
        push = self.room * (2 * held - self.on_charge)
        self.on_charge.copy_(held)
        return _from_after(push) - push

    def _samples(self, points: Tensor) -> Tensor:
        """Where the objective is sampled, (B, S·K, M, 2)."""
        return (self.start + points[:, :, 1:].lerp(points[:, :, :-1], self.mix[1:])).flatten(1, 2)

    def _slots(self, samples: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        links = self.engine.links
        return *links.sides(samples), links.instants(samples, self.grid.instants)

    def _change(self, leg: Tensor) -> Tensor:
        """The change of velocity over the arc that ends at each knot."""
        velocity = self.per_gap * leg
        velocity[:, :, :1] = self.start_velocity
        return velocity - _before(velocity)

    def _repel(self, radius: Tensor) -> Tensor:
        apart = self.start_apart + self.pairs @ self.points
        seen = apart.clone()
        if self.grid.smooth:
            leg = apart - _before(apart)
            cut = self.sagitta * _dot(leg, leg)  # an arc cuts inside its points by at most this
            cut = torch.maximum(cut, _from_after(cut))
            # The fixed first point cannot make room, so the second keeps to its side instead.
            seen[:, :, 1] = seen[:, :, 0]
            radius = (radius.square() + cut).sqrt()
        facing = seen.clone()
        facing[..., 0] += 3e-6  # gives antennas that coincide, or meet head on, a way to part
        facing[..., 1] += 4e-6
        if self.along is not None:
            across = seen.clamp(-self.widest, self.widest)
            kept = across + self.along * (radius.square() - _dot(across, across)).clamp_min(1e-12).sqrt()
            facing = torch.where(self.along.any(-1, keepdim=True), kept, facing)
        facing = facing * (_dot(facing, facing) + 1e-30).rsqrt()
        over = (self.on_spacing + radius - _dot(facing, apart)).clamp_min(0)
        self.on_spacing.lerp_(over, 0.5)
        return over * facing

    def _least_square_distance(self) -> Tensor:
        """A lower bound over each arc: the least Bernstein coefficient of the squared distance."""
        b = self.start_apart + self.pairs @ self.points
        if not self.grid.smooth:
            return _dot(b, b)
        a = b.lerp(_before(b), self.knot)
        c = torch.cat([a[:, :, 1:], b[:, :, -1:]], 2)
        a[:, :, :1] = self.start_apart
        return torch.stack([_dot(a, a), _dot(a, b), (_dot(a, c) + 2 * _dot(b, b)) / 3, _dot(b, c)]).amin(0)


def held_still(points: Tensor, still: Tensor) -> Tensor:
    """Points (B, S, K + 1, M, 2), with the end of each `still` leg, (B, S, K + 1, M), at its beginning."""
    number = torch.arange(points.shape[2], device=points.device)[:, None]
    return points.take_along_dim((number * ~still).cummax(2).values[..., None], 2)


@lru_cache(maxsize=256)
def _per_antenna(grid: Grid, limits: Limits) -> Columns:
    """The grid's columns, each (K + 1, M, 1) or (K + 1, M, 2)."""
    return Columns._make(limits.per_antenna(c.permute(1, 2, 0)).mT.contiguous() for c in grid.columns)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.addcmul(a[..., :1] * b[..., :1], a[..., 1:], b[..., 1:])


def _clip(value: Tensor, radius: Tensor | float) -> Tensor:
    return value * (radius * (_dot(value, value) + 1e-30).rsqrt()).clamp_max(1)


def _resist(multiplier: Tensor, value: Tensor, limit: _Limit, share: float) -> Tensor:
    """The multiplier becomes what `value` + itself overshoots; the force looks one step further."""
    total = value + multiplier
    over = total - limit.clip(total, share)
    force = 2 * over - multiplier
    multiplier.copy_(over)
    return force


def _before(value: Tensor) -> Tensor:
    """The value at the point before; the first point keeps its own."""
    return torch.cat([value[:, :, :1], value[:, :, :-1]], 2)


def _from_after(value: Tensor) -> Tensor:
    """What each point receives from the next, which is nothing for the last."""
    return torch.nn.functional.pad(value[:, :, 1:], (0, 0, 0, 0, 0, 1))
