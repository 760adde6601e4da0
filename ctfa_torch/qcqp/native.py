"""The native back end: a primal-dual interior-point method on the whole batch at once."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..physics.limits import Limits
from .problem import FEASIBLE, Qcqp, dot, forgive
from .spline import NewtonSystem

P = dict(gap=1e-5, mu=1.0, theta=1.0, ball=0.5, frac=0.99, power=2, second=1, most=50)
LOG = []


@dataclass(frozen=True)
class _Iterate:
    weight: Tensor
    pull: Tensor
    normal: Tensor
    room: Tensor
    state: Tensor
    slack: Tensor
    dual: Tensor

    def select(self, index: Tensor) -> "_Iterate":
        return _Iterate(
            *(value.gather(-1, index.expand(*value.shape[:-1], -1)) for value in vars(self).values())
        )

    def values(self) -> Tensor:
        planes = len(self.room)
        values = torch.empty_like(self.slack)
        x, y = self.state.unbind(1)
        torch.mul(self.normal[:, 0], x[0], out=values[:planes]).addcmul_(self.normal[:, 1], y[0]).sub_(
            self.room
        )
        torch.mul(x[1:], x[1:], out=values[planes:]).addcmul_(y[1:], y[1:]).sub_(1).mul_(0.5)
        return values

    def curvature(self, stiffness: Tensor) -> Tensor:
        planes, balls = len(self.room), self.state[1:]
        total = self.state.new_empty(len(self.state), 2, *self.state.shape[1:])
        scaled = self.normal * stiffness[:planes, None]
        torch.mul(scaled[0, :, None], self.normal[0], out=total[0])
        for a, b in zip(scaled[1:, :, None], self.normal[1:]):
            total[0].addcmul_(a, b)
        torch.mul((balls * stiffness[planes:, None])[:, :, None], balls[:, None], out=total[1:])
        diagonal = total.flatten(1, 2)[:, ::3]
        diagonal[0] += self.weight
        diagonal[1:] += self.dual[planes:, None]
        return total

    def force(self, descent: Tensor, push: Tensor) -> Tensor:
        planes, total = len(self.room), torch.empty_like(self.state)
        torch.addcmul(descent, self.normal[0], push[0], out=total[0])
        for a, b in zip(self.normal[1:], push[1:planes]):
            total[0].addcmul_(a, b)
        torch.mul(self.state[1:], push[planes:, None], out=total[1:])
        return total

    def slack_change(self, residual: Tensor, change: Tensor) -> Tensor:
        planes, total = len(self.room), torch.empty_like(self.slack)
        (x, y), (dx, dy) = self.state.unbind(1), change.unbind(1)
        torch.addcmul(residual[:planes], self.normal[:, 0], dx[0], value=-1, out=total[:planes]).addcmul_(
            self.normal[:, 1], dy[0], value=-1
        )
        torch.addcmul(residual[planes:], x[1:], dx[1:], value=-1, out=total[planes:]).addcmul_(
            y[1:], dy[1:], value=-1
        )
        return total.div_(self.slack)


def _first(qcqp: Qcqp) -> _Iterate:
    limits, (position, velocity) = qcqp.limits, qcqp.current
    weight = qcqp.weight[1:] / qcqp.weight[1:].mean(0)
    here = position[:, 1:]
    walls = torch.eye(2, dtype=here.dtype, device=here.device)[:, :, None, None].expand(2, *here.shape)
    normal = torch.cat([walls, -walls, qcqp.normal[:, :, 1:]])
    room = forgive(torch.cat([limits.region_side - here, here, qcqp.room[:, 1:]]))
    state = torch.stack(
        [
            torch.zeros_like(here),
            velocity[:, 1:] / limits.max_speed,
            velocity.diff(dim=1) / (limits.max_acceleration * limits.step),
        ]
    )
    slack = here.new_empty(len(room) + len(state) - 1, *weight.shape)
    it = _Iterate(
        weight, weight * (qcqp.target[:, 1:] - here), normal, room, state, slack, torch.empty_like(slack)
    )
    size = qcqp.pull().sqrt()
    values = it.values().neg_()
    planes = len(room)
    torch.maximum(values[:planes], size * P["theta"], out=slack[:planes])
    slack[planes:] = values[planes:].clamp_min(P["ball"])
    torch.div(P["mu"] * size * size, slack, out=it.dual)
    return it


def _step(it: _Iterate, values: Tensor, product: Tensor, gap: Tensor, limits: Limits) -> Tensor:
    planes = len(it.room)
    residual = values.add_(it.slack).neg_()
    stiffness = it.dual / it.slack
    system = NewtonSystem(it.curvature(stiffness), limits)
    descent = torch.addcmul(it.pull, it.weight, it.state[0], value=-1)
    change = system.solve(it.force(descent, stiffness * residual))
    e = it.slack_change(residual, change)
    reach = 1 / torch.maximum(-e.amin((0, 1)), 1 + e.amax((0, 1))).clamp_min(1)
    f = e + 1
    cross = e.mul_(f).mul_(product)
    left = (1 - reach - reach * reach * cross.sum((0, 1)) / gap).clamp(0, 1)
    damp = reach ** P["second"]
    aim = (cross * damp).add_(left ** P["power"] * gap / (product.shape[0] * product.shape[1]))
    residual[planes:].addcmul_(dot(change[1:], change[1:]), damp, value=-0.5)
    force = it.force(descent, (stiffness * residual).addcdiv_(aim, it.slack, value=-1))
    force[1:].addcmul_(change[1:], (f[planes:] * it.dual[planes:] * damp)[:, None])
    change = system.solve(force)
    e = it.slack_change(residual, change)
    f = aim.div_(product).sub_(e).sub_(1)
    length = (P["frac"] / (-torch.minimum(e.amin((0, 1)), f.amin((0, 1)))).clamp_min(1e-9)).clamp_max(1)
    it.state.addcmul_(change, length)
    it.slack.addcmul_(e.mul_(length), it.slack)
    it.dual.addcmul_(f.mul_(length), it.dual)
    return length


def best_velocity(qcqp: Qcqp) -> Tensor:
    limits = qcqp.limits
    velocity = qcqp.current.velocity.clone()
    scale = qcqp.pull() * limits.steps
    rows = (scale > 1e-24).nonzero()[:, 0]
    if not len(rows):
        return velocity
    it = _first(qcqp)
    if len(rows) < len(scale):
        it, scale = it.select(rows), scale[rows]
    answer = it.state[1].clone()
    running = torch.ones_like(rows, dtype=torch.bool)
    left = torch.ones_like(scale)
    counts = []
    for number in range(P["most"]):
        values, product = it.values(), it.slack * it.dual
        gap = product.sum((0, 1))
        if number >= 3:
            good = running & (values.amax((0, 1)) <= FEASIBLE)
            answer = torch.where(good, it.state[1], answer)
            running &= ~(good & (gap <= P["gap"] * scale) & (left <= 1e-3)) & gap.isfinite()
            count = int(running.sum())
            counts.append(count)
            if count == 0:
                break
            if count <= 0.8 * len(rows):
                velocity[:, 1:].index_copy_(2, rows, answer * limits.max_speed)
                kept = running.int().argsort(descending=True, stable=True)[:count]
                it, rows, scale, answer, left, gap, running = (
                    it.select(kept),
                    rows[kept],
                    scale[kept],
                    answer[..., kept],
                    left[kept],
                    gap[kept],
                    running[kept],
                )
                values, product = it.values(), it.slack * it.dual
        else:
            counts.append(len(rows))
        left = left * (1 - _step(it, values, product, gap, limits))
    LOG.append(counts)
    velocity[:, 1:].index_copy_(2, rows, answer * limits.max_speed)
    return velocity
