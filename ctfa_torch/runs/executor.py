"""Map a function over tasks, in this process or on Ray."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any, Self, TypeVar, cast

import torch

from ..core import checks
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.system_model import SystemModel
from ..core.version import __version__
from ..model.errors import InputError
from ..runtime.own_model import BUILT_IN, OwnModel
from ..runtime.resolve import resolve
from . import cluster
from .functions import Packed
from .gpu_workers import GpuWorkers

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_WORKERS = 4 * (os.cpu_count() or 1)  # each takes 300 MB, and more than one a core gains nothing
_RETRIES = 5  # of a task whose worker is lost; a task that raises is not tried again


class Executor:
    """Where tasks run. Use it in a `with` block; Ray starts only when it is first needed.

    Args:
        workers: Start this many Ray workers on this machine.
        ray_address: Join the Ray cluster at `HOST:PORT`, or at `auto`. With neither, tasks run here.
    """

    def __init__(self, workers: int | None = None, ray_address: str | None = None) -> None:
        if workers is not None and ray_address is not None:
            raise InputError("workers starts a new Ray and ray_address joins one; give only one of them.")
        self._workers = None if workers is None else checks.count("workers", workers, _MOST_WORKERS)
        self._address, self._exit = ray_address, ExitStack()
        self.in_process = workers is None and ray_address is None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    @cached_property
    def _ray(self) -> ModuleType:
        return self._exit.enter_context(cluster.connect(self._workers, self._address))

    @cached_property
    def _gpus(self) -> GpuWorkers:
        workers = GpuWorkers(self._ray, _RETRIES)
        self._exit.callback(workers.close)
        return workers

    def portable(self, own: OwnModel) -> OwnModel:
        """What to put in a task, so that it finds `own` there."""
        if self.in_process or not own.functions:
            return own
        return cast(OwnModel, Packed(own, self._ray.cloudpickle))

    def resolve(self, problem: Problem, settings: Settings, links: int, own: OwnModel = BUILT_IN) -> Settings:
        """`runtime.resolve` for a run of `links` links like these, on the workers' hardware."""
        with own.located_errors():
            problem, model = own.apply(problem)
            resolved = self._resolve(problem, model, settings, links)
        if resolved.engine == "kernel" and not model.hand_written:
            # A trace may fail on later links, and their part must then be free to go on without it.
            return replace(resolved, engine=settings.engine)
        return resolved

    def _resolve(self, problem: Problem, model: SystemModel, settings: Settings, links: int) -> Settings:
        if self.in_process:
            return resolve(problem, settings, links, model)
        if ":" in settings.device:
            raise InputError(
                f"device is {settings.device!r}, but Ray gives each worker its own GPU. "
                "Give cuda, and choose among the GPUs with CUDA_VISIBLE_DEVICES."
            )
        # Ray counts the GPUs of this machine even if torch was built without CUDA.
        gpus = self._ray.cluster_resources().get("GPU") and (self._address or torch.cuda.is_available())
        if settings.device == "auto":
            settings = replace(settings, device="cuda" if gpus else "cpu")
        if settings.device != "cuda":
            return resolve(problem, settings, links, model)
        if not gpus:
            raise InputError("device is 'cuda', but the Ray workers have no GPU. Use the device cpu.")
        # This process may have no GPU itself, so the workers check the device and the engine.
        resolved = resolve(problem, replace(settings, device="cpu", engine="torch"), model=model)
        return replace(resolved, device="cuda", engine=settings.engine)

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], device: str = "cpu"
    ) -> Iterator[tuple[Task, Result]]:
        """Yield each task with its result as it finishes, in any order.

        Tasks are taken only as workers come free, so memory does not grow with their number. On Ray,
        `function` must be importable, and each task gets a GPU if `device` is `cuda`, else one core.
        """
        if self.in_process:
            return ((task, function(task)) for task in tasks)
        return self._map_on_ray(partial(_call, function, __version__), tasks, device == "cuda")

    def _map_on_ray(self, function: partial, tasks: Iterable, on_gpus: bool) -> Iterator[tuple[Any, Any]]:
        errors, finished = self._ray.exceptions, False
        try:
            yield from (self._gpus.map if on_gpus else self._map_on_cores)(function, tasks)
            finished = True
        except errors.RayTaskError as error:
            if isinstance(error.cause, InputError):
                raise error.cause from None
            raise
        except errors.RayError as error:
            raise InputError(
                f"Ray gave up on a task ({type(error).__name__}). Check the workers' memory and Ray's "
                "logs, then run the same command again."
            ) from error
        finally:
            if on_gpus and not finished and self._ray.is_initialized():
                self._gpus.close()  # their answers would reach the next call

    def _map_on_cores(self, function: partial, tasks: Iterable) -> Iterator[tuple[Any, Any]]:
        ray, running = self._ray, dict[Any, Any]()
        call = ray.remote(num_cpus=1, max_retries=_RETRIES)(_call)

        def finish_one() -> tuple[Any, Any]:
            (ready,), _ = ray.wait(list(running))
            return running.pop(ready), ray.get(ready)

        try:
            for task in tasks:
                running[call.remote(*function.args, task)] = task
                # Asked each time, because nodes come and go.
                while len(running) > 2 * ray.cluster_resources().get("CPU", 1):
                    yield finish_one()
            while running:
                yield finish_one()
        finally:
            if running and ray.is_initialized():
                for reference in running:
                    ray.cancel(reference, force=True)


def _call(function: Callable[[Task], Result], version: str, task: Task) -> Result:
    if version != __version__:
        raise InputError(
            f"A worker has ctfa-torch {__version__}, not {version}. Install the same on every node."
        )
    torch.set_num_threads(1)  # a worker owns one core, whatever its environment says
    return function(task)
