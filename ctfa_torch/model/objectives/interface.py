"""How an objective is written, in the package or by a user."""

from abc import ABC, abstractmethod
from typing import Any

from torch import Tensor


class Objective(ABC):
    """What a slot, one link at one time, is worth. A plan maximises its sum over time.

    Only `value` is needed. Each method is plain torch in double precision, and treats every slot on its own.
    `channel` is H/σ, as B links × S slots × N_r × N_t, with any subcarriers and users after the slots.

    A method may ask for more by the names of its parameters: `position_tx`, `position_rx` and those of
    extra panels, in m, (B, S, antennas, 2); `times` in s, (S,); `links`, their numbers in the problem, (B,);
    and any key of the problem, such as `wavelength` or `user_weights`.

    Attributes:
        name: For labels and files. It is that of the class by default.
        unit: Of a slot's value.
        keys: Keys that the problem must have.
        signed: Whether values may be negative or are in dB, so that a gain is a difference and not a share.
            `None` leaves that to be seen from the values.
        sends: `covariance`, `precoder` or `nothing`. `None` stands for what the problem's usual rate sends.
        max_power: The limit on what is sent, where 1 is the power of `snr_db`.
        interchangeable: Whether the order of a panel's antennas does not matter, so baselines may swap them.
    """

    name: str = "objective"
    unit: str = ""
    keys: tuple[str, ...] = ()
    signed: bool | None = None
    sends: str | None = None
    max_power: float = 1.0
    interchangeable: bool = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls) and cls.name == Objective.name:
            cls.name = cls.__name__

    @abstractmethod
    def value(self, channel: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        """One real number for each slot, (B, S). More is better."""

    def transmit(self, channel: Tensor, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        """`value`, and the covariances or precoders that reach it, shaped as in a `Solution`.

        Without this method, a result holds those of the usual rate.
        """
        raise NotImplementedError

    def achieved(self, channel: Tensor, sent: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        """The value, (B, S), of any covariances or precoders.

        Without this method, `verify` instead compares what a result sends with what `transmit` gives.
        """
        raise NotImplementedError

    def excess(self, channel: Tensor, sent: Tensor, *args: Any, **kwargs: Any) -> dict[str, Tensor]:
        """How far what is sent is past each limit other than `max_power`, by the limit's name, (B, S).

        Above 1e-5, `verify` fails, and `solve` gives the link the status `constraints_unmet`.
        """
        raise NotImplementedError

    def check(self, problem: Any) -> None:  # noqa: B027
        """Raise `InputError` for a `Problem` that this objective cannot serve."""
