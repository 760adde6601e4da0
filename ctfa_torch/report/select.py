"""Pick out and name what a report is about."""

from ..errors import InputError
from ..settings import Settings
from ..solution import Solution


def one_link(solution: Solution, link: int, first_link: int = 0) -> Solution:
    """The link with this number, if it has a plan. The solution's links count from `first_link`."""
    last = first_link + len(solution) - 1
    if not first_link <= link <= last:
        raise InputError(f"There is no plan for link {link}; choose a link from 0 to {last}.")
    chosen = solution[link - first_link]
    if not (chosen.position_tx.isfinite().all() and chosen.position_rx.isfinite().all()):
        raise InputError(
            f"Link {link} has no plan, as its status is {chosen.status[0]}; choose another link."
        )
    return chosen


def solver_name(settings: Settings) -> str:
    """Such as `fast`, `bcd-mm (native)` or `linear-1 scheme`."""
    method = f"bcd-mm ({settings.qcqp})" if settings.method == "bcd-mm" else settings.method
    if settings.scheme in ("tx-only", "rx-only"):
        return f"{method}, {settings.scheme}"
    return method if settings.scheme == "ctfa" else f"{settings.scheme} scheme"
