"""`ctfa plot`."""

import argparse
from functools import partial

from .. import flags, results
from ..console import DONE, progress_bar, say, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    results.add_argument(parser)
    parser.add_argument(
        "--out", required=True, metavar="FIGURE.png", help=".png, .pdf or .svg; .gif for an animation"
    )
    parser.add_argument("--link", type=int, metavar="I", help="counted from 0 (the first that has a plan)")
    parser.add_argument(
        "--landscape",
        action=argparse.BooleanOptionalAction,
        help="shade each panel by the rate that an antenna would give there (on, unless that takes long)",
    )
    flags.add_model(parser, skip=["constraint"])


def run(args: argparse.Namespace) -> int:
    from ...core.stored_model import asked_for
    from ...io.atomic import check_writable
    from ...report import figures, style

    suffix = style.check_format(args.out, (*style.FORMATS, ".gif"))
    check_writable(args.out, [args.result])
    number, link = results.link(results.with_plans(args.result), args.link)
    own = flags.own_model(args, as_key=False)
    stored = own.stored(link.problem, link)
    with own.located_errors():
        if suffix == ".gif":
            track = partial(progress_bar, None, "frame")
            figures.save_animation(
                link, args.out, number, args.landscape, lambda times: track(iterable=times), stored
            )
        else:
            style.save_figure(figures.overview(link, number, args.landscape, stored), args.out)
    say(f"Wrote {args.out}: link {number}")
    if not stored.can_score and args.landscape is None:
        tell(f"The panels are not shaded. For that, give {asked_for(stored.missing_to_score)}.")
    return DONE
