"""`--config FILE.toml`: a command's flags, kept in a file."""

import argparse
from collections.abc import Sequence
from typing import Any

from ..errors import InputError

_DEST = "flags_file"


def add_flag(parser: Any) -> None:
    parser.add_argument(
        "--config",
        dest=_DEST,
        metavar="FILE.toml",
        help="read flags from a file, such as `snr_db = 20`; flags on the command line win",
    )


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, with the values in its `--config` file as the defaults."""
    actions = {action.dest: action for action in parser._actions if action.dest != "help"}
    if actions.pop(_DEST, None):
        finder = type(parser)(prog=parser.prog, add_help=False)
        add_flag(finder)
        path = getattr(finder.parse_known_args(argv)[0], _DEST)
        if path is not None:
            from ..io.config import read_config

            for key, value in read_config(path, sorted(actions)).items():
                action = actions[key]
                action.default, action.required = _value(action, value, f"{path}: {key}"), False
    return parser.parse_args(argv)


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
    try:
        result = action.type(_text(value)) if callable(action.type) else _text(value)
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{where}: {error}.") from None
    except ValueError:
        wanted = {int: "a whole number", float: "a number"}.get(action.type, "what the flag takes")  # type: ignore[arg-type]
        raise InputError(f"{where} is {value!r}; give {wanted}.") from None
    if action.choices is not None and result not in action.choices:
        raise InputError(f"{where} is {value!r}; choose one of {', '.join(map(str, action.choices))}.")
    return result


def _text(value: Any) -> str:
    """A value as it would be typed: `1,2` for a list, and `1,2;3,4` for a list of lists."""
    if not isinstance(value, list):
        return str(value)
    return (";" if any(isinstance(item, list) for item in value) else ",").join(map(_text, value))
