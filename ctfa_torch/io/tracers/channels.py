"""What every reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .paths import TracedPaths

WATT_DBM = 30.0


@dataclass
class Channels:
    """The chosen links of a source.

    Attributes:
        values: Arguments of `Problem`. Arrays are NumPy's and have a link axis.
        notes: How the source was understood, beginning with its format.
        total: Links in the source, chosen or not.
        paths: A tracer's paths. `adjust` makes the angles and Σ of `values` from them, and keeps the two
            aligned link by link and path by path, until it groups links as users.
        carriers: Each carrier in Hz that the source states.
        reference_dbm: For a source of received powers, the transmit power that they are taken to be for.
        warnings: What may have been misread, each with its cause and remedy.
        drawn: The paths are random, so they suit any carrier.
    """

    values: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    total: int = 0
    paths: TracedPaths | None = None
    carriers: Sequence[float] = ()
    reference_dbm: float | None = None
    warnings: list[str] = field(default_factory=list)
    drawn: bool = False
