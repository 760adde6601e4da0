"""A bar for the progress of a solve."""

from collections.abc import Callable
from typing import Any

from ..core.settings import Settings
from ..solvers.loop import Progress


def shown_on(bar: Any, settings: Settings) -> Callable[[Progress], None]:
    """A `progress` callback that moves a tqdm bar, whose total is the number of links."""
    most, underway = settings.with_defaults().max_iterations or 1, dict[int, float]()
    bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"

    def show(progress: Progress) -> None:
        # Links that still run count by their share of the iterations, or a slow method would sit at 0%.
        number = progress.iteration.number
        underway[progress.first_link] = progress.iteration.running * number / most
        bar.set_postfix_str(
            f"{progress.finished:,} of {progress.total:,} links done, iteration {number}", False
        )
        bar.n = min(progress.finished + sum(underway.values()), progress.total)
        bar.update(0)

    return show
