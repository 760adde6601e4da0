"""Put a method, its start and the loop together."""

from ..settings import Settings
from .links import Links
from .loop import Method, Observer, Outcome, iterate
from .starts import Start, best_start


def optimise(links: Links, settings: Settings, start: Start, observe: Observer) -> Outcome:
    """Plan the movable panels of `links`. `settings` has its defaults filled in."""
    assert settings.max_iterations is not None and settings.tolerance is not None
    method: Method
    if settings.method == "bcd-mm":
        from .bcd_mm import BcdMm

        method, plan = BcdMm(links, settings), best_start(links, start, continuous=False)
    else:
        from .fast import Fast

        method = Fast(links, settings, start)
        plan = method.first_plan
    return iterate(method, links, plan, settings.max_iterations, settings.tolerance, observe)
