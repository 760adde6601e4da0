"""Turn initial guesses into feasible plans."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..engines.engine import Engine, Grid
from ..engines.evolution import top
from ..engines.tensor_admm import held_still
from ..model.limits import Limits, constant
from ..model.motion import integrate
from ..model.objectives.batch import lowered
from ..model.panel import SLACK
from . import tuning
from .admm.grid import interpolate, sampling, spline, without_margin

# Proposes S trajectories a link: positions (B, S, len(times), M, 2) in wavelengths at the given times
# in s, which are on the CPU. They need not be feasible.
InitialGuess = Callable[[Tensor], Tensor]
Start = InitialGuess | None
StartFor = Callable[[Engine], Start]

PROPOSAL_ARCS = 16
FINE_ARCS = 128
_CRAMPED_RETRIES = 4
_LEAST_SPEED = 1e-10  # as a share of the limit


class Guide(ABC):
    """An `InitialGuess` that also helps a search. Goals are (B, S, M, 2), in wavelengths from the start."""

    @abstractmethod
    def __call__(self, times: Tensor) -> Tensor: ...

    @abstractmethod
    def goals(self) -> Tensor:
        """Many goals that are worth a try."""

    @abstractmethod
    def routes_to(self, goals: Tensor, count: int) -> InitialGuess:
        """The best `count` of its own routes and of good routes to `goals`."""


@dataclass(frozen=True)
class GivenTrajectory:
    """One trajectory for each link, from the user or from another method."""

    links: Links
    position: Tensor  # wavelengths, (B, samples, M, 2), evenly spaced over the duration
    velocity: Tensor | None = None  # wavelengths/s

    def __call__(self, times: Tensor) -> Tensor:
        known = torch.linspace(0, self.links.limits.duration, self.position.shape[1], dtype=torch.float64)
        position = interpolate(self.position, known, times)
        return torch.where(position.isfinite(), position, self.links.start[:, None])[:, None]


def towards(goals: Tensor) -> InitialGuess:
    """Straight to the goals, (B, S, M, 2) in wavelengths, at full speed."""
    return lambda times: goals[:, :, None].expand(-1, -1, len(times), -1, -1)


def hold_still(links: Links, grid: Grid, points: Tensor) -> Tensor:
    """Points (B, S, K + 1, M, 2), with those of a panel that may not move replaced by its rest."""
    if all(links.limits.movable):
        return points
    if not links.in_motion:
        return links.limits.where_movable(points, torch.zeros_like(points))
    rest = GivenTrajectory(links, links.rest().position)(grid.times) - links.start[:, None, None]
    return links.limits.where_movable(*torch.broadcast_tensors(points, rest.to(points.dtype)))


def points_of(links: Links, guess: InitialGuess, grid: Grid, dtype: torch.dtype) -> Tensor:
    """A guess as control points (B, S, K + 1, M, 2), measured from the start and kept in the region."""
    reference = links.limits.project(guess(grid.times).to(dtype))
    return hold_still(links, grid, reference - links.start.to(dtype)[:, None, None])


def restore(engine: Engine, grid: Grid, points: Tensor) -> tuple[Tensor, Tensor]:
    """`Engine.restore`, which is tried again without margins where antennas have no room for them.

    Where motion has a cost, creep is taken out first. A panel gets it back only if it cannot do without.
    """
    if engine.links.motion_cost is not None:
        stilled, feasible = engine.restore(grid, without_creep(engine.links.limits, grid, points))
        if feasible.is_cpu and feasible.all():
            return stilled, feasible
        points, mended = restore(engine.free_to_move(), grid, points)
        kept = engine.links.limits.per_antenna(feasible)[:, :, None, :, None]
        return torch.where(kept, stilled, points), feasible | mended
    points, feasible = engine.restore(grid, points)
    for _ in range(_CRAMPED_RETRIES if engine.links.limits.cramped else 0):
        if feasible.all():
            break
        points, feasible = engine.restore(without_margin(grid), points)  # it leaves feasible panels alone
    return points, feasible


def without_creep(limits: Limits, grid: Grid, points: Tensor) -> Tensor:
    """Points (B, S, K + 1, M, 2), in which antennas that hardly move stand exactly still."""
    scale, charged = min(1.0, limits.reach_by(1)), limits.each("extra", points)[:, 0] == 0
    if grid.smooth:
        leg = points.diff(dim=2, prepend=points[:, :, :1]).norm(dim=-1)
        speed = leg * constant(grid.columns.per_gap, points)[0]
        points = held_still(points, charged & (speed * limits.duration < tuning.CREEP * scale))
    nudged = charged & (points.norm(dim=-1).amax(2, keepdim=True) < tuning.NUDGE * scale)
    return torch.where(nudged[..., None], points[:, :, :1], points)


def plans_of(engine: Engine, grid: Grid, points: Tensor, feasible: Tensor) -> Plan:
    """The plans, (B·S, ...), of what `Engine.restore` returns. A panel that is not feasible rests instead."""
    links = engine.links
    both = engine.sample(sampling(grid, links.limits), points)
    if not (points.is_cpu and all(links.limits.movable) and feasible.all()):
        good = links.limits.per_antenna(feasible)[:, :, None, :, None]
        rest = torch.stack(links.rest())[:, :, None].expand_as(both)
        both = links.limits.where_movable(torch.where(good, both, rest), rest)
    position, velocity = both.flatten(1, 2).unbind()
    if links.motion_cost is None:
        return Plan(position, velocity)
    # Sampling leaves rounding errors where an antenna stands still.
    velocity = velocity * (velocity.abs() > _LEAST_SPEED * links.limits.loosest.max_speed)
    return Plan(integrate(position[:, 0], velocity, links.limits.step), velocity)


def make_feasible(engine: Engine, guess: InitialGuess) -> tuple[Plan, Tensor]:
    """Plans, (B·S, ...), that follow a guess as far as the limits allow, and keep them at every instant.

    Also returns whether each got there, (B, S). If not, a panel rests.
    """
    grid = spline(engine.links.limits, FINE_ARCS)
    points, feasible = _restored(engine, guess, grid, torch.float64)
    return plans_of(engine, grid, points, feasible), feasible.all(2)


def best_start(engine: Engine, start: Start, continuous: bool, dtype: torch.dtype = torch.float64) -> Plan:
    """A given trajectory made feasible, or the proposal of most throughput, staying still among them."""
    links = engine.links
    if start is None:
        return links.rest()
    if isinstance(start, GivenTrajectory):
        return _given_plan(engine, start, continuous)
    grid = spline(links.limits, PROPOSAL_ARCS)
    points, feasible = _restored(engine, start, grid, dtype)
    if points.shape[1] > 1:
        score = engine.score(
            grid, torch.where(links.limits.per_antenna(feasible)[:, :, None, :, None], points, 0)
        )
        points, feasible = (top(value, score, 1)[0] for value in (points, feasible))
    return or_rest(engine, plans_of(engine, grid, points, feasible))


def or_rest(engine: Engine, plan: Plan) -> Plan:
    """`plan` for the links where it beats staying still by more than rounding."""
    links = engine.links
    still = engine.net_throughput(links.rest().position) if links.in_motion else engine.fixed_throughput
    better = lowered(engine.net_throughput(plan.position), 1e-12) > still
    return plan if better.is_cpu and better.all() else plan.where(better, links.rest())


def _restored(engine: Engine, guess: InitialGuess, grid: Grid, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    return restore(engine, grid, engine.track(grid, points_of(engine.links, guess, grid, dtype)))


def _given_plan(engine: Engine, given: GivenTrajectory, continuous: bool) -> Plan:
    """The given plan itself where it is feasible, so that a restart loses nothing."""
    links, position, velocity = engine.links, given.position, given.velocity
    repaired = make_feasible(engine, given)[0]
    if position.shape != repaired.position.shape:
        return repaired
    first, rest = links.start_velocity[:, None], links.rest()
    if velocity is None:
        # Each step's mean velocity is the mean of its ends', which makes an alternating sum.
        sign = 1 - 2 * (torch.arange(position.shape[1], device=position.device) % 2)[:, None, None]
        velocity = sign * (
            sign * torch.cat([first, position.diff(dim=1) * (2 / links.limits.step)], 1)
        ).cumsum(1)
    exact = links.follow(links.limits.where_movable(torch.cat([first, velocity[:, 1:]], 1), rest.velocity))
    off = (exact.position - links.limits.where_movable(position, rest.position)).abs().amax((1, 2, 3))
    feasible = links.limits.worst_excess(*exact, 16 if continuous else 1) <= SLACK
    return exact.where((off < 1e-4) & feasible, repaired)
