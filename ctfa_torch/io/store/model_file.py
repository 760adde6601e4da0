"""The file of a warm-start model: safetensors, with a description in its metadata."""

import json
import math
from functools import cache, lru_cache
from pathlib import Path

from safetensors import safe_open
from safetensors.torch import save as to_bytes
from torch import Tensor

from ...learn.model import MEASURES, Model
from ...learn.network import Network
from ...model.errors import InputError
from ..atomic import PathLike, atomic_path
from ..home import expand_home
from ..limits import check_format_version, check_size, damaged, open_input, reading

FORMAT_VERSION = 1
SUFFIX = ".safetensors"
_FORMAT = "ctfa-torch model"
_STORED = ("proposal.", "drafter."), ("optimiser.", "reviser.")  # the parts' names in files
_MOST_BYTES = 64 * 2**20


@cache
def shipped_path() -> Path:
    """The wheel holds models/ inside the package, and a checkout beside it."""
    package = Path(__file__).parents[2]
    home = package if (package / "models").is_dir() else package.parent
    return home / "models" / f"warm-start{SUFFIX}"


def renamed(weights: dict[str, Tensor], stored: bool) -> dict[str, Tensor]:
    """Weights under their stored keys, or under the network's own."""
    for old, new in _STORED if stored else map(reversed, _STORED):
        weights = {name.replace(old, new): value for name, value in weights.items()}
    return weights


def save_model(model: Model, path: PathLike) -> None:
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    about = json.dumps(head | {"trained_on": model.trained_on, "recipe": model.hyperparameters})
    weights = {name: value.cpu().contiguous() for name, value in model.network.state_dict().items()}
    with atomic_path(path) as temporary:
        temporary.write_bytes(to_bytes(renamed(weights, stored=True), {"ctfa": about}))


def load_model(path: PathLike) -> Model:
    """The model in a file, or the shipped one for `learned`. Callers share it, and must not change it."""
    if path == "learned":
        return _read(shipped_path(), ())
    with open_input(file := expand_home(path)):
        state = file.stat()
    check_size(file, state.st_size, _MOST_BYTES)
    return _read(file, (state.st_ino, state.st_size, state.st_mtime_ns))


@lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, ...]) -> Model:
    with reading(path), safe_open(path, "pt") as file:
        about = json.loads((file.metadata() or {}).get("ctfa", "{}"))
        if about.get("format") != _FORMAT:
            raise InputError(f"{path} is not a warm-start model; give a file that `ctfa train` wrote.")
        check_format_version(path, about["format_version"], FORMAT_VERSION)
        weights = {name: file.get_tensor(name).float().clone() for name in file.keys()}  # noqa: SIM118
        network = Network.from_weights(renamed(weights, stored=False)).requires_grad_(False)
        trained_on = {name: about["trained_on"][name] for name in MEASURES}
        trained_on = {name: (float(least), float(most)) for name, (least, most) in trained_on.items()}
        if not all(math.isfinite(value.sum()) for value in weights.values()):
            raise damaged(path, "some weights are not finite")
        return Model(network, trained_on, dict(about["recipe"]))
