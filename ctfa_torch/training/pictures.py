"""Pictures of proposals, for TensorBoard."""

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from ..core.settings import Settings
from ..engines.engine import Engine
from ..learn.features import Features
from ..learn.network import Network
from ..learn.propose import halving_for
from ..report.figures import pixels
from ..report.style import COLOURS, INK, styled


@torch.no_grad()
@styled()
def proposals_picture(network: Network, engine: Engine, teacher: Tensor) -> np.ndarray:
    """RGB bytes of each link's two panels, with the first routes, the best route and the teacher's."""
    links = engine.links
    stages = network(Features(engine), halving_for(links, Settings(max_iterations=0)))
    layers: list[tuple[Tensor, dict]] = [
        (stages[0].route, {"linewidth": 0.5, "alpha": 0.3}),
        (stages[-1].best(1).route, {"linewidth": 2.5}),
        (teacher, {"linewidth": 1, "linestyle": "--", "color": INK}),
    ]
    figure = Figure(figsize=(2.8 * len(links), 5.6))
    figure.suptitle("Thin: proposed. Thick: best. Dashed: teacher.")
    grid, side = figure.subplots(2, len(links), squeeze=False), links.limits.loosest.side
    for (panel, link), axes in np.ndenumerate(grid):
        for colour, antenna in enumerate(range(links.start.shape[1])[links.panels[panel].antennas]):
            start = links.start[link, antenna].cpu()
            for route, style in layers:
                moved = torch.nn.functional.pad(route[:, :, antenna, :, link].cpu(), (0, 0, 1, 0))
                x, y = moved + start[:, None, None]
                axes.plot(x, y, **{"color": COLOURS[colour % len(COLOURS)]} | style)
            axes.plot(*start, "o", color=INK)
        title = f"{('Transmit', 'Receive')[panel]} panel, link {link}"
        axes.set(xlim=(0, side), ylim=(0, side), aspect="equal", title=title, xlabel="wavelengths")
    return pixels(figure)
