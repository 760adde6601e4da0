"""A sweep in equal steps gives each delay only up to a multiple of 1/step, its period.

The measured frequencies cannot tell these aliases apart, but each gives a path another phase between them.
Delays are in periods of the carrier, and frequencies are offsets from it: frequency/carrier − 1.
"""

import torch
from torch import Tensor

from .beams import phasor

EARLY = 0.1  # of the period; a calibration can make the first delay negative
_ON_A_STEP = 0.005  # of a step
_WEAK = 0.1  # of the strongest path's amplitude; a weaker path may only fit noise
_TOGETHER = 0.4  # of the period


def period_of(offsets: Tensor) -> float:
    return 1 / float(offsets.diff().median())


def are_on_steps(offsets: Tensor, sweep: Tensor) -> bool:
    """Whether `offsets` are whole steps from the sweep's first, so that all aliases agree there."""
    steps = (offsets - sweep[0]) * _exact_period(sweep)
    return bool(((steps - steps.round()).abs() < _ON_A_STEP).all())


def _exact_period(sweep: Tensor) -> float:
    """From the whole sweep, since a file may round each frequency."""
    span = float(sweep[-1] - sweep[0])
    return round(span * period_of(sweep)) / span


def delay_spread(delay: Tensor, gain: Tensor) -> Tensor:
    """From the first to the last of each link's strong paths, (B,), of paths (B, L)."""
    strong = _strong_delays(delay, gain)
    return strong.amax(1) - strong.amin(1)


def unwrapped(delay: Tensor, gain: Tensor, sweep: Tensor) -> tuple[Tensor, Tensor]:
    """The aliases of paths (B, L) that lie close together, where there are such.

    Long cables delay all paths alike, so that the end of the period can fall among them.
    """
    if not are_on_steps(sweep, sweep):
        return delay, gain
    period = _exact_period(sweep)
    strong = (_strong_delays(delay, gain) % period).sort(1).values
    gap, place = (strong.diff(dim=1, prepend=strong[:, -1:] - period)).max(1, keepdim=True)
    first = (strong.take_along_dim(place, 1) + EARLY * period) % period - EARLY * period
    periods = ((first - EARLY * period - delay) / period).ceil()
    shift = torch.where((gap > (1 - _TOGETHER) * period) & (gain != 0), periods * period, 0)
    return delay + shift, gain * phasor(shift * sweep[0])


def _strong_delays(delay: Tensor, gain: Tensor) -> Tensor:
    """With the strongest path's delay in place of each weak one's."""
    most, strongest = gain.abs().max(1, keepdim=True)
    return torch.where(gain.abs() >= _WEAK * most, delay, delay.take_along_dim(strongest, 1))
