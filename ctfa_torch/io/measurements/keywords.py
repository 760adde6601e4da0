"""The antennas and limits that `survey` and `estimate` take as keywords, as `load` does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from ...core import checks
from ...core.constants import LIGHT_SPEED
from ...model.errors import InputError
from ...model.keys import MAX_ANTENNAS
from ..formats.text import suggestion
from ..options import ReadOptions
from .arrays import LIMITS

_KEYWORDS = (*LIMITS, "tx", "rx", "frequency")


def problem_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """As keywords of `Problem`: `tx` and `rx` become starts, and `frequency` the wavelength."""
    for name in given.keys() - _KEYWORDS:
        raise InputError(f"{name} is not an option. {suggestion(name, _KEYWORDS)}")
    values: dict[str, Any] = {
        name: value.numpy(force=True) if isinstance(value, Tensor) else value
        for name, value in given.items()
        if value is not None
    }
    for side in {"tx", "rx"} & values.keys():
        if f"start_{side}" in values:
            raise InputError(f"Both {side} and start_{side} are given; keep one.")
        values[f"start_{side}"] = checks.count(side, values.pop(side), MAX_ANTENNAS)
    if "wavelength" in values:
        values["wavelength"] = checks.number("wavelength", values["wavelength"])
    if (frequency := values.pop("frequency", None)) is not None:
        ReadOptions(frequency=frequency)  # it checks the unit
        if not np.isclose(
            values.setdefault("wavelength", LIGHT_SPEED / frequency) * frequency, LIGHT_SPEED, 1e-3
        ):
            raise InputError("Both frequency and wavelength are given, and they disagree; keep one.")
    return values
