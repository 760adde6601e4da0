"""How much memory there is, so that work that cannot fit is refused before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path


def host_memory() -> float:
    """Bytes that this process may use: the machine's, or less under a container's or a job's limit."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("0::")[2].strip().lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", level, "memory.max").read_text()))
    return min(limits)
