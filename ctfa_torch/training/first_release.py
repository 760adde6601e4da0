"""The defaults of release 0.1, which a rerun keeps if that release began its labels."""

from pathlib import Path
from typing import Any

from ..io.store.shards import MANIFEST, Manifest

HYPERPARAMETERS: dict[str, Any] = {
    "antennas": "2x2,4x4,2x2,3x2,4x4,1x4",
    "teacher": "best",
    "labels": 4096,
    "imitation_steps": 3000,
    "throughput_steps": 2400,
    "qcqp_steps": 0,
    "batch_size": 24,
    "learning_rate": 5e-3,
    "validate_every": 600,
}
MOST_HELD_OUT = 192


def began(labels: Path) -> bool:
    first = labels / "training"
    return (first / MANIFEST).is_file() and Manifest.read(first).version == "0.1.0"
