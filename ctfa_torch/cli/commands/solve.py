"""`ctfa solve`."""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...core.settings import Settings
from ...model.errors import InputError
from .. import flags
from ..console import DONE, INTERRUPTED, SOME_LINKS_FAILED, advance, progress_bar, say, tell

if TYPE_CHECKING:
    from ...core.problem import Problem
    from ...core.solution import Solution
    from ...io.store.shards import Summary
    from ...runs.sources import Source
    from ...runtime.own_model import OwnModel

_CEILING_LINKS = 256
_EXPECTED_LINKS = 64
_PHASES: flags.Table = {
    "phase_reference": {
        "choices": ("corner", "start"),
        "help": "where a wrong angle leaves a path's phase right (corner)",
    }
}
_FAULTS = {"invalid_input", "failed", "constraints_unmet"}
_LOG = ("logdir", "log_links")


class _Run(NamedTuple):
    summary: "Summary"
    first: "Solution"  # the first links, or all of them
    solved: int  # links; a resumed run solves only some
    seconds: float
    interrupted: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="RESULT.npz", help=".npz or .mat, or FOLDER/ for a large run"
    )
    parser.add_argument("--logdir", metavar="DIR", help="write TensorBoard events here")
    text = "links that get curves there, beside the worst, the median and the best"
    parser.add_argument("--log-links", type=_link_numbers, default=(), metavar="K,...", help=text)
    parser.add_argument(
        "--ceiling", action="store_true", help="estimate the most that any plan could reach, and compare"
    )
    flags.add_settings(parser)
    flags.add_model(parser)
    flags.add_source(parser)
    flags.add_errors(parser, "channel errors: report the gain to expect with these", "fresh", _PHASES)
    flags.add(parser, "large runs (give --out a folder; a rerun skips finished shards)", flags.FOLDER)
    flags.add_ray(parser)


def _link_numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of link numbers, such as 3,17") from None


def run(args: argparse.Namespace) -> int:
    settings, out = flags.settings(args), str(args.out)
    to_folder = flags.given(args, flags.FOLDER) or out.endswith(("/", os.sep)) or Path(out).is_dir()
    flags.check_source(args)
    if not to_folder:
        flags.check_out(args.out, args.input)

    from ...estimation.uncertainty import Errors
    from ...report import summary as report
    from ...runtime.advice import warn_if_coarse

    Errors.of(flags.given(args, flags.ERRORS))  # a bad one must not wait for the solve
    own = flags.own_model(args)
    source = _source(args)

    def link(number: int) -> "Problem":
        return source.part(number, number + 1)()

    warn_if_coarse(link(0), [settings.scheme])  # here too, since Ray workers' warnings do not reach us
    result = (_into_folder if to_folder else _into_file)(source, settings, own, args)
    rows = report.describe(result.summary, result.first, link)
    if not result.interrupted:
        rows = _with_expected_gain(rows, result.first[:_EXPECTED_LINKS], len(source), own, args)
    rows["time"] = report.speed(result.solved, result.seconds)
    if result.solved < len(source):
        rows["time"] += f"; {len(source) - result.solved:,} links were solved by an earlier run"
    if args.ceiling and not result.interrupted:
        rows |= _ceiling(result.first[:_CEILING_LINKS], len(source), own)
    say(report.table(rows | {"result": args.out}))
    if result.interrupted:
        tell(f"Interrupted. The plans so far are feasible; go on from them with --warm-start {args.out}")
        return INTERRUPTED
    return SOME_LINKS_FAILED if _FAULTS & set(result.summary.status.tolist()) else DONE


def _source(args: argparse.Namespace) -> "Source":
    from ...io.formats.text import counted
    from ...runs.sources import Generated, read_source

    if args.input is not None:
        source, description = read_source(args.input, **flags.read_options(args))
        say(description)
        return source
    drawn = Generated(**flags.draws(args))
    say(f"The paper's channel model: {counted(len(drawn), 'link')}, seed {args.seed or 0}.")
    return drawn


def _into_file(source: "Source", settings: Settings, own: "OwnModel", args: argparse.Namespace) -> _Run:
    from ...core.solution import Interrupted
    from ...io.store.shards import Summary
    from ...runs.sharded import check_fits

    check_fits(source, settings)
    try:
        with progress_bar(len(source), "link") as bar:
            solution, interrupted = _solve(source, settings, own, args, bar), False
    except Interrupted as stop:
        solution, interrupted = stop.solution, True
    _save(solution, args.out)
    return _Run(Summary.of(solution), solution, len(solution), solution.seconds, interrupted)


