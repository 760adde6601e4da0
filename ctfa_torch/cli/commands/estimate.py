"""`ctfa estimate`."""

import argparse

from .. import config, flags
from ..console import DONE, SOME_LINKS_FAILED, progress_bar, say

_FIT: flags.Table = {
    "max_paths": {
        "type": int,
        "metavar": "L",
        "help": "distinct paths of a link; the data decide how many within that (32)",
    },
    "max_diffuse": {
        "type": int,
        "metavar": "W",
        "help": "further paths, which hold the diffuse field (96, or 0 if --max-paths is lowered)",
    },
    "users": {"type": int, "metavar": "K", "help": "every K measured links in a row are the users of one"},
    "seed": {"type": int, "metavar": "S", "help": "of the choice of points to hold out (0)"},
    "device": flags.SETTINGS["device"],
}
_SOURCE: flags.Table = {
    "parameter": {"metavar": "Sij", "help": "the S-parameter to take from the files or the table (S21)"},
    "map": flags.READER["map"] | {"help": "the file's column or variable NAME is our KEY; repeatable"},
    **{name: flags.READER[name] for name in ("frequency", "encoding", "trust_units")},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("measured", metavar="MEASURED", help="a filled-in table, or arrays in .npz or .mat")
    parser.add_argument("--out", required=True, metavar="PROBLEM.npz", help="the file to write, .npz or .mat")
    config.add_flag(parser)
    flags.add(parser, "the fit", _FIT)
    flags.add(parser, "the measurements", _SOURCE)
    flags.add(parser, "antennas and limits (each overrides the file)", flags.PROBLEM)


def run(args: argparse.Namespace) -> int:
    from ...api.estimate import estimate
    from ...io.store.files import save

    flags.check_out(args.out, args.measured)
    options = flags.given(args, _FIT, _SOURCE) | flags.problem_options(args)
    with progress_bar(None, "link") as bar:

        def show(finished: int, total: int) -> None:
            bar.total = total
            bar.update(finished - bar.n)

        found = estimate(args.measured, progress=show, **options)
    save(found.problem, args.out)
    say(found)
    say(f"Wrote {args.out}: {found.problem}")
    return DONE if found.paths.all() else SOME_LINKS_FAILED
