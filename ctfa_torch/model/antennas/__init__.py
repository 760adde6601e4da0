"""Real antennas: their element patterns, and the gimbals that turn them. This file is free of torch."""

import math

# The function in patterns.py of each named pattern. A capital after the colon stands for a number.
PATTERNS = {"isotropic": "isotropic", "cosine:Q": "cosine", "3gpp": "tr38901"}
MOST_PARAMETER = 1000


def parse_pattern(text: str) -> tuple[str, tuple[float, ...]] | None:
    """The function that a text such as `cosine:2` names, and its numbers. `None` if it names none."""
    name, *given = text.split(":")
    try:
        numbers = tuple(map(float, given))
    except ValueError:
        numbers = (math.nan,)
    for listed, function in PATTERNS.items():
        if listed.split(":")[0] == name and listed.count(":") == len(numbers):
            return (function, numbers) if all(0 <= each <= MOST_PARAMETER for each in numbers) else None
    return None
