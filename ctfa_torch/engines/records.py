"""The structures that Python and the kernel share. `layout_checks` has the compiler match them by name."""

from collections.abc import Iterator
from ctypes import Array, Structure, c_double, c_float, c_int, c_int64, c_void_p, sizeof
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from ..core.links import Links
from ..model.limits import Limits
from ..model.objectives.sum_rate import rounds
from .engine import RATE_MARGIN, ROUNDING, Grid
from .variant import Variant

PLACE = 25  # numbers that describe one antenna to the network; `place::SIZE` in csrc/network.hpp


class Record(Structure):
    """Every field is given, by name. A pointer may be given as a tensor, which the record keeps alive."""

    fields: dict[str, Any]  # the type of each

    def __init__(self, **values: Any) -> None:
        if values.keys() != self.fields.keys():
            odd = ", ".join(sorted(values.keys() ^ self.fields.keys()))
            raise TypeError(f"{type(self).__name__} and the values for it differ in {odd}")
        self.held: list[Tensor | Record] = []
        for name, value in values.items():
            kind = self.fields[name]
            if kind is c_void_p and isinstance(value, Tensor):
                self.held.append(dense := value.resolve_conj().contiguous())
                value = dense.data_ptr()
            elif issubclass(kind, Array):
                value = _filled(name, kind, value)
            elif isinstance(value, Record):
                self.held.append(value)
            setattr(self, name, value)


def _filled(name: str, kind: Any, values: Any) -> Array:
    if len(values) != kind._length_:  # ctypes would pad them with zeros
        raise TypeError(f"{name} takes {kind._length_} values along an axis, not {len(values)}")
    if issubclass(kind._type_, Array):
        values = [_filled(name, kind._type_, row) for row in values]
    return kind(*values)


def _declare(name: str, /, **fields: Any) -> type[Record]:
    """The counterpart of the C++ struct of this name."""
    return type(name, (Record,), {"fields": fields, "_fields_": list(fields.items())})


_TENSORS = (
    *("start", "start_velocity", "waves_tx", "waves_rx", "response", "curvature_tx", "curvature_rx"),
    *("curvature", "alignment", "doppler", "delay", "weights", "motion_cost"),
)

# csrc/memory.hpp
Memory = _declare("Memory", first=c_void_p, size=c_int64, used=c_int64)
Part = _declare("Part", first_row=c_int64, end_row=c_int64, first_step=c_int64, end_step=c_int64)
# csrc/links.hpp
TapeRecord = _declare(
    "Tape",
    **dict.fromkeys(("code", "numbers", "per_link", "forward", "backward"), c_void_p),
    **dict.fromkeys(("forward_at", "backward_at", "outputs_at", "values", "scratch", "link_inputs"), c_int),
    **dict.fromkeys(("reads_paths", "adds_rate"), c_int),
)
_NO_TAPE = TapeRecord(**dict.fromkeys(TapeRecord.fields, 0) | {"reads_paths": True, "adds_rate": True})
LinksRecord = _declare(
    "Links",
    **dict.fromkeys(_TENSORS, c_void_p),
    count=c_int64,
    **dict.fromkeys(("paths_tx", "paths_rx", "diagonal", "subcarriers", "frozen"), c_int),
    time=c_double,
    tape=TapeRecord,
)
# csrc/network.hpp
Constants = _declare(
    "Constants",
    **dict.fromkeys(("horizon", "min_distance", "warning", "crowding"), c_float),
    strides=c_float * 5,
    rings=c_float * 2 * 24,
    context=c_float * 6 * 2,
    region=c_float * 2 * 2,
    free=c_float * 2 * 2,
)


@cache
def _grid_types(double: bool, panels: int) -> tuple[type[Record], type[Record]]:
    """`Panel` in csrc/links.hpp, and `Grid` in csrc/admm.hpp."""
    real = c_double if double else c_float
    panel = _declare(
        "Panel",
        **dict.fromkeys(("width", "height", "min_distance"), real),
        **dict.fromkeys(("free_x", "free_y", "round_speed", "round_acceleration"), c_int),
    )
    grid = _declare(
        "Grid",
        **dict.fromkeys(("rows", "instants"), c_void_p),
        **dict.fromkeys(("points", "smooth", "rounds"), c_int),
        panel=panel * panels,
        **dict.fromkeys(("lead", "contact", "crowding", "momentum", "rate_margin", "rounding"), real),
    )
    return panel, grid


