"""Gather the plans of chunks into one solution, in SI units."""

import torch
from torch import Tensor

from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import INVALID_INPUT, MOTION, STATUSES, Solution, lengthened, shapes
from ..engines.engine import Engine
from ..model.motion import acceleration
from ..model.objectives.sum_rate import user_rates
from ..solvers.loop import Outcome


class Assembly:
    """Room for a whole solution. Links that are never added are `invalid_input`, and all NaN."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.device = problem, problem.theta_t.device
        real = torch.float64 if settings.precision == "double" else torch.float32
        kinds = {
            "covariance": real.to_complex(),
            "precoder": real.to_complex(),
            "fixed_throughput": torch.float64,
        }
        self.tensors = {
            name: torch.empty(len(problem), *shape, dtype=kinds.get(name, real), device=self.device)
            for name, shape in shapes(problem).items()
            if name != "throughput"
        }
        self.iterations = torch.zeros(len(problem), dtype=torch.int64, device=self.device)
        self.status = self.iterations + INVALID_INPUT
        self.histories: list[tuple[Tensor, Tensor]] = []

    def add(self, rows: Tensor, engine: Engine, outcome: Outcome, fixed: Tensor) -> None:
        """Store the outcome of the links numbered `rows`."""
        rows, (position, velocity) = rows.to(self.device), outcome.plan
        values = {"fixed_throughput": fixed}
        values["rate"], sent = engine.transmit(position)
        if self.problem.users:
            values |= {"precoder": sent, "user_rate": user_rates(engine.links.matrix(position), sent)}
        else:
            values["covariance"] = sent
        motion = position, velocity, acceleration(velocity, self.problem.step)
        tx, rx = zip(*(engine.links.sides(value * self.problem.wavelength) for value in motion), strict=True)
        values |= zip(MOTION, tx + rx, strict=True)
        for name, value in values.items():
            room = self.tensors[name]
            if len(rows) == room.shape[0]:
                room.view(value.shape).copy_(value)
            else:
                room.index_copy_(0, rows, value.to(self.device, room.dtype).reshape(-1, *room.shape[1:]))
        self.status.index_copy_(0, rows, outcome.status.to(self.device))
        self.iterations.index_copy_(0, rows, outcome.iterations.to(self.device))
        self.histories.append((rows, outcome.history.to(self.device)))

    def solution(self, settings: Settings, warm_start: str, seconds: float) -> Solution:
        longest = max((history.shape[1] for _, history in self.histories), default=1)
        history = torch.full((len(self.problem), longest), torch.nan, dtype=torch.float64, device=self.device)
        for rows, part in self.histories:
            history[rows] = lengthened(part, longest)
        codes = self.status.tolist()
        if INVALID_INPUT in codes:
            invalid = (self.status == INVALID_INPUT).nonzero()[:, 0]
            for value in self.tensors.values():
                value[invalid] = torch.nan
        return Solution(
            problem=self.problem,
            settings=settings,
            throughput=history[:, -1].clone(),
            status=tuple(STATUSES[code] for code in codes),
            iterations=self.iterations,
            history=history,
            warm_start=warm_start,
            seconds=seconds,
            **{"covariance": None} | self.tensors,  # type: ignore[arg-type]
        )
