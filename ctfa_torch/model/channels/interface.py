"""How a channel is written, in the package or by a user."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..extra_panel import ExtraPanel


class Channel(ABC):
    """H from the antennas' positions, in plain torch and double precision, for every slot on its own.

    `matrix` may ask for more by the names of its parameters, as an `Objective` may. Under the name `channel`
    it gets H of the problem's own paths, which it can change or add to.

    Attributes:
        name: For labels and files. It is that of the class by default.
        keys: Keys that the problem must have.
        panels: What else moves, beside the transmitter's and the receivers' antennas.
        interchangeable: Whether swapping two antennas of a panel only permutes H.
    """

    name: str = "channel"
    keys: tuple[str, ...] = ()
    panels: Sequence[ExtraPanel] = ()
    interchangeable: bool = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls) and cls.name == Channel.name:
            cls.name = cls.__name__

    @abstractmethod
    def matrix(self, position_tx: Tensor, position_rx: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        """H without the SNR, (B, S, ..., rows, columns), at positions (B, S, antennas, 2) in m.

        With users, `position_rx` has a user axis after the slots.
        """
