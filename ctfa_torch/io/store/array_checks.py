"""Likely mistakes in the arrays of a problem file, which is still read as written."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...model.keys import ANGLES
from ..options import ReadOptions
from ..tables import units

_SAMPLE = 4096  # links that are looked at
_LEAST_DB = 20  # no amplitude is this large on every path


def likely_mistakes(
    values: Mapping[str, Any], rows: Sequence[int], total: int, ignored: Collection[str], options: ReadOptions
) -> Iterator[str]:
    """Warnings for the links `rows` of a file. `values` are their arguments of `Problem`, in its units."""
    angles = {name: np.asarray(values[name][:_SAMPLE], float) for name in ANGLES}
    response = values["path_response"][:_SAMPLE]
    yield from units.like_cosines(list(angles.values()))
    if options.angle_unit == "deg":
        for name, angle in angles.items():
            yield from units.like_radians(name, angle, "give all four angles in one unit")
    if "users" not in values and total > 1 and angles["theta_t"].shape[1] == angles["theta_r"].shape[1] == 1:
        yield "each row is taken as a link of one path. Give one link's paths as a row."
    if "users" not in values and _links_are_last(response, rows[:_SAMPLE], total):
        yield (
            "the zeros of Σ suggest that its last axis is the link, but the first is read as that. If so, "
            f"permute the axes of Σ and of the angles to links × paths. {units.TRUST}"
        )
    gains = response[np.isfinite(response) & (response != 0)]
    if len(gains) > 1 and not gains.imag.any() and (abs(np.median(gains.real)) > _LEAST_DB):
        yield (
            f"the gains are real and about {np.median(gains.real):.0f}, which looks like dB, but they are "
            f"read as amplitudes. If they are dB, give 10^(gain/20)·exp(j·phase). {units.TRUST}"
        )
    if signs := [name for name in ("tau", "valid", "vertices") if name in ignored]:
        gain = "path_gains" if response.ndim == 2 else "path_response"
        yield (
            f"it has {signs[0]}, as Sionna RT's paths do, but is read as the model's own arrays, so arrival "
            f"is not negated and no travel phase is added. If they are Sionna's, add --map a={gain}. "
            + units.TRUST
        )


def _links_are_last(response: np.ndarray, rows: Sequence[int], total: int) -> bool:
    """Whether Σ is diagonal in its first two axes, or its diagonal is padded along the first."""
    present = response != 0
    if response.ndim == 3:
        on_diagonal = present[np.arange(len(rows)), rows].sum() if response.shape[1] == total else 0
        return total > 1 and len(rows) < on_diagonal == present.sum()
    gaps_in_rows = (present[:, 1:] & ~present[:, :-1]).sum()
    return rows == range(total) and gaps_in_rows > 1 and not (present[1:] & ~present[:-1]).any()
