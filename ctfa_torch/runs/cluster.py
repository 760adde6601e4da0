"""Start a Ray that keeps to this machine, or join a cluster."""

import logging
import os
import secrets
import socket
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from unittest.mock import patch

from ..model.errors import InputError

_CLUSTER_MODE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
PRIVATE = {
    # Ray then uses and binds 127.0.0.1. Otherwise it finds its own address by opening a socket
    # towards a public name server, and listens on every interface.
    _CLUSTER_MODE: "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Other users of this machine can reach loopback too. One token serves the whole process, because
    # Ray keeps the first that it reads.
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}
# With the dashboard and usage reports both off, Ray's head still asks the metadata addresses of three cloud
# providers where it runs. No option stops that, but a proxy with no host fails it before a socket opens.
NO_WEB = {"http_proxy": "http://", "https_proxy": "http://", "no_proxy": "", "NO_PROXY": ""}
_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}


@contextmanager
def connect(workers: int | None, address: str | None) -> Iterator[ModuleType]:
    """Yield `ray`, connected. A connection that the caller made is used as it is, and left open."""
    if "ray" in sys.modules and _import_ray().is_initialized():
        yield _import_ray()
        return
    with _joined(address) if address else _local(workers or 1) as ray:
        yield ray


@contextmanager
def _local(workers: int) -> Iterator[ModuleType]:
    if "ray" in sys.modules and os.environ.get(_CLUSTER_MODE) != "0":
        warnings.warn(
            "Ray was imported earlier, so its workers listen on this machine's network address. To keep them "
            f"to 127.0.0.1, set {_CLUSTER_MODE}=0 before you import it.",
            stacklevel=2,
        )
    keep_to_loopback()
    with patch.dict(os.environ, PRIVATE):
        ray = _import_ray()
        try:
            with patch.dict(os.environ, NO_WEB):  # Ray's processes inherit it
                ray.init("local", num_cpus=workers, resources={"TPU": 0}, include_dashboard=False, **_QUIET)
        except Exception as error:  # Ray raises a bare Exception when its start times out
            raise InputError(
                f"Ray did not start: {_sentence(error)} It needs a short, writable TMPDIR or RAY_TMPDIR. "
                "Or leave out --workers to solve in this process."
            ) from None
        else:
            yield ray
        finally:
            ray.shutdown()


def keep_to_loopback() -> None:
    """Ray reads this once, when it is imported. It stays set, to show later runs that it was in time."""
    if "ray" not in sys.modules:
        os.environ[_CLUSTER_MODE] = "0"


@contextmanager
def _joined(address: str) -> Iterator[ModuleType]:
    keep_to_loopback()  # the driver reaches the cluster through the node that it runs on
    ray = _import_ray()
    try:
        if address != "auto":
            _knock(address)
        ray.init(address, **_QUIET)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join a Ray cluster at {address!r}: {_sentence(error)} Run this on one of its "
            "nodes with the HOST:PORT that `ray start --head` printed, or use workers to start Ray here."
        ) from None
    try:
        yield ray
    finally:
        ray.shutdown()


def _knock(address: str) -> None:
    """Fail at once where nothing listens. Ray would go on trying for minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError("that is not HOST:PORT")
    socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()


def _sentence(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") + "."


def _import_ray() -> ModuleType:
    try:
        import ray
    except ImportError:
        raise InputError(
            "Workers and clusters need Ray, which is not installed. Run `pip install ray`, "
            "or leave out --workers and --ray-address to solve in this process."
        ) from None
    return ray
