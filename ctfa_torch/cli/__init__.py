"""The `ctfa` command: arguments in, text out.

Each command is a module with `add_arguments(parser)` and `run(args) -> int`. Only the chosen one is
imported, and it imports torch inside `run`, so help and usage errors come at once.
"""

import argparse
import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NoReturn

from ..core.version import __version__
from ..model.errors import InputError
from . import config
from .console import BAD_INPUT, INTERRUPTED, tell

COMMANDS = {
    "solve": "plan antenna trajectories for a batch of links",
    "generate": "draw links from the paper's channel model",
    "convert": "turn any channel file into a problem file",
    "verify": "recompute a result's limits and throughput",
    "plot": "draw a link's trajectories and rate, or animate them",
    "export": "write a plan as CSV, or for a PVT, G-code or ROS controller",
    "survey": "choose where to measure a rig's channel",
    "estimate": "turn a rig's measurements into a problem file",
    "simulate": "plan while measuring, on channels that the planner cannot see",
    "train": "train a warm-start model",
    "sweep": "compare schemes while one setting varies",
    "reproduce": "reproduce the paper's figures and tables",
    "doctor": "say what will run here, check it and time it",
}


class _Help(argparse.HelpFormatter):
    """Keeps the usage line to what must be given. The other flags are listed below it."""

    def add_usage(self, usage: Any, actions: Any, groups: Any, prefix: Any = None) -> None:
        needed = [action for action in actions if action.required or not action.option_strings]
        needed.sort(key=lambda action: bool(action.option_strings))
        words = [" ".join([*a.option_strings[:1], str(a.metavar or a.dest.upper())]) for a in needed]
        words = [
            f"[{word}]" if action.nargs == "?" else word for word, action in zip(words, needed, strict=True)
        ]
        super().add_usage(" ".join(["%(prog)s", *words, "[flags]"]), actions, groups, prefix)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its first letters.
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.14, argparse takes the values -1e1 and -0.01,0 for unknown flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def command_parser(name: str) -> Parser:
    summary = COMMANDS[name]
    parser = Parser(
        prog=f"ctfa {name}", formatter_class=_Help, description=f"{summary[0].upper()}{summary[1:]}."
    )
    module = import_module(f"{__name__}.commands.{name}")
    module.add_arguments(parser)
    parser.set_defaults(run=module.run)
    return parser


def _choose_command(argv: Sequence[str]) -> str:
    parser = Parser(
        prog="ctfa",
        description="Plan the trajectories of antennas that move while they transmit.",
        epilog="`ctfa COMMAND --help` lists the flags of a command.",
    )
    parser.add_argument("--version", action="version", version=f"ctfa-torch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    if not argv:
        parser.exit(BAD_INPUT, parser.format_help())
    return parser.parse_args(argv[:1]).command


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    argv = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    tell_once = cache(tell)
    usual, warnings.showwarning = warnings.showwarning, lambda text, *_, **__: tell_once(f"warning: {text}")
    try:
        args = config.parse(command_parser(_choose_command(argv)), argv[1:])
        return args.run(args)
    except SystemExit as stop:  # argparse, after --help or --version
        if not isinstance(stop.code, int):
            raise
        return stop.code
    except InputError as error:
        tell(f"error: {error}")
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
    except MemoryError:
        tell("error: Out of memory. Use fewer links or steps, or solve into a folder: --out RESULTS/.")
    except KeyboardInterrupt:
        tell("Interrupted.")
        return INTERRUPTED
    finally:
        warnings.showwarning = usual
    return BAD_INPUT


def program(*command: str) -> NoReturn:
    """`main` as a whole process, with `command` before the process's own arguments."""
    if hasattr(sys.stdout, "reconfigure"):  # a terminal without λ or × must not stop a run
        sys.stdout.reconfigure(errors="replace")
    # Importing torch makes objects by the hundred thousand, and each pass of the collector visits them all.
    gc.set_threshold(400_000)
    code: list[int] = []
    atexit.register(_leave, code)  # registered first, so it runs after every library's own handler
    code.append(main([*command, *sys.argv[1:]]))
    sys.exit(code[0])


def _leave(code: list[int]) -> None:
    """End the process without taking torch's modules apart, which would add a fifth to a short run."""
    if code:
        for stream in sys.stdout, sys.stderr:
            with suppress(BrokenPipeError):
                stream.flush()
        os._exit(code[0])
