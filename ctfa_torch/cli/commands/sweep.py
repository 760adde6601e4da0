"""`ctfa sweep`."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ...core.settings import CHOICES
from ...io.home import expand_home
from ...model.errors import InputError
from ...study import axes
from .. import flags
from ..console import DONE, INTERRUPTED, SOME_LINKS_FAILED, progress_bar, say, tell

if TYPE_CHECKING:
    from ...study.results import Result
    from ...study.run import Run

_LINKS = 1000
_NAMES = {"scheme": (*CHOICES["scheme"], axes.LOOP), "method": CHOICES["method"]}


class _Gather(argparse.Action):
    """Repeats of the flag add up, and together replace the value from a --config file."""

    def __call__(self, parser: Any, args: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        earlier = getattr(args, self.dest)
        setattr(args, self.dest, values if earlier is self.default else [*earlier, *values])


def _varied(text: str) -> axes.Varied:
    try:
        return axes.parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None


def _some_of(kind: str) -> Callable[[str], Sequence[str]]:
    def parse(text: str) -> Sequence[str]:
        names = re.findall(r"[^,;\s]+", text.lower())
        if names == ["all"]:
            return CHOICES[kind]
        if not names or set(names) - set(_NAMES[kind]):
            raise argparse.ArgumentTypeError(f"{text!r} is not all, or some of {','.join(_NAMES[kind])}")
        return names

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="FOLDER", help="for the tables and figures; a rerun resumes"
    )
    parser.add_argument(
        "--vary",
        required=True,
        type=_varied,
        action=_Gather,
        metavar="NAME=VALUES",
        help="such as snr_db=0,10,20 or, as FIRST:STEP:LAST, snr_db=0:5:20; repeat it for a grid. "
        f"NAME is one of {', '.join(axes.AXES)}",
    )
    for kind, default in ("scheme", "ctfa,dash,linear-2,fixed"), ("method", "fast"):
        parser.add_argument(
            f"--{kind}s",
            f"--{kind}",
            type=_some_of(kind),
            action=_Gather,
            default=default.split(","),
            metavar="A,B",
            help=f"all, or some of {', '.join(_NAMES[kind])} ({default})",
        )
    flags.add_errors(parser, "channel errors: plan with these, and score on the true channel", "estimate")
    flags.add(parser, f"the scheme {axes.LOOP}, which plans while it measures; all leaves it out", flags.LOOP)
    parser.add_argument(
        "--qcqp", choices=CHOICES["qcqp"], default="native", help="back end of mm and bcd-mm (native)"
    )
    flags.add_settings(parser, skip=("scheme", "method"))
    flags.add_model(parser)
    flags.add_source(parser)
    flags.add_ray(parser)


def run(args: argparse.Namespace) -> int:
    options = flags.given(args, flags.SETTINGS, flags.ERRORS, flags.LOOP, ["precoder"])
    flags.check_source(args)
    own = flags.own_model(args)
    if args.input is None:
        options |= flags.draws(args) | flags.given(args, ["trust_units"])
        options["links"] = _LINKS if args.links is None else args.links
    else:
        options |= flags.read_options(args)

    from ...runtime.advice import doppler_spread, longest_stride, warn_if_coarse
    from ...study.curves import write_report
    from ...study.results import results
    from ...study.run import begin
    from ...study.sweep import Sweep

    sweep = Sweep(args.vary, args.schemes, args.methods, options, args.input, args.warm_start, own)
    with begin(sweep, expand_home(args.out)) as study:
        coarsest = max((stop.sample for stop in study.stops), key=longest_stride)
        fastest = max((stop.sample for stop in study.stops), key=lambda p: doppler_spread(p) * p.step)
        for sample in dict.fromkeys([coarsest, fastest]):
            warn_if_coarse(sample, args.schemes)
        if study.stops[0].line:
            say(study.stops[0].line)
        complete, found = finish([study], args), results(study)
        if found:
            say(write_report(found, study.folder.path))
            say(f"Tables and figures of {len(found)} of {len(study.stops)} points are in {args.out}")
    code = warn_of_faults(found)
    return code if complete else INTERRUPTED


def warn_of_faults(found: Sequence["Result"]) -> int:
    """Tell of links that are invalid or failed, and return the exit code."""
    invalid, failed = (
        max((getattr(result, name) for result in found), default=0) for name in ("invalid", "failed")
    )
    if invalid:
        tell(f"Invalid links are left out, up to {invalid:,} a point. `ctfa solve` names the causes.")
    if failed:
        tell(f"Links that failed, up to {failed:,} a point, count with their last good plan.")
    # Fixed antennas are solved only as the reference, so their constraints do not count.
    unmet = max(
        (n for result in found for curve, n in result.unmet.items() if curve.scheme != "fixed"), default=0
    )
    if unmet:
        tell(
            f"Links that break a constraint, up to {unmet:,} a point, count with their plan; see results.csv."
        )
    return SOME_LINKS_FAILED if invalid or failed or unmet else DONE


def finish(runs: Sequence["Run"], args: argparse.Namespace) -> bool:
    """Solve what the runs lack, under one progress bar. Returns False after Ctrl-C."""
    from ...runs.executor import Executor

    total, missing = sum(study.plans for study in runs), sum(study.missing() for study in runs)
    if missing < total:
        tell(f"Resuming: {total - missing:,} of {total:,} plans are in {args.out}.")
    try:
        with Executor(args.workers, args.ray_address) as executor, progress_bar(missing, "plan") as bar:

            def show(finished: int, doing: str) -> None:
                bar.set_postfix_str(doing, refresh=False)
                bar.update(finished)

            for study in runs:
                study.finish(executor, show)
    except KeyboardInterrupt:
        kept = total - sum(study.missing() for study in runs)
        tell(f"Interrupted. {kept:,} of {total:,} plans are in {args.out}. The same command makes the rest.")
        return False
    return True
