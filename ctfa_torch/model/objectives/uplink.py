"""The weighted sum rate of an uplink, with a linear MMSE receiver on the transmit panel.

Each user sends unit power, spread evenly over its antennas and the band. Its rate is −log det of the
covariance of the error in its own streams.
"""

import math

from torch import Tensor

from ..precoding.matrices import diagonal_blocks, identity, inverse, log_det
from .interface import Objective
from .sum_rate import weighted_sum, with_band


class Uplink(Objective):
    name, unit, signed = "uplink", "bit/s/Hz", False
    sends = "nothing"
    interchangeable = True

    def value(self, channel: Tensor, user_weights: Tensor | None) -> Tensor:
        if user_weights is None:  # a problem without users has one
            channel, user_weights = channel[..., None, :, :], channel.real.new_ones(1, 1)
        channel = with_band(channel)
        n_rx, rows = channel.shape[-2], channel.flatten(-3, -2)
        # The smaller of two matrices is inverted. The larger would be singular at a high SNR.
        if rows.shape[-2] <= rows.shape[-1]:
            gram = rows @ rows.mH / n_rx
            errors = diagonal_blocks(inverse(gram + identity(gram)), n_rx)
        else:
            received = rows.mH @ rows
            seen = channel @ inverse(received + n_rx * identity(received))[..., None, :, :] @ channel.mH
            errors = identity(seen) - seen
        return weighted_sum(log_det(errors).mean(2), user_weights) / -math.log(2)
