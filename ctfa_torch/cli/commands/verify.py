"""`ctfa verify`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ...model.errors import InputError
from ...model.keys import SHARED
from .. import flags, results
from ..console import BROKEN_LIMIT, DONE, progress_bar, say, tell

if TYPE_CHECKING:
    from ...core.problem import Problem
    from ...core.solution import Solution
    from ...core.stored_model import StoredModel
    from ...runtime.own_model import OwnModel
    from ...runtime.verification import Verification


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", nargs="?", metavar="PROBLEM", help="any channel file (the problem that RESULT holds)"
    )
    results.add_argument(parser)
    parser.add_argument("--continuous", action="store_true", help="check between the samples too")
    parser.add_argument("--free-start", action="store_true", help="allow any start, as --scheme static needs")
    flags.add_model(parser)
    flags.add_source(parser, drawn=False)


def run(args: argparse.Namespace) -> int:
    own = flags.own_model(args, as_key=False)
    if args.problem is None:
        flags.refuse(args, flags.PROBLEM | flags.READER, "needs a PROBLEM before RESULT")
    path = results.with_plans(args.result)
    problem = None if args.problem is None else flags.read_problem(args.problem, args)
    with own.located_errors():
        if problem is None or _is_ours(path):
            report, hints = _verify_parts(problem, path, own, args)
        else:
            report, hints = _verify_foreign(problem, path, own, args), []
    say(report)
    for hint in hints:
        tell(hint)
    if report.faults:
        return BROKEN_LIMIT
    if report.unchecked:
        missing = " and ".join(f"--{role}" for role in report.unchecked)
        raise InputError(
            f"{args.result} is only partly checked, since a result holds no code. Give {missing}."
        )
    return DONE


def _is_ours(path: Path) -> bool:
    from ...io.formats.arrays import open_arrays

    if path.is_dir():
        return True
    with open_arrays(path) as stored:
        return "settings" in stored


def _verify_foreign(
    problem: "Problem", path: Path, own: "OwnModel", args: argparse.Namespace
) -> "Verification":
    """Check another tool's result, which holds only the plan."""
    import torch

    from ...core.model_info import USUAL
    from ...core.solution import shapes
    from ...core.stored_model import StoredModel
    from ...io.formats.arrays import as_list
    from ...io.store.files import read_result
    from ...runtime.verify import Checks, verify_plan

    stored = StoredModel.of(*own.apply(problem), USUAL)
    arrays = read_result(path, problem, stored.info)
    plan = {name: torch.from_numpy(arrays[name]) for name in shapes(problem, stored.info) if name in arrays}
    status = as_list(arrays["status"]) if "status" in arrays else [""] * len(problem)
    return verify_plan(stored, plan, status, Checks(args.continuous, args.free_start))


def _verify_parts(
    whole: "Problem | None", path: Path, own: "OwnModel", args: argparse.Namespace
) -> tuple["Verification", list[str]]:
    from ...core.solution import tensors
    from ...runtime.verification import joined
    from ...runtime.verify import Checks, verify_plan

    found, hints, links = [], list[str](), 0
    with progress_bar(None if whole is None else len(whole), "link") as bar:
        for first, solution in results.parts(path):
            links = first + len(solution)
            if whole is not None and links > len(whole):
                raise _other_links(args, len(whole), "more")
            problem = solution.problem if whole is None else whole[first:links]
            stored = own.stored(problem, solution)
            checks = Checks(args.continuous, args.free_start, solution.settings.end_at_rest)
            found.append(verify_plan(stored, tensors(solution), solution.status, checks, first))
            if found[-1].faults:
                hints = _hints(stored, solution, args)
            bar.update(len(solution))
    if whole is not None and links < len(whole) and path == Path(args.result):
        raise _other_links(args, len(whole), f"{links:,}")
    return joined(found), hints


def _other_links(args: argparse.Namespace, expected: int, found: str) -> InputError:
    return InputError(
        f"{args.problem} has {expected:,} links, but {args.result} has {found}. "
        "Give the problem that was solved."
    )


def _hints(stored: "StoredModel", solution: "Solution", args: argparse.Namespace) -> list[str]:
    """Likely causes of a fault that lie in the command, and not in the plan."""
    hints, problem, solved = [], stored.problem, solution.problem
    changed = [name for name in SHARED if getattr(problem, name) != getattr(solved, name)]
    if not problem.snr_db.allclose(solved.snr_db, equal_nan=True):
        changed.append("snr_db")
    if changed:
        hints.append(
            f"The result was solved with another {', '.join(changed)}. Give verify the flags that solve had."
        )
    for role in "objective", "channel":
        there, here = getattr(solution.model, role), getattr(stored.info, role)
        if here not in (None, there) and role not in changed:
            hints.append(f"The result was solved for the {role} {there or 'of its paths'}, and not {here}.")
    if "constraints_unmet" in solution.status:
        hints.append(
            "The links that the solver could not fit to the constraints have the status constraints_unmet."
        )
    if solution.settings.scheme == "static" and not args.free_start:
        hints.append("The scheme static ignores the start positions. Add --free-start.")
    if solution.settings.method == "bcd-mm" and args.continuous:
        hints.append(
            "bcd-mm holds the limits only at the samples. The other methods hold them at every instant."
        )
    return hints
