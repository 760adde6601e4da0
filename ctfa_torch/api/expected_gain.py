"""`expected_gain`: what plans will carry when their channels are not known exactly."""

from dataclasses import dataclass
from typing import Any, Literal

from torch import Tensor

from ..core import checks
from ..core.model_info import ModelInfo
from ..core.settings import Settings
from ..core.solution import Solution
from ..core.torch_state import plain_torch
from ..estimation.uncertainty import Errors
from ..model.errors import InputError
from ..runtime.carried import Doubt, drawn_throughputs, is_fresh
from ..runtime.own_model import OwnModel

MAX_DRAWS = 100_000
_USUAL_DRAWS = 1024  # of all links together


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedGain:
    """The gain of B plans over fixed antennas, on D draws of the true channels. It prints as one line.

    Gains are shares, as `Solution.gain` is, or differences for a signed objective.

    Attributes:
        nominal: On the problem's own channels.
        mean: Of all links and draws.
        spread: The standard deviation of one link's gain from draw to draw, as a root mean square over links.
        throughput, fixed_throughput: On each draw, (B, D); NaN for an invalid link.
        model: As in the solution.
    """

    nominal: float
    mean: float
    spread: float
    throughput: Tensor
    fixed_throughput: Tensor
    model: ModelInfo

    def __repr__(self) -> str:
        mean, spread, nominal = map(self.model.gain_text, (self.mean, self.spread, self.nominal))
        return f"{mean}, with a spread of {spread.removeprefix('+')} for one link (nominal {nominal})"


@plain_torch()
def expected_gain(
    solution: Solution,
    *,
    angle_error: float = 0.0,
    gain_error: float = 0.0,
    doppler_error: float = 0.0,
    precoder: Literal["fresh", "estimate"] = "fresh",
    phase_reference: Literal["corner", "start"] = "corner",
    draws: int | None = None,
    seed: int = 0,
    objective: Any = None,
    channel: Any = None,
) -> ExpectedGain:
    """Score plans, and fixed antennas, on channels that could be the true ones.

    A problem from `estimate` brings its own uncertainty. The errors below are Gaussian, and add to that.

    Args:
        angle_error: The standard deviation of each angle, in degrees.
        gain_error: The root mean square error of each complex gain, as a share of it.
        doppler_error: The standard deviation of each Doppler shift, in Hz.
        precoder: Whether what is sent comes from `fresh` pilots, or is the plan's own, from the `estimate`.
        phase_reference: Where a wrong angle leaves a path's phase right: at the regions' `corner`, where Σ
            is stated, or at the centre of the `start` layout, as if it had been measured there.
        draws: For each link. By default from 16 to 256, and fewer for more links.
        objective, channel: The caller's functions that `solution` was solved for.

    Raises:
        InputError: If `solution` was solved for an objective or a channel that is not given.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"solution is a {type(solution).__name__}; give the result of `solve`.")
    if phase_reference not in ("corner", "start"):
        raise InputError(f"phase_reference is {phase_reference!r:.40}; choose corner or start.")
    doubt = Doubt(
        Errors.of({"angle_error": angle_error, "gain_error": gain_error, "doppler_error": doppler_error}),
        is_fresh(precoder),
        phase_reference == "start",
    )
    if draws is None:
        draws = min(max(_USUAL_DRAWS // max(1, len(solution)), 16), 256)
    if (draws := checks.count("draws", draws, MAX_DRAWS)) < 2:
        raise InputError("draws is 1, which shows no spread; give at least 2.")
    own, model = OwnModel.of(objective, channel), solution.model
    moving, fixed = drawn_throughputs(solution, own, doubt, draws, Settings(seed=seed).seed)
    spread, base = float((moving - fixed).var(1).nanmean().sqrt()), abs(float(fixed.nanmean()))
    if not model.signed and base:
        spread /= base
    return ExpectedGain(solution.gain, model.gain(moving, fixed), spread, moving, fixed, model)
