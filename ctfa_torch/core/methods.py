"""Each method's defaults, and what a run needs to know of its cost."""

import math
from typing import Any, NamedTuple


class Traits(NamedTuple):
    """Counts of links are for the default problem, on the CPU."""

    place: str  # its file and class in solvers/
    defaults: tuple[Any, ...]  # max_iterations, inner_iterations, tolerance and precision
    chunk: int  # links solved together; more gain little, leave the cache, and leave threads idle
    shard: tuple[int, int]  # the least and the most links in a shard; a kill wastes one shard at most
    peak_bytes: int  # for each of `hardware.working_numbers`, from benchmarks/device_counts.py, with a margin
    worth_compiling: float  # antenna pairs × links past which compiling is quicker than tensor operations
    threads: bool = True  # whether its time goes to the engine, so that chunks can run side by side
    search_bytes: int = 0  # for each antenna, if the kernel does all the work; measured as `peak_bytes` is


METHODS = {
    "fast": Traits("fast.Fast", (12, 30, 3e-4, "single"), 512, (128, 2048), 100, 256, search_bytes=12_000),
    "best": Traits("fast.Best", (30, 60, 1e-5, "single"), 64, (16, 256), 2000, 0, search_bytes=80_000),
    "mm": Traits("mm.mm.Mm", (30, 1, 1e-4, "double"), 64, (64, 256), 800, 256, threads=False),
    "bcd-mm": Traits(
        "mm.bcd_mm.BcdMm", (200, 3, 1e-5, "double"), 1024, (128, 512), 100, math.inf, threads=False
    ),
}
