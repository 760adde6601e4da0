"""The weighted sum of secrecy rates: each user's rate, less what the eavesdroppers could decode of it.

They are the last users. They pool their antennas, and cancel all other users' signals.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..precoding.matrices import identity, log_det, squared
from ..precoding.secrecy import secret_precoders
from .interface import Objective
from .sum_rate import user_rates, weighted_sum, with_band


class Secrecy(Objective):
    name, unit, signed = "secrecy", "bit/s/Hz", False
    keys = ("eavesdroppers",)
    sends = "precoder"
    interchangeable = True

    def value(self, channel: Tensor, user_weights: Tensor, eavesdroppers: int) -> Tensor:
        return self.transmit(channel, user_weights, eavesdroppers)[0]

    def transmit(self, channel: Tensor, user_weights: Tensor, eavesdroppers: int) -> tuple[Tensor, Tensor]:
        full = with_band(channel)
        with torch.no_grad():  # the precoders are at an optimum, so the gradient may hold them fixed
            listening = full[:, :, :, -eavesdroppers:].flatten(3, 4)
            served = (
                full[:, :, :, :-eavesdroppers],
                listening.mH @ listening,
                user_weights[:, :-eavesdroppers],
            )
            nothing = torch.zeros_like(full.mT[:, :, :, -eavesdroppers:])
            precoder = torch.cat([secret_precoders(*served), nothing], 3).reshape(channel.mT.shape)
        return self.achieved(channel, precoder, user_weights, eavesdroppers), precoder

    def achieved(self, channel: Tensor, sent: Tensor, user_weights: Tensor, eavesdroppers: int) -> Tensor:
        channel, sent = with_band(channel), with_band(sent)[:, :, :, :-eavesdroppers]
        overheard = channel[:, :, :, None, -eavesdroppers:].flatten(4, 5) @ sent
        leaked = log_det(overheard.mH @ overheard + identity(overheard)).mean(2) / math.log(2)
        secret = (user_rates(channel[:, :, :, :-eavesdroppers], sent) - leaked).clamp_min(0)
        return weighted_sum(secret, user_weights[:, :-eavesdroppers])

    def excess(self, channel: Tensor, sent: Tensor, eavesdroppers: int) -> dict[str, Tensor]:
        return {"power to eavesdroppers": squared(sent[..., -eavesdroppers:, :, :]).flatten(2).sum(2)}

    def check(self, problem: Any) -> None:
        if problem.eavesdroppers >= problem.users:
            raise InputError(
                f"secrecy has nobody to serve: eavesdroppers is {problem.eavesdroppers}, and they count "
                f"among the {problem.users} users. Give more users."
            )