def links_record(links: Links, tape: Record = _NO_TAPE) -> Record:
    known = vars(links.channel.paths) | vars(links.objective.terms()[0]) | vars(links)
    tensors = {name: known.get(name) for name in _TENSORS}
    assert all(each is None or each.dtype in (torch.float64, torch.complex128) for each in tensors.values())
    tx, rx, response = (known[name].shape for name in ("waves_tx", "waves_rx", "response"))
    return LinksRecord(
        **tensors,
        count=tx[0],
        paths_tx=tx[-2],
        paths_rx=rx[-2],
        diagonal=len(response) < len(tx),
        subcarriers=known.get("subcarriers") or 1,
        frozen=links.time is not None,
        time=links.time or 0,
        tape=tape,
    )


@lru_cache(maxsize=256)
def grid_record(grid: Grid, limits: Limits, dtype: torch.dtype, device: torch.device) -> Record:
    panel_type, grid_type = _grid_types(dtype == torch.float64, len(limits.panels))
    panels = [
        panel_type(
            width=panel.region[0],
            height=panel.region[1],
            min_distance=panel.min_distance,
            free_x=panel.free[0],
            free_y=panel.free[1],
            round_speed=panel.speed.round,
            round_acceleration=panel.acceleration.round,
        )
        for panel in limits.panels
    ]
    return grid_type(
        rows=grid.table.to(device, dtype),
        instants=grid.instants.to(device, dtype),
        points=len(grid),
        smooth=grid.smooth,
        rounds=rounds(thorough=grid.smooth),
        panel=panels,
        lead=float(grid.times[0]),
        contact=grid.contact,
        crowding=grid.crowding,
        momentum=grid.momentum,
        rate_margin=RATE_MARGIN,
        rounding=ROUNDING,
    )


def layout_checks(variant: Variant) -> str:
    """C++ that compiles only if each struct has the fields declared here, with their types and order."""
    records = [Memory, Part, TapeRecord, LinksRecord, *_grid_types(variant.double, variant.panels)]
    lines = [
        "template <class, class> constexpr bool SAME_TYPE = false;",
        "template <class T> constexpr bool SAME_TYPE<T, T> = true;",
        "template <class T> constexpr bool SAME_TYPE<T*, void*> = true;",
        "constexpr bool in_order(const void* a, const void* b) { return a <= b; }",  # NVRTC lacks offsetof
    ]
    if variant.has_network:
        records.append(Constants)
        lines.append(f'static_assert(place::SIZE == {PLACE}, "place::SIZE differs from records.py");')
    for record in records:
        lines += _checks_of(record)
    return "\n".join(lines) + "\n"


def _checks_of(record: type[Record]) -> Iterator[str]:
    struct, names = record.__name__, list(record.fields)
    yield f"constexpr {struct} empty_{struct}{{}};"
    for before, name in pairwise([names[0], *names]):
        typed = f"SAME_TYPE<decltype({struct}::{name}), {_spelling(record.fields[name])}>"
        placed = f"in_order(&empty_{struct}.{before}, &empty_{struct}.{name})"
        yield f'static_assert({typed} && {placed}, "{struct}::{name} differs from records.py");'
    yield f'static_assert(sizeof({struct}) == {sizeof(record)}, "{struct} differs from records.py");'
    # One more field could hide in the padding.
    every_field = f"[[maybe_unused]] auto& [{', '.join(names)}] = record;"
    yield f"inline void has_only_the_fields_of_records_py({struct}& record) {{ {every_field} }}"


def _spelling(kind: Any) -> str:
    """A ctypes type in C++."""
    axes = ""
    while issubclass(kind, Array):
        kind, axes = kind._type_, f"{axes}[{kind._length_}]"
    simple = {c_void_p: "void*", c_int: "int", c_int64: "Index", c_float: "float", c_double: "double"}
    return simple.get(kind, kind.__name__) + axes
