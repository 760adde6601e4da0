"""A trained network with the range that it was trained on, and its file."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from safetensors.torch import save as to_bytes

from ..errors import InputError
from ..io.atomic import PathLike, atomic_path
from ..io.limits import check_size, damaged, open_input, reading
from ..physics.motion import reach
from ..problem import Problem
from .network import Network

FORMAT_VERSION = 1
SUFFIX = ".safetensors"
_FORMAT = "ctfa-torch model"
_MOST_BYTES = 64 * 2**20
_MEASURES = ("antennas_per_panel", "reach_in_wavelengths", "region_side_in_wavelengths")
_LEEWAY = 2.0  # a model fits a problem that is within this factor of its training range

Range = dict[str, tuple[float, float]]  # the least and the most of each of `measures`


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    trained_on: Range
    recipe: dict[str, Any]

    def misfit(self, problem: Problem) -> str | None:
        """How the problem lies far outside the training range, if it does."""
        for name, value in measures(problem).items():
            least, most = self.trained_on[name]
            if not least / _LEEWAY <= value <= most * _LEEWAY:
                span = f"{least:.3g}" if least == most else f"{least:.3g} to {most:.3g}"
                return f"{name.replace('_', ' ')} is {value:.3g}, and the model was trained on {span}"
        return None


def measures(problem: Problem) -> dict[str, float]:
    """What decides whether a model fits. All links share these, so every shard of a run decides alike."""
    distance = reach(torch.tensor(problem.duration), problem.max_speed, problem.max_acceleration)
    lengths = (float(length) / problem.wavelength for length in (distance, problem.region_side))
    return dict(zip(_MEASURES, (max(problem.n_tx, problem.n_rx), *lengths), strict=True))


def range_of(problems: list[Problem], earlier: Range | None = None) -> Range:
    """The range of these problems, joined with an earlier one."""
    each = [measures(problem) for problem in problems]
    values = {name: [*(one[name] for one in each), *(earlier or {}).get(name, ())] for name in _MEASURES}
    return {name: (min(found), max(found)) for name, found in values.items()}


def shipped_path() -> Path:
    """The wheel holds models/ inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    home = package if (package / "models").is_dir() else package.parent
    return home / "models" / f"warm-start{SUFFIX}"


def save_model(model: Model, path: PathLike) -> None:
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    about = json.dumps(head | {"trained_on": model.trained_on, "recipe": model.recipe})
    weights = {name: value.cpu().contiguous() for name, value in model.network.state_dict().items()}
    with atomic_path(path) as temporary:
        temporary.write_bytes(to_bytes(weights, {"ctfa": about}))


def load_model(path: PathLike) -> Model:
    """The model in a file, or the shipped one for `learned`. Callers share it, and must not change it."""
    file = shipped_path() if path == "learned" else Path(path).expanduser()
    with open_input(file):
        state = file.stat()
    check_size(file, state.st_size, _MOST_BYTES)
    return _read(file, (state.st_ino, state.st_size, state.st_mtime_ns))


@lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, ...]) -> Model:
    with reading(path), safe_open(path, "pt") as file:
        about = json.loads((file.metadata() or {}).get("ctfa", "{}"))
        if about.get("format") != _FORMAT:
            raise InputError(f"{path} is not a warm-start model; give a file that `ctfa train` wrote.")
        if about["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {about['format_version']}, but this release reads up to "
                f"{FORMAT_VERSION}. Upgrade ctfa-torch."
            )
        weights = {name: file.get_tensor(name).float().clone() for name in file.keys()}  # noqa: SIM118
        network = Network.from_weights(weights).requires_grad_(False)
        trained_on = {name: about["trained_on"][name] for name in _MEASURES}
        trained_on = {name: (float(least), float(most)) for name, (least, most) in trained_on.items()}
        if not all(math.isfinite(value.sum()) for value in weights.values()):
            raise damaged(path, "some weights are not finite")
        return Model(network, trained_on, dict(about["recipe"]))
