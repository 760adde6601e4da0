"""The antenna at one end of a problem, and what its pattern does to the paths."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from . import parse_pattern, patterns
from .directions import path_directions
from .patterns import Pattern
from .table import PatternTable


def pattern_of(keys: Mapping[str, Any], side: str) -> Pattern:
    """The amplitude of an end's antennas, for a path that travels along a direction in their axes."""
    given = keys[f"pattern_{side}"] or "isotropic"
    if isinstance(given, PatternTable):
        pattern: Pattern = given.amplitude
    else:
        parsed = parse_pattern(given)
        assert parsed is not None
        pattern = partial(getattr(patterns, parsed[0]), *parsed[1])
    return pattern if side == "tx" else partial(_receiving, pattern)


def _receiving(pattern: Pattern, direction: Tensor) -> Tensor:
    """A receiver looks back along the path, and is the transmitter turned half round about y."""
    x, y, z = direction.unbind(-1)
    return pattern(torch.stack([x, -y, z], -1))


def directions_at(keys: Mapping[str, Any], side: str) -> Tensor:
    """Of the paths at one end, (B, ..., L, 3)."""
    return path_directions(keys[f"theta_{side[0]}"], keys[f"phi_{side[0]}"])


def with_patterns(keys: Mapping[str, Any], sides: tuple[str, ...] = ("tx", "rx")) -> Mapping[str, Any]:
    """A problem's keys, with the patterns of these ends in Σ. An antenna at rest only scales each path."""
    response = keys["path_response"]
    for side in sides:
        if keys[f"pattern_{side}"] is not None:
            gain = pattern_of(keys, side)(directions_at(keys, side))
            is_diagonal = response.ndim == gain.ndim
            response = response * (gain if is_diagonal else gain.unsqueeze(-2 if side == "tx" else -1))
    return keys if response is keys["path_response"] else {**keys, "path_response": response}
