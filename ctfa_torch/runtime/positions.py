"""Check the positions that a caller gives, and turn them into the solvers' units."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ..core import checks
from ..core.links import on_one_axis
from ..core.problem import Problem
from ..core.system_model import SystemModel
from ..model.errors import InputError
from ..model.panel_coordinates import PanelCoordinates


def slots_at(
    problem: Problem, model: SystemModel, position_tx: Any, position_rx: Any, extra: Mapping[str, Any]
) -> tuple[Tensor, Tensor, Tensor]:
    """The arguments of `BatchChannel.matrix` for the problem's first samples, in the positions' precision."""
    check_extra_keywords(extra, model.panels)
    single = all(getattr(value, "dtype", None) == torch.float32 for value in (position_tx, position_rx))
    real, device, unit = (
        torch.float32 if single else torch.float64,
        problem.theta_t.device,
        problem.wavelength,
    )
    tx = checks.tensor("position_tx", position_tx, device, real) / unit
    rx = checks.tensor("position_rx", position_rx, device, real) / unit
    users = (problem.users,) if problem.users else ()
    lead = (len(problem), tx.shape[1] if tx.ndim > 1 else 0)
    if any((*x.shape[:-2], *x.shape[-1:]) != (*lead, *more, 2) for x, more in ((tx, ()), (rx, users))):
        raise InputError(
            f"The positions have shapes {tuple(tx.shape)} and {tuple(rx.shape)}; give {len(problem)} links × "
            "samples × antennas × 2, with as many samples on both sides, and any user axis after those."
        )
    if not model.hand_written and rx.shape[-2] != problem.n_rx:
        raise InputError(
            f"position_rx has {rx.shape[-2]} antennas; with this model, give the problem's {problem.n_rx}."
        )
    more = zip(model.panels, _extra_motion(extra, "position", model.panels, tx).values(), strict=True)
    others = torch.cat([rx.flatten(2, -2), *(panel.to_solver(at, unit) for panel, at in more)], 2)
    return tx, others, problem.step * torch.arange(tx.shape[1], dtype=torch.float64, device=device)


def joined(
    problem: Problem,
    motion: Mapping[str, Any],
    state: str,
    panels: tuple[PanelCoordinates, ...] = (),
    name: str = "warm start",
) -> Tensor:
    """A user's `position` or `velocity`, keyed as in a result, as one tensor of a `Plan`, (B, samples, M, 2).

    An extra panel that `motion` lacks rests at its start.
    """
    device, keys = problem.theta_t.device, [f"{state}_{side}" for side in ("tx", "rx")]
    found = {key: checks.tensor(name.replace(" ", "_"), motion[key], device) for key in keys}
    tx, rx = found.values()
    samples = max(2, tx.shape[1] if tx.ndim > 1 else 0)
    wanted = tuple((len(problem), samples, *at.shape[1:]) for at in (problem.start_tx, problem.start_rx))
    if (tx.shape, rx.shape) != wanted:
        raise InputError(
            f"The {name} has shapes {tuple(tx.shape)} and {tuple(rx.shape)}, but this problem needs "
            f"{wanted[0]} and {wanted[1]}: links × samples × antennas × 2. "
            "Start from a plan for the same links."
        )
    found |= _extra_motion(motion, state, panels, tx)
    return on_one_axis(state, found, problem.wavelength, panels)


def _extra_motion(
    motion: Mapping[str, Any], state: str, panels: tuple[PanelCoordinates, ...], tx: Tensor
) -> dict[str, Tensor]:
    """The `position` or `velocity` of each panel, for the links and samples of `tx`. By default it rests."""
    found = {}
    for panel in panels:
        key, shape = panel.key(state), (*tx.shape[:2], *panel.shape)
        rest = panel.at_rest(state, tx).expand(shape)
        found[key] = checks.tensor(key, motion[key], tx.device, tx.dtype) if key in motion else rest
        if found[key].shape != shape:
            raise InputError(
                f"{key} has shape {tuple(found[key].shape)}; give {shape}: links × samples × points × 2."
            )
    return found


def check_extra_keywords(given: Mapping[str, Any], panels: tuple[PanelCoordinates, ...]) -> None:
    """Refuse keywords that are not the positions of these panels."""
    known = [panel.key("position") for panel in panels]
    if unknown := [name for name in given if name not in known]:
        offered = f"the channel's are {', '.join(known)}" if known else "the channel has no extra panels"
        raise InputError(f"{unknown[0]} is neither a keyword nor the position of a panel; {offered}.")
