"""Several ways to move in TensorBoard. Each is a run of its own, so that one chart shows them all."""

from contextlib import closing

import numpy as np

from ..io.atomic import PathLike
from ..model.errors import InputError
from .comparison import Comparison
from .curves import write_scalars
from .events import EventWriter, Guard
from .tensorboard import run_folders

_MOST_POINTS = 1000  # of a curve; TensorBoard would drop others at random


class ComparisonLog:
    """A folder that cannot be used is refused before any work. Any later failure becomes one warning."""

    def __init__(self, logdir: PathLike) -> None:
        try:
            self.folder = next(path for path in run_folders(logdir) if not any(path.glob("*/events.out.*")))
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot log to {logdir}: {error.strerror}. Give a folder to write in."
            ) from None

    def write(self, comparison: Comparison) -> None:
        """The step of a point is the number of its sample."""
        with Guard(self.folder)():
            for name, rates in comparison.rates.items():
                mean = comparison.mean(name)
                curves = {
                    "mean": mean,
                    "link_0": rates[0],
                    "mean_throughput": mean.cumsum() * comparison.step,
                }
                with closing(EventWriter(self.folder / name.replace(" ", "-"))) as writer:
                    for sample in np.unique(np.linspace(0, len(mean) - 1, _MOST_POINTS).astype(int)).tolist():
                        write_scalars(
                            writer, "over_time/", {tag: each[sample] for tag, each in curves.items()}, sample
                        )
                    write_scalars(writer, "result/", {"gain_kept_percent": 100 * comparison.kept(name)}, 0)
