"""Run one scheme on a chunk of links."""

from ..settings import Settings
from .links import Links
from .loop import Observer, Outcome
from .optimise import optimise
from .starts import Start


def run_scheme(links: Links, settings: Settings, start: Start, observe: Observer) -> Outcome:
    return optimise(links, settings, start, observe)
