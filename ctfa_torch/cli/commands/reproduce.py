"""`ctfa reproduce`."""

import argparse
from contextlib import ExitStack

from ...io.home import expand_home
from ...model.errors import InputError
from .. import config, flags
from ..console import INTERRUPTED, say
from .sweep import finish, warn_of_faults

_SETTINGS = ("seed", "device", "engine")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="for the tables and figures; a rerun resumes (reproduction / reproduction-quick)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer links and iterations, as after the slashes"
    )
    parser.add_argument(
        "--links", type=int, metavar="B", help="for our method and the baselines (1000 / 200)"
    )
    parser.add_argument(
        "--paper-links",
        type=int,
        metavar="B",
        help="the first of those, for the paper's algorithm (48, and 16 in Table II / 8)",
    )
    parser.add_argument(
        "--paper-iterations",
        type=int,
        metavar="K",
        help="of the paper's algorithm at most (its default, and 50 in Table II / 15 and 5)",
    )
    config.add_flag(parser)
    flags.add_settings(parser, skip=flags.SETTINGS.keys() - _SETTINGS)
    flags.add_ray(parser)


def run(args: argparse.Namespace) -> int:
    from ...io.atomic import check_writable
    from ...study.paper import setup as paper
    from ...study.paper.report import write_report
    from ...study.results import results
    from ...study.run import begin

    scale = (paper.QUICK if args.quick else paper.FULL).but(
        args.links, args.paper_links, args.paper_iterations
    )
    if not 1 <= scale.paper_links <= scale.links:
        raise InputError(
            f"--links is {scale.links} and --paper-links is {scale.paper_links}; give at least 1 of each, "
            "and no more for the paper's algorithm than for ours."
        )
    args.out = args.out or ("reproduction-quick" if args.quick else "reproduction")
    folder = expand_home(args.out)
    sweeps = paper.sweeps(scale, args.warm_start, flags.given(args, _SETTINGS))
    check_writable(folder / "results.csv")
    taken = [path for name in ("results.csv", "tables.*", "figure-[23].*") for path in folder.glob(name)]
    if taken and not (folder / "sweeps").is_dir():
        raise InputError(f"{taken[0]} is from something else, and would be replaced. Give another folder.")
    with ExitStack() as stack:
        runs = {
            name: stack.enter_context(begin(sweep, folder / "sweeps" / name))
            for name, sweep in sweeps.items()
        }
        if not finish(list(runs.values()), args):
            return INTERRUPTED
        say(write_report(runs, folder))
        say(f"Tables and figures are in {args.out}")
        return warn_of_faults([result for study in runs.values() for result in results(study)])
