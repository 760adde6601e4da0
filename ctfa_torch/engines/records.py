"""The structures that the kernel takes by value. Each keeps alive the tensors that it points to."""

from ctypes import Structure, c_double, c_float, c_int, c_int64, c_void_p
from functools import lru_cache

import torch
from torch import Tensor

from ..core.links import Links
from ..model.limits import Limits
from ..model.objectives.sum_rate import rounds
from .engine import RATE_MARGIN, ROUNDING, Grid

_TENSORS = (
    *("start", "start_velocity", "waves_tx", "waves_rx", "response", "curvature_tx", "curvature_rx"),
    *("curvature", "alignment", "doppler", "delay", "weights"),
)


class LinksRecord(Structure):
    """`Links` in csrc/links.hpp."""

    _fields_ = [
        ("tensors", c_void_p * len(_TENSORS)),
        ("count", c_int64),
        *((name, c_int) for name in ("paths_tx", "paths_rx", "diagonal", "subcarriers")),
    ]

    def __init__(self, links: Links) -> None:
        known = vars(links.channel) | vars(links.objective) | vars(links)
        self.held = {
            name: known[name].resolve_conj().contiguous() for name in _TENSORS if known.get(name) is not None
        }
        assert all(value.dtype in (torch.float64, torch.complex128) for value in self.held.values())
        pointers = tuple(self.held[name].data_ptr() if name in self.held else None for name in _TENSORS)
        tx, rx, response = (known[name].shape for name in ("waves_tx", "waves_rx", "response"))
        super().__init__(
            pointers, tx[0], tx[-2], rx[-2], len(response) < len(tx), known.get("subcarriers") or 1
        )


def _grid_type(real: type) -> type[Structure]:
    """`Grid` in csrc/admm.hpp, with `Panel` in csrc/links.hpp."""
    panel = type("Panel", (Structure,), {"_fields_": [("lengths", real * 3), ("flags", c_int * 4)]})  # type: ignore[operator]
    fields = [("tensors", c_void_p * 2), ("sizes", c_int * 3), ("panels", panel * 2), ("scalars", real * 6)]  # type: ignore[operator]
    return type("GridRecord", (Structure,), {"_fields_": fields})


_GRIDS = {torch.float32: _grid_type(c_float), torch.float64: _grid_type(c_double)}


@lru_cache(maxsize=256)
def grid_record(grid: Grid, limits: Limits, dtype: torch.dtype, device: torch.device) -> Structure:
    tensors: list[Tensor] = [value.to(device, dtype).contiguous() for value in (grid.table, grid.instants)]
    panels = tuple(
        ((*panel.region, panel.min_distance), (*panel.free, panel.speed.round, panel.acceleration.round))
        for panel in limits.panels[:2]
    )
    record = _GRIDS[dtype](
        tuple(value.data_ptr() for value in tensors),
        (len(grid), grid.smooth, rounds(thorough=grid.smooth)),
        panels,
        (float(grid.times[0]), grid.contact, grid.crowding, grid.momentum, RATE_MARGIN, ROUNDING),
    )
    record.held = tensors
    return record
