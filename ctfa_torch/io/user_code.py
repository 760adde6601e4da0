"""Load `FILE.py:NAME`. Only a command line or a Python argument may name one. Free of torch."""

import re
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ..model.errors import InputError
from .home import expand_home

_MODULE = "_ctfa_user_file"


def names_code(value: object) -> bool:
    """Whether a value is meant as `FILE.py:NAME`, and is not the name of a built-in."""
    return isinstance(value, str) and bool(re.search(r":|\.py$", value))


def split(reference: str) -> tuple[Path, str]:
    file, _, name = reference.rpartition(":")  # a path may have colons of its own
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(
            f"{reference!r} names no function; give FILE.py:NAME, where the file defines the function or "
            "class NAME."
        )
    return expand_home(file).absolute(), name


class UserFiles:
    """Runs each file once, as `import` would, with its folder on the search path."""

    def __init__(self) -> None:
        self._modules: dict[Path, ModuleType] = {}
        self.sources: dict[Path, bytes] = {}

    def load(self, reference: str) -> Any:
        path, name = split(reference)
        if path not in self._modules:
            try:
                self.sources[path] = path.read_bytes()
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise InputError(f"Cannot read {path}: {cause}. Give the path of a Python file.") from None
            with located_errors([path]):
                self._modules[path] = _run(path, self.sources[path])
        defined = vars(self._modules[path])
        if name not in defined:
            own = [key for key, value in defined.items() if getattr(value, "__module__", "") == _MODULE]
            raise InputError(f"{path} has no {name}; it defines {', '.join(own[:12]) or 'no function'}.")
        return defined[name]


def _run(path: Path, source: bytes) -> ModuleType:
    try:
        code = compile(source, str(path), "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {cause}.") from None
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    # Dataclasses look their module up. Once it is gone again, its functions reach workers by value.
    sys.modules[_MODULE] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(code, vars(module))
    finally:
        sys.modules.pop(_MODULE, None)
        sys.path.remove(str(path.parent))
    return module


@contextmanager
def located_errors(files: Iterable[Path]) -> Iterator[None]:
    """Turn an error that passes through one of these files into an `InputError` that names the line."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        names = set(map(str, files))
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in names]
        if not frames:
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        cause = " ".join(str(error).split()).rstrip(".")[:500]
        raise InputError(f"{frames[-1].filename}, line {frames[-1].lineno}: {kind}{cause}.") from error
