"""Groups of flags that commands share. A flag that is not given is `None`, and overrides nothing."""

import argparse
import math
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.settings import CHOICES, Settings
from ..io.atomic import check_writable
from ..io.options import ReadOptions
from ..io.user_code import names_code
from ..model.antennas import parse_pattern
from ..model.errors import InputError
from ..model.keys import KEYS, B, Key, Kind
from . import config
from .console import say

if TYPE_CHECKING:
    from ..core.problem import Problem
    from ..runtime.own_model import OwnModel

DEFAULT_LINKS = 16

Table = dict[str, dict[str, Any]]  # a flag's name, and its keywords for `add_argument`


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def points(text: str) -> list[list[float]]:
    """Pairs of numbers, typed as `x,y;x,y`."""
    try:
        return [[number(x), number(y)] for x, y in (pair.split(",") for pair in text.split(";"))]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of pairs; give one x,y for each antenna, as in '0.05,0.06;0.07,0.06'"
        ) from None


def numbers(text: str) -> list[float]:
    """One number, or several typed as `x,y`."""
    try:
        return [number(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number, or several as in 0.04,0.01") from None


def spelled(name: str) -> str:
    """The flag of a keyword: `--snr-db` for `snr_db`."""
    return "--" + name.replace("_", "-")


def _flag(kind: Any, metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction, "help": text}
    return {"type": kind, "metavar": metavar, "help": text, **more}


def _choice(name: str, text: str) -> dict[str, Any]:
    return {"choices": CHOICES[name], "help": text}


def _key_flag(key: Key) -> dict[str, Any]:
    unit = key.unit.replace("²", "^2").upper() or "X"
    typed: dict[Kind, tuple[Any, str]] = {
        Kind.NUMBER: (number, unit),
        Kind.COUNT: (int, "N"),
        Kind.PAIR: (numbers, "X,Y"),
        Kind.NUMBER_OR_PAIR: (numbers, f"{unit}|X,Y"),
        Kind.TEXT: (str, "NAME"),
        Kind.TEXT_OR_TABLE: (str, "NAME|FILE"),
        Kind.REALS: (number, unit) if key.axes == (B,) else (numbers, f"{unit},{unit},..."),
        Kind.POINTS: (points, "X,Y;..."),
    }
    choices = f": {', '.join(key.choices)}" if key.choices else ""
    default = spelled(key.instead_of) if key.instead_of else key.default_text
    text = f"{key.meaning}{choices} ({default})"
    return _flag(*typed[key.kind], text.replace("²", "^2").replace("%", "%%"))


def _has_flag(key: Key) -> bool:
    """Paths and names come from a file. `--users` belongs to the source, which draws or groups them."""
    return not key.of_paths and key.kind is not Kind.LABELS and key.name != "users"


PROBLEM: Table = {
    "tx": _flag(int, "N", "transmit antennas, in a centred half-wavelength array (2)"),
    "rx": _flag(int, "N", "receive antennas, likewise (2)"),
    **{name: _key_flag(key) for name, key in KEYS.items() if _has_flag(key)},
}
GENERATOR: Table = {
    "links": _flag(int, "B", f"links to draw ({DEFAULT_LINKS}), or the first links of a file"),
    "paths": _flag(int, "L", "paths of each link (5)"),
    "k_factor": _flag(number, "K", "Rician factor, as a ratio (0)"),
    "users": _flag(int, "K", "receivers of each link; of a file, every K links in a row become one"),
    "distance": _flag(numbers, "NEAR,FAR", "near field: the range of distances to the scatterers, in m"),
    "line_of_sight": _flag(bool, None, "the first path is direct, over such a distance"),
    "max_doppler": _flag(number, "HZ", "motion: the largest Doppler shift"),
    "delay_spread": _flag(number, "S", "RMS spread of the delays in s, which matter with --bandwidth"),
}
SETTINGS: Table = {
    "method": _choice("method", "the optimiser (fast)"),
    "scheme": _choice("scheme", "ctfa moves both panels freely; the others are baselines (ctfa)"),
    "qcqp": _choice("qcqp", "back end of the convex step of mm and bcd-mm (cvxpylayers)"),
    "qcqp_solver": _choice("qcqp_solver", "the solver behind cvxpylayers (clarabel)"),
    "max_iterations": _flag(int, "K", "outer iterations at most; 0 returns the start, made feasible"),
    "inner_iterations": _flag(int, "K", "steps inside each outer iteration"),
    "tolerance": _flag(number, "EPS", "a link stops when throughput rises by less than this share; 0: never"),
    "starts": _flag(int, "S", "unlearned starts that the search tries for each link"),
    "end_at_rest": _flag(bool, None, "stop every antenna by the last sample"),
    "precision": _choice("precision", "of the search and the result (single; double for mm and bcd-mm)"),
    "device": _flag(str, "DEVICE", "auto, cpu, cuda or cuda:N (auto)"),
    "engine": _choice("engine", "run the hot loops as tensor operations or as compiled CPU code (auto)"),
    "seed": _flag(int, "S", "of drawn links and random starts (0)"),
}
_CODE = "FILE.py:NAME"
MODEL: Table = {
    "objective": _flag(
        str, f"NAME|{_CODE}", f"{', '.join(KEYS['objective'].choices)}, or a function of yours (rate)"
    ),
    "channel": _flag(str, _CODE, "a function of yours that gives H (the problem's paths)"),
    "constraint": _flag(
        str, _CODE, "a function of yours that every sample must keep; repeatable", action="append"
    ),
}
ERRORS: Table = {
    "angle_error": _flag(float, "DEG", "standard deviation of each estimated angle, in degrees (0)"),
    "gain_error": _flag(float, "SHARE", "RMS error of each estimated complex gain, as a share of it (0)"),
    "doppler_error": _flag(float, "HZ", "standard deviation of a Doppler shift that the plan lacks (0)"),
}
LOOP: Table = {
    "period": _flag(int, "STEPS", "steps in one move, after which the loop plans again (10)"),
    "pilot_snr_db": _flag(number, "DB", "the channel's mean power over the noise of a pilot's entry (20)"),
    "blind": _flag(bool, None, "the loop starts with no estimate at all"),
    "common_phase": _flag(bool, None, "each pilot has an unknown phase, common to its antennas"),
}
FOLDER: Table = {
    "shard_size": _flag(int, "B", "links in each file of the folder"),
    "summary_only": {"action": "store_true", "help": "keep each link's throughput and status, and few plans"},
}
RAY: Table = {
    "workers": _flag(int, "N", "start N workers on this machine, each on one core or GPU"),
    "ray_address": _flag(str, "HOST:PORT", "join a running Ray cluster"),
}
READER: Table = {field.name: dict(field.metadata) for field in fields(ReadOptions)}
# The reader flags that suit drawn links too.
FOR_ANY_LINKS = {"seed", "frequency", "trust_units"} | (GENERATOR.keys() & READER.keys())


def add_source(parser: argparse.ArgumentParser, *, read: bool = True, drawn: bool = True) -> None:
    """The flags of links that are `read` from a file or `drawn`. With both, INPUT decides."""
    if read and drawn:
        text = "a channel file in any format; without one, links are drawn"
        parser.add_argument("input", nargs="?", metavar="INPUT", help=text)
    config.add_flag(parser)
    add(parser, "antennas and limits (each overrides the file)", PROBLEM)
    if drawn:
        add(parser, "links drawn from the paper's channel model", GENERATOR)
    add(parser, "channels", READER, skip=() if read else READER.keys() - FOR_ANY_LINKS)


def check_source(args: argparse.Namespace) -> None:
    """Refuse the flags for drawn links beside an INPUT, and those for files without one."""
    if args.input is None:
        refuse(args, READER.keys() - FOR_ANY_LINKS, "is for channel files, and there is no INPUT")
    else:
        refuse(args, GENERATOR.keys() - READER, f"is for drawn links, not for {args.input}")


def add_settings(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """`skip` names the flags that a command defines in its own way."""
    text = "auto, none, learned, or the path of a model or a result (auto)"
    parser.add_argument("--warm-start", default="auto", metavar="START", help=text)
    add(parser, "solver", SETTINGS, skip)


def add_model(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """Before `add_source`, whose `--objective` takes only a name."""
    add(parser, "model (a Python file runs only if the command line names it)", MODEL, skip)


def own_model(args: argparse.Namespace, as_key: bool = True) -> "OwnModel":
    """Load the files that the flags name. `as_key` leaves a built-in objective to the problem's flags."""
    from ..runtime.own_model import OwnModel

    objective = None
    if names_code(args.objective) or not as_key:
        objective, args.objective = args.objective, None
    return OwnModel.of(objective, args.channel, getattr(args, "constraint", None))


def add_errors(parser: argparse.ArgumentParser, title: str, precoder: str, more: Table | None = None) -> None:
    """`precoder` is the command's default."""
    text = f"what is sent comes from the estimate, or from fresh pilots ({precoder})"
    add(parser, title, ERRORS | {"precoder": {"choices": ("estimate", "fresh"), "help": text}} | (more or {}))


def add_ray(parser: argparse.ArgumentParser) -> None:
    add(parser, "Ray (pip install ray)", RAY)


def add(parser: argparse.ArgumentParser, title: str, table: Table, skip: Collection[str] = ()) -> None:
    group = parser.add_argument_group(title)
    for name, options in table.items():
        # --links, --seed and a few more belong to two groups each.
        if name not in skip and spelled(name) not in parser._option_string_actions:
            group.add_argument(spelled(name), default=None, **options)


def given(args: argparse.Namespace, *tables: Collection[str]) -> dict[str, Any]:
    """The flags of these tables that were given, as keywords."""
    values = {name: getattr(args, name, None) for table in tables for name in table}
    return {name: value for name, value in values.items() if value is not None}


def settings(args: argparse.Namespace) -> Settings:
    return Settings(**given(args, SETTINGS))


def refuse(args: argparse.Namespace, names: Collection[str], reason: str) -> None:
    """Stop if one of these flags was given, where it would do nothing."""
    for name in given(args, names):
        raise InputError(f"{spelled(name)} {reason}.")


def check_out(path: str, source: str | None = None) -> None:
    """Refuse a name for a problem or result file that promises another format, or cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix[1:2].isalpha() and suffix not in (".npz", ".mat"):
        raise InputError(f"--out is {path}; end it in .npz or .mat. `ctfa export` turns a result into CSV.")
    check_writable(path, [source])


def problem_options(args: argparse.Namespace) -> dict[str, Any]:
    """The antennas and limits that were given, as keywords for `generate` or `load`."""
    options = given(args, PROBLEM)
    for side in "tx", "rx":
        if _names_file(options.get(name := f"pattern_{side}", "")):
            from ..io.pattern import load_pattern

            options[name] = load_pattern(options[name], encoding=getattr(args, "encoding", None))
        if side in options and (start := options.get(f"start_{side}")) and options.pop(side) != len(start):
            raise InputError(
                f"--{side} is {getattr(args, side)}, but --start-{side} has {len(start)} positions; drop one."
            )
    return options


def _names_file(pattern: str) -> bool:
    return parse_pattern(pattern) is None and (Path(pattern).suffix[1:].isalpha() or Path(pattern).is_file())


def draws(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `generate`, with their units checked as a file's values are."""
    from ..io.tables.units import check_lengths
    from ..io.tracers.carrier import LIGHT_SPEED

    options, reader = problem_options(args), ReadOptions(**given(args, FOR_ANY_LINKS))
    if reader.frequency is not None:
        refuse(args, ["wavelength"], "and --frequency each set the other; keep one")
        options["wavelength"] = LIGHT_SPEED / reader.frequency
    options = {"links": DEFAULT_LINKS} | given(args, GENERATOR, ["seed"]) | options
    if not reader.trust_units:
        check_lengths(options)
    return options


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `load`."""
    return given(args, READER) | problem_options(args)


def read_problem(path: str, args: argparse.Namespace) -> "Problem":
    """Read a channel file as the flags say, and print what was read."""
    from ..io.read import read

    problem, description = read(path, **read_options(args))
    say(description)
    return problem