def _save(solution: "Solution", path: str) -> None:
    """Save, or else keep the plans in a temporary folder: they may have taken hours."""
    from ...io.store.files import save

    try:
        save(solution, path)
    except InputError as error:
        spare = Path(tempfile.mkdtemp(prefix="ctfa-"), "result.npz")
        try:
            save(solution, spare)
        except InputError:
            spare.parent.rmdir()
            raise error from None
        raise InputError(f"{error} The result is in {spare} instead.") from None


def _solve(
    source: "Source", settings: Settings, own: "OwnModel", args: argparse.Namespace, bar: Any
) -> "Solution":
    from ...runtime.progress import shown_on
    from ...runtime.solve import solve

    if flags.given(args, flags.RAY):
        from ...runs.executor import Executor
        from ...runs.sharded import solve_spread

        with Executor(args.workers, args.ray_address) as executor:
            return solve_spread(
                source, settings, executor, args.warm_start, advance(bar), own=own, **flags.given(args, _LOG)
            )

    problem, show = source.part(0, len(source))(), shown_on(bar, settings)
    return solve(
        problem, settings, own=own, warm_start=args.warm_start, progress=show, **flags.given(args, _LOG)
    )


def _into_folder(source: "Source", settings: Settings, own: "OwnModel", args: argparse.Namespace) -> _Run:
    from ...io.store.shards import iter_solutions, sample_of
    from ...runs.sharded import solve_sharded

    began, earlier = time.perf_counter(), list[int]()
    options = flags.given(args, ["warm_start"], _LOG, flags.FOLDER, flags.RAY)
    with progress_bar(len(source), "link") as bar:

        def show(finished: int, total: int) -> None:
            if not earlier:  # the first call counts the links of earlier runs, which cost no time now
                earlier.append(finished)
                bar.initial = finished
            bar.update(finished - bar.n)

        try:
            summary = solve_sharded(source, args.out, settings, progress=show, objective=own, **options)
        except KeyboardInterrupt:
            bar.close()
            tell(f"{bar.n:,} of {len(source):,} links are in {args.out}. The same command solves the rest.")
            raise
    seconds = time.perf_counter() - began
    first = next(iter_solutions(sample_of(args.out) or args.out))
    return _Run(summary, first, len(source) - earlier[0], seconds)


def _ceiling(solution: "Solution", links: int, own: "OwnModel") -> dict[str, str]:
    """Compare the first plans of a run of so many links with the ceiling."""
    from ...runtime.ceiling import ceiling

    if solution.throughput.isnan().all():
        return {}
    rates = ceiling(solution.problem, solution, own, solution.settings.seed, solution.settings.device)
    most, mean = float(rates.sum(1).nanmean()) * solution.problem.step, float(solution.throughput.nanmean())
    model, scope = solution.model, f" of the first {len(solution)} links" if len(solution) < links else ""
    if model.signed:
        reached = f"are {model.total(most - mean)} under it"
    else:
        reached = f"reach {mean / most if most else 1:.2%} of it"
    kind = "an estimate, without the constraints" if model.constraints else "an estimate"
    return {"ceiling": f"{model.total(most)} ({kind}); the plans{scope} {reached}"}


def _with_expected_gain(
    rows: dict[str, str], solution: "Solution", links: int, own: "OwnModel", args: argparse.Namespace
) -> dict[str, str]:
    """Add a row under the gain, if the channels are in doubt. `solution` is the first of so many links."""
    from ...api.expected_gain import expected_gain
    from ...estimation.uncertainty import is_estimate

    options = flags.given(args, flags.ERRORS, ["precoder"], _PHASES)
    if not (options or is_estimate(solution.problem)) or solution.throughput.isnan().all():
        return rows
    found = expected_gain(solution, seed=solution.settings.seed, objective=own, **options)
    scope = f", over the first {len(solution)} links" if len(solution) < links else ""
    listed = list(rows.items())
    listed.insert(list(rows).index("gain") + 1, ("expected gain", f"{found}{scope}"))
    return dict(listed)
