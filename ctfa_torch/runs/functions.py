"""The caller's functions in a long run: how a rerun knows them, and how they reach a worker."""

import dis
import inspect
import pickle
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch

from ..core.problem import Problem
from ..model.arguments import name_of
from ..model.errors import InputError
from ..model.extra_panel import ExtraPanel
from ..runtime.own_model import OwnModel
from .sources import digest

_INSTALLED = Path(__file__).parents[1], *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib"))
_CHANGERS = {"append", "extend", "insert", "pop", "clear", "update", "setdefault"}  # of lists and dicts


def describe(own: OwnModel) -> dict[str, Any]:
    """Plain JSON values that differ whenever the model does: names, and digests of source and constants."""
    found: dict[str, Any] = {}
    if own.listed is not None:
        found["objective"] = None if own.listed == "rate" else own.listed  # as the problem's key is recorded
    for role, function in own.functions.items():
        found[f"own {role}"] = name_of(function)
        found[f"the source of the {role}"] = digest(_contents(function, {}))
    if own.sources:
        found["the Python file"] = digest(sorted(own.sources.values()))
    return found


def _contents(value: Any, seen: dict[int, Any]) -> Iterator[bytes]:
    """What a value is made of, the same in every process."""
    if value is None or isinstance(value, Number | str | bytes | torch.dtype | Path):
        yield repr(value).encode()
    elif isinstance(value, torch.Tensor):
        wide = torch.complex128 if value.is_complex() else torch.float64  # NumPy lacks some of torch's types
        yield from _contents(value.detach().cpu().to_dense().to(wide).numpy(force=True), seen)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + (b"" if value.dtype.hasobject else value.tobytes())
    elif id(value) not in seen:
        seen[id(value)] = value  # held, so that no other takes its id
        for part in _parts(value):
            yield from _contents(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(repr(each) for each in value if isinstance(each, Number | str))
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords, vars(value)]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, FunctionType):
        if not _is_users(value.__code__.co_filename):
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), *_captured(value)]
    if isinstance(value, CodeType):  # unlike its text, it is there for a lambda or a notebook's function
        return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    if inspect.ismodule(value):
        file = getattr(value, "__file__", None)
        return [Path(file).read_bytes() if file and _is_users(file) else value.__name__]
    if inspect.isclass(value):
        if value.__module__ == "builtins" or _is_installed(value.__module__):
            return [value.__qualname__]
        own = {name: each for name, each in vars(value).items() if name == "__call__" or name[:2] != "__"}
        return [value.__qualname__, own, *value.__bases__]
    state = getattr(value, "__dict__", {})
    if isinstance(value, torch.nn.Module):  # its hooks and flags differ from one torch to the next
        plain = {name: each for name, each in state.items() if not name.startswith("_")}
        return [type(value), plain, [*value.parameters(False), *value.buffers(False), *value.children()]]
    holds_values = isinstance(value, Problem | ExtraPanel | Namespace | SimpleNamespace)
    return [type(value), state if holds_values or not _is_installed(type(value).__module__) else None]


def _captured(function: FunctionType) -> list[Any]:
    """The values that it takes from outside, less any list or dict that may be its log or its cache."""
    codes = list(_with_inner(function.__code__))
    names = [name for code in codes for name in code.co_names]
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            found.append(cell.cell_contents)
    stores = any(step.opname == "STORE_SUBSCR" for code in codes for step in dis.get_instructions(code))
    if stores or _CHANGERS.intersection(names):
        return [value for value in found if not isinstance(value, list | dict)]
    return found


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _is_users(file: str) -> bool:
    path = Path(file)
    return not (
        {"site-packages", "dist-packages"} & {*path.parts} or any(map(path.is_relative_to, _INSTALLED))
    )


def _is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return file is not None and not _is_users(file)


class Packed:
    """An `OwnModel` that unpickles on a worker which has none of the caller's files."""

    def __init__(self, own: OwnModel, cloudpickle: ModuleType) -> None:
        modules = [
            module
            for name, module in list(sys.modules.items())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
            and file.endswith(".py")
            and Path(file).is_absolute()
            and module.__name__ == name
            and _is_users(file)
            and name not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            self.pickled = cloudpickle.dumps(own)
        except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"Your functions cannot be sent to Ray's workers: {error}. Let them use only numbers, "
                "tensors and other functions, or solve without workers."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.pickled,)


@lru_cache(maxsize=1)  # so that a worker meets the same functions in each of its tasks
def _unpacked(pickled: bytes) -> OwnModel:
    return pickle.loads(pickled)
