"""Save problems and solutions, and load solutions. docs/files.md has the layout."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core import problem as problems
from ...core.model_info import SENT, USUAL, ModelInfo
from ...core.problem import Problem
from ...core.settings import Settings
from ...core.solution import OF_MOTION_COST, OF_USERS, Solution, as_fields, shapes, tensors
from ...core.system_model import SystemModel
from ...model.errors import InputError
from ...model.keys import STARTS, lowest_format
from ..atomic import PathLike, atomic_path
from ..formats.arrays import as_list, fetch, open_arrays, squeezed
from ..formats.mat5 import write_mat5
from ..formats.npz import write_npz
from ..formats.stored import Stored
from ..home import expand_home
from ..limits import MAX_UNPACKED_BYTES, damaged
from ..options import ReadOptions
from .problem_file import MODEL, MODEL_FORMAT, RESULT_KEYS, check_version, has_model, read_problem

# A diagonal Σ is written in full, which every tool can read, until that takes this many bytes.
_MOST_FULL_BYTES = 2**30
_DEFLATE_FROM_PATHS = 12  # below this, the zeros of a diagonal Σ are quicker to write than to compress


def save(item: Problem | Solution, path: PathLike) -> None:
    """Write a problem or a solution, whole or not at all. A path that ends in .mat gives MATLAB v5."""
    if not isinstance(item, Problem | Solution):
        raise InputError(f"Cannot save a {type(item).__name__}; give a Problem or a Solution, then the path.")
    problem = item if isinstance(item, Problem) else item.problem
    arrays = to_arrays(item)
    response = problem.path_response
    sparse = response.ndim == problem.theta_t.ndim and response.shape[-1] >= _DEFLATE_FROM_PATHS
    with atomic_path(path) as temporary:
        if Path(path).suffix.lower() == ".mat":
            write_mat5(temporary, arrays, compress=sparse)
        else:
            write_npz(temporary, arrays, deflate=["path_response"] if sparse else [])


def to_arrays(item: Problem | Solution, most_full_bytes: int | None = None) -> dict[str, np.ndarray]:
    """The arrays that `save` writes. `most_full_bytes` replaces the usual limit on a diagonal Σ in full."""
    if not len(item):
        kind = type(item).__name__.lower()
        raise InputError(
            f"The {kind} has no links, and a file needs at least one; choose some links to save."
        )
    if isinstance(item, Problem):
        return _problem_arrays(item, most_full_bytes)
    arrays = _problem_arrays(item.problem, most_full_bytes) | _result_arrays(item)
    if item.model != USUAL:  # an earlier release must not take it for a result of the usual rate
        arrays[MODEL] = np.array(item.model.to_json())
        arrays["format_version"] = np.array(max(MODEL_FORMAT, int(arrays["format_version"])))
    return arrays


def _problem_arrays(problem: Problem, most_full_bytes: int | None) -> dict[str, np.ndarray]:
    values = problems.arrays(problem) | problems.shared(problem)
    arrays = {"format_version": np.array(lowest_format(values))}  # so that earlier releases may open it
    arrays |= {
        name: _numpy(value) if isinstance(value, Tensor) else np.array(value)
        for name, value in values.items()
    }
    for name in arrays.keys() & {"snr_db", "motion_cost", *STARTS}:
        first = arrays[name][(0,) * max(1, arrays[name].ndim - 2)]
        if (arrays[name] == first).all():
            arrays[name] = first
    for name in STARTS[2:]:
        if not arrays[name].any():
            del arrays[name]
    if problem.path_response.ndim == problem.theta_t.ndim:
        gains = arrays.pop("path_response")
        paths = gains.shape[-1]
        if gains.nbytes * paths > (most_full_bytes or _MOST_FULL_BYTES):
            arrays["path_gains"] = gains
        else:
            arrays["path_response"] = np.zeros((*gains.shape, paths), complex)
            arrays["path_response"].reshape(*gains.shape[:-1], -1)[..., :: paths + 1] = gains
    if problem.names is not None:
        arrays["names"] = np.array(problem.names, str)
    return arrays


def _result_arrays(solution: Solution) -> dict[str, np.ndarray]:
    arrays = {name: _numpy(value) for name, value in tensors(solution).items()}
    arrays |= {
        name: np.array(getattr(solution, name)) for name in ("status", "warm_start", "seconds", "version")
    }
    if solution.problem.motion_cost is not None:
        arrays |= {name: _numpy(getattr(solution, name)) for name in OF_MOTION_COST}
    settings = json.dumps(asdict(solution.settings), default=float)
    return arrays | {"settings": np.array(settings), "seed": np.array(solution.settings.seed)}


def _numpy(value: Tensor) -> np.ndarray:
    return value.numpy(force=True)


def to_problem(values: Mapping[str, Any]) -> Problem:
    """A `Problem` that shares the memory of the arrays that a reader has just made."""
    shared = {
        name: torch.from_numpy(value)
        for name, value in values.items()
        if isinstance(value, np.ndarray) and value.dtype in (float, complex) and value.flags.carray
    }
    arguments: dict[str, Any] = {**values, **shared}
    return Problem(**arguments)


def read_solution(path: Path) -> Solution:
    """The solution in a result file."""
    with open_arrays(path) as stored:
        if "position_tx" not in stored:
            raise InputError(f"{path} holds no plan; give a result file, as `ctfa solve` writes.")
        problem = to_problem(read_problem(path, stored, ReadOptions(trust_units=True)).values)
        model = _model(path, stored, problem)
        arrays = _result(path, stored, problem, model)
    needed = [*shapes(problem, model), "iterations", "history"]
    if "user_rate" in needed and "user_rate" not in arrays and model != USUAL:
        needed.remove("user_rate")
    if missing := [name for name in (*needed, "status", "settings") if name not in arrays]:
        raise InputError(f"{path} lacks {', '.join(missing)}; give a result file, as `ctfa solve` writes.")
    values = as_fields({name: torch.from_numpy(arrays[name]) for name in needed})
    values["model"] = model.seen_in(arrays["rate"], arrays["fixed_throughput"])
    for name, kind in ("warm_start", str), ("version", str), ("seconds", float):
        if name in arrays:
            values[name] = kind(as_list(arrays[name])[0])
    try:
        saved = json.loads(as_list(arrays["settings"])[0])
        known = {field.name: saved[field.name] for field in fields(Settings) if field.name in saved}
    except (ValueError, TypeError, RecursionError) as error:
        raise damaged(path, f"settings: {error}") from None
    status = tuple(as_list(arrays["status"]))
    return Solution(problem=problem, settings=Settings(**known), status=status, **values)


def _model(path: Path, stored: Mapping[str, Stored], problem: Problem) -> ModelInfo:
    if not has_model(stored, check_version(path, stored)):
        return ModelInfo.of(SystemModel.of(problem))
    text = as_list(fetch(path, {MODEL: stored[MODEL]})[MODEL])
    try:
        return ModelInfo.from_json(text[0])
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise damaged(path, f"{MODEL}: {error}") from None


def read_result(path: PathLike, problem: Problem, model: ModelInfo = USUAL) -> dict[str, np.ndarray]:
    """Whichever result keys a file has, from any tool, checked against the shapes that `problem` implies."""
    path = expand_home(path)
    with open_arrays(path) as stored:
        check_version(path, stored)
        return _result(path, stored, problem, model)


def _result(
    path: Path, stored: Mapping[str, Stored], problem: Problem, model: ModelInfo
) -> dict[str, np.ndarray]:
    links, per_link = len(problem), shapes(problem, model) | {"iterations": (), "status": ()}
    wanted = dict.fromkeys(set(RESULT_KEYS) - {*SENT, *OF_USERS, *OF_MOTION_COST}, ()) | {
        name: (links, *shape) for name, shape in per_link.items()
    }
    stored = {name: value for name, value in stored.items() if name in wanted}
    if "history" in stored:
        wanted["history"] = (links, max(1, int(np.prod(stored["history"].shape)) // links))
    for name, value in stored.items():
        text = name in ("status", "settings", "warm_start", "version")
        if value.dtype.kind not in ("US" if text else "iufc" if name in SENT else "iuf"):
            raise InputError(f"{path}: {name} has type {value.dtype}; give {'text' if text else 'numbers'}.")
        if squeezed(value.shape) != squeezed(wanted[name]):
            raise InputError(
                f"{path}: {name} has shape {value.shape}, but the problem needs {wanted[name]}. "
                "Give the problem and a result that belong together."
            )
    # Whatever `save` could write must open again, and a file that is as large as its arrays hides nothing.
    limit = max(MAX_UNPACKED_BYTES, 2 * path.stat().st_size)
    arrays = {name: value.reshape(wanted[name]) for name, value in fetch(path, stored, limit=limit).items()}
    for name in arrays.keys() & {*per_link, "history"} - {"status"}:
        # MATLAB keeps whole numbers as doubles, and drops an imaginary part that is zero.
        single, double = "FD" if name in SENT else "fd"
        dtype = "i8" if name == "iterations" else single if arrays[name].dtype.char in "fF" else double
        with np.errstate(all="ignore"):
            arrays[name] = np.require(arrays[name], dtype, ["C", "A", "W"])
    return arrays
