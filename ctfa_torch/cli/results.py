"""The RESULT argument of `verify`, `plot` and `export`: a result file or a sharded folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.errors import InputError
from .console import tell

if TYPE_CHECKING:
    from ..core.solution import Solution


def add_argument(parser: Any) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result file, or a folder that solve wrote")


def with_plans(result: str) -> Path:
    """The path that holds a result's plans. A summary-only folder has those of its first links."""
    from ..io.store.shards import sample_of

    sample = sample_of(result)
    if sample is not None:
        tell(f"{result} is summary-only, so this covers only the links whose plans are in {sample}.")
    return sample or Path(result)


def parts(path: Path) -> Iterator[tuple[int, "Solution"]]:
    """Each part of a result in turn, with the number of its first link."""
    from ..io.store.shards import iter_solutions

    first = 0
    for solution in iter_solutions(path):
        yield first, solution
        first += len(solution)


def link(path: Path, number: int | None) -> tuple[int, "Solution"]:
    """The link with this number, or else the first that has a plan, and its number."""
    from ..io.store.shards import load_links, load_solution, load_summary

    whole = None if path.is_dir() else load_solution(path)
    status = load_summary(path).status if whole is None else whole.status
    if number is None:
        number = next((n for n, value in enumerate(status) if value != "invalid_input"), 0)
    if not 0 <= number < len(status):
        raise InputError(f"--link is {number}, but {path} holds links 0 to {len(status) - 1}.")
    chosen = load_links(path, number, number + 1) if whole is None else whole[number]
    if not all(value.isfinite().all() for value in (chosen.position_tx, chosen.position_rx, chosen.rate)):
        raise InputError(f"Link {number} has no plan: its status is {status[number]}. Choose another --link.")
    return number, chosen
