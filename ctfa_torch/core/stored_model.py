"""The model of a stored result, as far as the caller has given its functions again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

from torch import Tensor

from ..model.antennas.gimbals import Gimbals
from ..model.channels.interface import Channel
from ..model.errors import InputError
from .links import Links
from .model_info import USUAL, ModelInfo
from .problem import Problem
from .system_model import SystemModel


class _AbsentChannel(Channel):
    """Has the panels of a channel whose function is missing."""

    def __init__(self, info: ModelInfo) -> None:
        self.panels = [panel for panel in info.panels if not isinstance(panel, Gimbals)]

    def matrix(self, position_tx: Tensor, position_rx: Tensor) -> Tensor:
        raise InputError("This needs the channel that the result was solved for. Give it as channel.")


class StoredModel(NamedTuple):
    """Unless it `can_score`, `model` serves only for the panels and their limits."""

    problem: Problem
    model: SystemModel
    info: ModelInfo
    missing: dict[str, str]  # the name of each function that was not given, by its role

    @classmethod
    def of(cls, problem: Problem, given: SystemModel, info: ModelInfo, listed: bool = False) -> Self:
        """`info` is the result's. `listed` says that the caller named a built-in objective."""
        missing, found = {}, ModelInfo.of(given)
        if info.own_objective and not (found.own_objective or listed):
            missing["objective"] = info.objective
        if info.channel is not None and found.channel is None:
            missing["channel"] = info.channel
            given = replace(given, channels=(_AbsentChannel(info),))
        if absent := [
            name for name in info.constraints if info.constraints.count(name) > found.constraints.count(name)
        ]:
            missing["constraint"] = " and ".join(dict.fromkeys(absent))
        if "objective" in missing:
            found = replace(info, panels=given.panels)
        elif info != USUAL:  # it knows what only the solve could tell
            signed = info.signed if found.signed is None else found.signed
            found = replace(found, signed=signed, sends=found.sends or info.sends, panels=given.panels)
            found = replace(found, sent_shape=info.sent_shape)
        return cls(problem, given, found, missing)

    @property
    def missing_to_score(self) -> dict[str, str]:
        return {role: name for role, name in self.missing.items() if role != "constraint"}

    @property
    def can_score(self) -> bool:
        return not self.missing_to_score

    def links(self, first: int = 0) -> Links:
        return Links.of(self.problem, model=self.model, first=first)


def asked_for(missing: Mapping[str, str]) -> str:
    """Such as `the objective echo with --objective FILE.py:NAME (in Python, objective=)`."""
    functions = " and ".join(f"the {role} {name}" for role, name in missing.items())
    flags = " ".join(f"--{role} FILE.py:NAME" for role in missing)
    keywords = ", ".join("constraints=" if role == "constraint" else f"{role}=" for role in missing)
    return f"{functions} with {flags} (in Python, {keywords})"
