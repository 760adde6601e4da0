"""From some of a problem's links to an engine on them."""

from torch import Tensor

from ..core.links import Links
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.system_model import SystemModel
from ..engines import ENGINES
from ..engines.engine import Engine


def solvable_part(
    problem: Problem,
    first: int,
    last: int,
    settings: Settings,
    model: SystemModel | None = None,
    first_link: int = 0,
) -> tuple[Tensor, Engine]:
    """The numbers of the solvable links in a chunk, and the engine of resolved settings on them.

    `first_link` is the number of the problem's first link, where it is a part of a larger one.
    """
    part = problem if last - first == len(problem) else problem[first:last]
    links = Links.of(part.to(settings.device), settings.end_at_rest, model, first_link + first).with_swerves()
    valid = links.solvable().nonzero().view(-1)
    return first + valid, ENGINES[settings.engine](links if len(valid) == len(links) else links.select(valid))
