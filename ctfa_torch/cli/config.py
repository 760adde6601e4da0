"""`--config FILE.toml`: a command's flags, kept in a file."""

import argparse
import difflib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io.user_code import names_code
from ..model.errors import InputError


def add_flag(parser: Any) -> None:
    parser.add_argument(
        "--config",
        metavar="FILE.toml",
        help="read flags from a file, such as `snr_db = 20`; flags on the command line win",
    )


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, with the values in its `--config` file as the defaults."""
    actions = {key: action for action in parser._actions for key in _keys(action) if key != "help"}
    if actions.pop("config", None):
        finder = type(parser)(prog=parser.prog, add_help=False)
        add_flag(finder)
        path = finder.parse_known_args(argv)[0].config
        if path is not None:
            from ..io.formats.config import read_config

            for key, value in read_config(path, sorted(actions)).items():
                action = actions[key]
                if key in ("channel", "constraint") or (key == "objective" and names_code(_text(value))):
                    raise InputError(
                        f"{path}: {key} is {value!r:.80}, but a file may not name code to run. "
                        f"Give --{key} on the command line."
                    )
                action.default, action.required = _value(action, value, f"{path}: {key}"), False
    args, unknown = parser.parse_known_intermixed_args(argv)
    if unknown:
        close = difflib.get_close_matches(unknown[0].partition("=")[0], parser._option_string_actions, 1)
        parser.error(f"unrecognised {unknown[0]}" + (f"; the closest flag is {close[0]}" if close else ""))
    return args


def _keys(action: argparse.Action) -> list[str]:
    names = [name[2:] for name in action.option_strings if name.startswith("--") and name[:5] != "--no-"]
    return [name.replace("-", "_") for name in names] or [action.dest]


def _value(action: argparse.Action, value: Any, where: str) -> Any:
    """A TOML value, held to the same checks as the flag's text."""
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise InputError(f"{where} is {value!r}; give true or false.")
        return value
    if action.nargs in ("+", "*") or isinstance(action.nargs, int):
        return [_one(action, item, where) for item in (value if isinstance(value, list) else [value])]
    return _one(action, value, where)


def _one(action: argparse.Action, value: Any, where: str) -> Any:
    if action.type in (None, str, Path) and isinstance(value, bool | dict):
        raise InputError(f"{where} is {value!r}; give text in quotes.")
    try:
        result = action.type(_text(value)) if callable(action.type) else _text(value)
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{where}: {error}.") from None
    except ValueError:
        wanted = "a whole number" if action.type is int else "a number"
        raise InputError(f"{where} is {value!r}; give {wanted}.") from None
    if action.choices is not None and result not in action.choices:
        raise InputError(f"{where} is {value!r}; choose one of {', '.join(map(str, action.choices))}.")
    return result


def _text(value: Any) -> str:
    """A value as it would be typed: `1,2` for a list, `1,2;3,4` for lists, `a=1,2;b=3` for a table."""
    if isinstance(value, dict):
        return ";".join(f"{key}={_text(item)}" for key, item in value.items())
    if not isinstance(value, list):
        return str(value)
    return (";" if any(isinstance(item, list) for item in value) else ",").join(map(_text, value))
