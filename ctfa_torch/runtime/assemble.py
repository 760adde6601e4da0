"""Gather the plans of chunks into one solution, in SI units."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.links import by_panel, on_one_axis
from ..core.model_info import SENT, USUAL, ModelInfo
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import (
    CONSTRAINTS_UNMET,
    INTERRUPTED,
    INVALID_INPUT,
    MOTION,
    STATES,
    STATUSES,
    Solution,
    as_fields,
    lengthened,
    shapes,
)
from ..core.system_model import SystemModel
from ..engines.engine import Engine
from ..model.motion import acceleration
from ..solvers.loop import Outcome
from .transmission import breaks_limits, transmission


class Assembly:
    """Room for a whole solution. Links that are never added are `invalid_input`, and all NaN."""

    def __init__(self, problem: Problem, settings: Settings, model: SystemModel) -> None:
        self.problem, self.model, self.device = problem, model, problem.theta_t.device
        self.real = torch.float64 if settings.precision == "double" else torch.float32
        self.tensors: dict[str, Tensor] = {}  # made as they come, since only an objective knows what it sends
        self.iterations = torch.zeros(len(problem), dtype=torch.int64, device=self.device)
        self.status = self.iterations + INVALID_INPUT
        self.histories: list[tuple[Tensor, Tensor]] = []

    def add(self, rows: Tensor, engine: Engine, outcome: Outcome, fixed: Tensor) -> None:
        """Store the outcome of the links numbered `rows`."""
        problem, panels, rows = self.problem, self.model.panels, rows.to(self.device)
        (position, velocity), history, status = outcome.plan, outcome.history, outcome.status
        values = {"fixed_throughput": fixed}
        for state, value in zip(
            STATES, (position, velocity, acceleration(velocity, problem.step)), strict=True
        ):
            values |= by_panel(state, value, problem, panels)
        if self.model.hand_written:
            values |= transmission(problem, self.model, engine, position)
        else:  # a function may be steep, or jump, so it is scored at the positions as they are stored
            stored = {name: values[name].to(self._dtype(name)) for name in self.model.layout(problem).names}
            position = on_one_axis("position", stored, problem.wavelength, panels)
            values |= transmission(problem, self.model, engine, position)
            engine.confirm(position, values["rate"])
            carried = values["rate"].sum(1) * problem.step
            history = _ending_at(history, carried - engine.links.cost_of(position))
            for name in values.keys() & SENT:
                unmet = breaks_limits(engine.links, position, values[name].to(self._dtype(name)))
                status = status.masked_fill(unmet & (status != INTERRUPTED), CONSTRAINTS_UNMET)
        charged = engine.links.motion_cost is not None  # the history is then net of the cost
        values["throughput"] = values["rate"].double().sum(1) * problem.step if charged else history[:, -1]
        for name, value in values.items():
            room = self._room(name, value.shape[1:])
            if len(rows) == room.shape[0]:
                room.copy_(value)
            else:
                room.index_copy_(0, rows, value.to(self.device, room.dtype))
        self.status.index_copy_(0, rows, status.to(self.device))
        self.iterations.index_copy_(0, rows, outcome.iterations.to(self.device))
        self.histories.append((rows, history.to(self.device)))

    def _dtype(self, name: str) -> torch.dtype:
        if name in SENT:
            return self.real.to_complex()
        # An extra panel may lie far from its origin, where single precision could not keep its limits.
        return self.real if name in (*MOTION, "rate", "user_rate") else torch.float64

    def _room(self, name: str, shape: tuple[int, ...]) -> Tensor:
        if name in self.tensors:
            return self.tensors[name]
        room = torch.empty(len(self.problem), *shape, dtype=self._dtype(name), device=self.device)
        return self.tensors.setdefault(name, room)  # another thread may have come first

    def solution(self, settings: Settings, warm_start: str, seconds: float) -> Solution:
        longest = max((history.shape[1] for _, history in self.histories), default=1)
        history = torch.full((len(self.problem), longest), torch.nan, dtype=torch.float64, device=self.device)
        for rows, part in self.histories:
            history[rows] = lengthened(part, longest)
        info = ModelInfo.of(self.model)
        if not self.tensors:  # no link is valid
            for name, shape in shapes(self.problem, info).items():
                self._room(name, shape)
        codes = self.status.tolist()
        if INVALID_INPUT in codes:
            invalid = (self.status == INVALID_INPUT).nonzero()[:, 0]
            for value in self.tensors.values():
                value[invalid] = torch.nan
        return Solution(
            problem=self.problem,
            settings=settings,
            status=tuple(STATUSES[code] for code in codes),
            iterations=self.iterations,
            history=history,
            warm_start=warm_start,
            seconds=seconds,
            model=info if info == USUAL else self._completed(info),
            **as_fields(self.tensors),
        )

    def _completed(self, info: ModelInfo) -> ModelInfo:
        """With what only the solve could tell."""
        sends = next((name for name in SENT if name in self.tensors), "nothing")
        shape = tuple(self.tensors[sends].shape[2:]) if sends in SENT else None
        info = info.seen_in(self.tensors["rate"], self.tensors["fixed_throughput"])
        return replace(info, sends=sends, sent_shape=shape)


def _ending_at(history: Tensor, throughput: Tensor) -> Tensor:
    """A history whose end is corrected for rounding, as is whatever lay that near the end."""
    last, end = history[:, -1:], throughput[:, None]
    near = (history - last).abs() <= (end - last).abs()
    near[:, -1] = True
    return torch.where(near, end, history)
