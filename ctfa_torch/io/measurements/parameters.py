"""Which of a network analyser's S-parameters is the channel."""

import re
from collections.abc import Collection

from ...model.errors import InputError

FORWARD, REVERSE = "S21", "S12"
NAME = re.compile("[Ss][1-9][1-9]")


def checked(parameter: str | None) -> str | None:
    """The user's choice, in capitals."""
    if parameter is not None and not NAME.fullmatch(str(parameter)):
        raise InputError(f"parameter is {parameter!r}; give an S-parameter such as S21.")
    return parameter and parameter.upper()


def choose(place: str, present: Collection[str], asked: str | None) -> str:
    """Of those that a table has. Unless one is `asked` for, it is S21, S12 or the only transmission."""
    transmissions = [name for name in present if name[1] != name[2]]
    wanted = [asked] if asked else [FORWARD, REVERSE, *(transmissions if len(transmissions) == 1 else ())]
    chosen = next((name for name in wanted if name in present), None)
    if chosen is None:
        raise InputError(
            f"{place}: the table has {', '.join(sorted(present))}, but no {asked or FORWARD}. "
            "Name the transmission with --parameter, or its columns with --map."
        )
    return chosen
