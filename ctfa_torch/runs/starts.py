"""Cut a run's warm start into one for each shard."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import torch

from ..core import checks
from ..core.solution import MOTION, Solution
from ..io.home import expand_home
from ..io.store.shards import Manifest, load_links
from ..learn.model import Model
from ..model.errors import InputError
from ..runtime.warm_start import WarmStart, opened
from .sources import digest


class Starts(NamedTuple):
    label: str  # differs whenever the warm start does
    part: Callable[[int, int], WarmStart]  # for the links from the first number up to the second


def split(given: WarmStart, links: int) -> Starts:
    warm_start = opened(given)
    if isinstance(warm_start, Solution):
        _check_links(len(warm_start), links)
        label = digest(getattr(warm_start, name) for name in (*MOTION, *sorted(warm_start.extra)))
        return Starts(label, lambda first, last: warm_start[range(first, last)])
    if isinstance(warm_start, tuple | list):
        tx, rx = (checks.tensor("warm_start", value, torch.device("cpu")) for value in warm_start)
        for value in tx, rx:
            _check_links(len(value) if value.ndim else 0, links)
        return Starts(digest([tx, rx]), lambda first, last: (tx[first:last].clone(), rx[first:last].clone()))
    if isinstance(warm_start, Path):
        manifest = Manifest.read(warm_start)
        _check_links(manifest.links, links)
        return Starts(f"#{manifest.fingerprint}", partial(load_links, warm_start))
    name = str(given or "none")
    label = digest([expand_home(name).read_bytes()]) if isinstance(warm_start, Model) else name
    return Starts(label, lambda first, last: warm_start)


def _check_links(given: int, links: int) -> None:
    if given != links:
        raise InputError(
            f"The warm start has {given} links, but this run has {links}. Give a plan for the same links."
        )
