"""Put the caller's `channel` and `objective` in place of a problem's own."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.errors import InputError
from ..core.links import Links
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.solution import shapes
from ..learn.model import Model
from ..model.functions import ChannelFunction, ObjectiveFunction, ShapeError, optional_names
from .warm_start import WarmStart, opened


class OwnModel(NamedTuple):
    channel: Callable | None = None
    objective: Callable | None = None

    @property
    def given(self) -> bool:
        return self.channel is not None or self.objective is not None

    def applied(self, links: Links, problem: Problem, rows: Tensor) -> Links:
        """`links`, which are those numbered `rows` in the problem, with these functions."""
        if self.objective is not None:
            names = optional_names(self.objective, "links")
            links = replace(links, objective=ObjectiveFunction(self.objective, names, links.objective, rows))
        if self.channel is not None:
            names = optional_names(self.channel, "times", "links", "channel")
            amplitude = 10 ** (problem.snr_db.to(rows.device)[rows] / 20)
            scales = problem.wavelength, problem.users, rows, amplitude
            channel = ChannelFunction(self.channel, names, links.channel, *scales)
            links = replace(links, channel=channel, limits=replace(links.limits, static=channel.static))
        return links

    def fitted(self, settings: Settings, warm_start: WarmStart) -> tuple[Settings, WarmStart]:
        """Settings and a start that need no knowledge of the model. Refuses those that do."""
        start = opened(warm_start)
        if settings.engine == "kernel":
            raise InputError("The kernel cannot run your own channel or objective. Use the engine torch.")
        if settings.method == "bcd-mm":
            raise InputError(
                "bcd-mm knows only the paper's channel and rate. Use the method mm, fast or best."
            )
        named = start if isinstance(start, str) else None
        if isinstance(start, Model) or named == "learned":
            raise InputError("The network knows only the paper's channel and rate. Use the warm start none.")
        return replace(settings, engine="torch"), "none" if named else start

    def check(self, problem: Problem, device: str) -> None:
        """Try the functions on the first links at their start, so that a mistake shows at once."""
        for name, function in zip(self._fields, self, strict=True):
            if function is not None and not callable(function):
                raise InputError(f"{name} is a {type(function).__name__}; give a function of tensors.")
        usual = Links.of(problem[:2].to(device))
        rows = usual.solvable().nonzero()[:, 0]
        if not len(rows):
            return
        usual = usual.select(rows)
        links, position = self.applied(usual, problem, rows), usual.start[:, None].repeat(1, 3, 1, 1)
        try:
            with torch.enable_grad():
                matrix = links.matrix(position.requires_grad_())
                self._check_axes(problem, tuple(matrix.shape), tuple(usual.matrix(position).shape))
                value, sent = links.objective.transmit(matrix)
        except ShapeError as error:
            raise InputError(str(error)) from None
        for name, result in ("channel", matrix), ("objective", value):
            if getattr(self, name) is not None and not result.requires_grad:
                raise InputError(f"{name} has no gradient in the positions. Use torch operations throughout.")
        name = "precoder" if problem.users else "covariance"
        if tuple(sent.shape) != (wanted := (len(rows), 3, *shapes(problem)[name][1:])):
            raise InputError(
                f"objective returned a {name} of shape {tuple(sent.shape)}; it must be {wanted}."
            )

    def _check_axes(self, problem: Problem, found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
        more_rows = self.objective is not None and not problem.users
        if found != wanted and not (more_rows and found[:-2] + found[-1:] == wanted[:-2] + wanted[-1:]):
            raise InputError(
                f"channel returned shape {found}, but this problem's has {wanted}. Only for one user and "
                "your own objective may it have more rows."
            )
