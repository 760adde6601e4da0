"""Exit codes, and what a command shows beside its output."""

import sys
from contextlib import suppress
from typing import Any

DONE, BROKEN_LIMIT, BAD_INPUT, SOME_LINKS_FAILED, INTERRUPTED = 0, 1, 2, 3, 130


def say(output: object) -> None:
    """Print at once. A reader that has left, as `| head` does, must not cost the run."""
    with suppress(BrokenPipeError):
        print(output, flush=True)


def tell(message: str) -> None:
    """Write a line to standard error."""
    with suppress(BrokenPipeError):
        print(message, file=sys.stderr)


def progress_bar(total: int | None, unit: str, **options: Any) -> Any:
    """A tqdm bar on standard error. In a log file it shows only for long work, and seldom."""
    from tqdm import tqdm

    pace = {"leave": False} if sys.stderr.isatty() else {"delay": 2, "mininterval": 10, "maxinterval": 60}
    return tqdm(total=total, unit=unit, miniters=0, smoothing=0, dynamic_ncols=True, **pace | options)
