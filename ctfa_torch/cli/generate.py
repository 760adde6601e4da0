"""`ctfa generate`."""

import argparse

from . import config, flags
from .console import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="PROBLEM.npz", help="the file to write, .npz or .mat")
    config.add_flag(parser)
    flags.add_generator(parser)
    flags.add_problem(parser)
    flags.add_reader(parser, skip=flags.READER.keys() - flags.FOR_ANY_LINKS)


def run(args: argparse.Namespace) -> int:
    from ..io.atomic import check_writable
    from ..io.files import save
    from ..rician import generate

    check_writable(args.out)
    problem = generate(**flags.draws(args))
    save(problem, args.out)
    print(f"Wrote {args.out}: {problem}")
    return DONE
