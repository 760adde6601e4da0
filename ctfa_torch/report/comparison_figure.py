"""The rates over time of several ways to move."""

import numpy as np
from matplotlib.figure import Figure

from ..core.model_info import with_unit
from ..model.errors import InputError
from .comparison import Comparison
from .style import COLOURS, INK, MUTED, plain, series, styled


@styled()
def draw(comparison: Comparison, link: int) -> Figure:
    """One link, and beside it the mean of all if there are several."""
    names, valid, model = list(comparison.rates), comparison.valid, comparison.model
    if link not in range(len(valid)):
        raise InputError(f"link is {link!r}, but there are links 0 to {len(valid) - 1}.")
    panels = {f"Link {link}": {name: rate[link] for name, rate in comparison.rates.items()}}
    if len(valid) > 1:
        panels[f"Mean of {valid.sum():,} links"] = {name: comparison.mean(name) for name in names}

    figure = Figure(figsize=(9, 3.3))
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    colours = [*COLOURS[: len(names) - 2], INK, MUTED]
    for ax, (title, rates) in zip(axes, panels.items(), strict=True):
        for number, (name, rate) in enumerate(rates.items()):
            look = {"color": colours[number], "linestyle": series(number)["linestyle"], "zorder": 9 - number}
            times = comparison.step * np.arange(len(rate))
            ax.plot(times, rate, label=comparison.label(name), linewidth=1.2 if number else 2, **look)
        ax.set(title=title, xlabel="Time (s)", xlim=(0, times[-1]))
    axes[0].set_ylabel(plain(with_unit("Rate" if model.is_rate else model.objective, model.unit)))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(names))
    return figure
