"""The value of a plan at each sample, and what is sent to reach it."""

import torch
from torch import Tensor

from ..core.links import Links
from ..core.model_info import ModelInfo
from ..core.problem import Problem
from ..core.system_model import SystemModel
from ..engines.engine import Engine
from ..model.errors import InputError
from ..model.objectives.function import ObjectiveFunction
from ..model.objectives.sum_rate import user_rates
from ..model.panel import TOLERANCE


def transmission(problem: Problem, model: SystemModel, engine: Engine, position: Tensor) -> dict[str, Tensor]:
    """A result's `rate`, and those of `covariance`, `precoder` and `user_rate` that it has.

    An objective that does not say what it sends gets what the usual rate would send, where there is such a
    rate: not on a channel with other axes than the problem's.
    """
    links, key, usual = engine.links, ModelInfo.of(model).sent_key(problem), ModelInfo().sent_key(problem)
    if key is None:
        return {"rate": links.values(position)}
    sent: Tensor | None
    if key == usual and (
        "channel" not in model.own or has_usual_axes(problem, links.matrix(position[:, :1]))
    ):
        rate, sent = engine.transmit(position)
    else:
        objective, matrix = links.slots(position)
        inner = objective.terms()[0]
        assert isinstance(inner, ObjectiveFunction)
        rate, sent = inner.own_transmit(matrix)
    if sent is None:
        if model.objective.sends is not None:
            raise InputError(
                f"{model.objective.name} sends a {key}, but returns none; return it after the value."
            )
        return {"rate": rate}
    _check_shape(problem, model, key, sent)
    found = {"rate": rate, key: sent}
    if problem.users and key == "precoder" and precodes(problem, sent, matrix := links.matrix(position)):
        found["user_rate"] = user_rates(matrix, sent.to(matrix.dtype))
    return found


def breaks_limits(links: Links, position: Tensor, sent: Tensor) -> Tensor:
    """Which links, (B,), send something that breaks a limit of their objective, such as an SINR target."""
    broken, objective = torch.zeros_like(links.start[:, 0, 0], dtype=torch.bool), links.objective.terms()[0]
    if isinstance(objective, ObjectiveFunction) and "excess" in objective.calls:
        slots = *links.sides(position), links.instants(position, None)
        for excess in objective.at(*slots).excess(links.matrix(position), sent).values():
            broken |= ~(excess <= TOLERANCE)
    return broken


def usual_axes(problem: Problem) -> tuple[int, ...]:
    """Of the problem's own channel, between the slots and the matrix."""
    return tuple(filter(None, (problem.subcarriers, problem.users)))


def has_usual_axes(problem: Problem, matrix: Tensor) -> bool:
    return matrix.ndim >= 4 and matrix.shape[2:-2] == usual_axes(problem)


def precodes(problem: Problem, precoder: Tensor, matrix: Tensor) -> bool:
    """Whether these are precoders for each user of this channel, so that the users have rates."""
    return has_usual_axes(problem, matrix) and precoder.shape == matrix.mT.shape


def _check_shape(problem: Problem, model: SystemModel, key: str, sent: Tensor) -> None:
    """Any shape will do if the objective names what it sends, or the channel is the caller's."""
    if model.objective.sends is None and not model.channels:
        columns = problem.n_rx if key == "precoder" else problem.n_tx
        if tuple(sent.shape) != (wanted := (*sent.shape[:2], *usual_axes(problem), problem.n_tx, columns)):
            raise InputError(
                f"objective returned a {key} of shape {tuple(sent.shape)}; it must be {wanted}. For another "
                "shape, set the objective's `sends` to covariance or precoder."
            )
    if key == "covariance" and (sent.ndim < 4 or sent.shape[-1] != sent.shape[-2]):
        raise InputError(
            f"objective returned a covariance of shape {tuple(sent.shape)}; its last two axes must be a "
            "square matrix. For beams, set the objective's `sends` to precoder."
        )
    if sent.ndim < 3:
        raise InputError(f"objective returned a {key} of shape {tuple(sent.shape)}; add an axis of antennas.")
