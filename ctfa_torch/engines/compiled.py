"""The engine of compiled code, on a CPU or an NVIDIA GPU. csrc/kernel.cpp has the functions that it calls."""

from ctypes import Structure, c_int64, c_void_p
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from ..model.limits import constant
from ..model.objectives.capacity import Capacity
from ..model.objectives.sum_rate import ROUNDS, SumRate
from .cpu_kernel import CpuKernel
from .cuda_kernel import CudaKernel
from .engine import RESTORATION_ROUNDS, Engine, Grid
from .evolution import Mutations
from .kernel import Kernel, Program, Work, sources
from .records import Record, grid_record, layout_checks, links_record
from .variant import Variant

Argument = Tensor | Structure | int | None
KERNELS: dict[tuple[Variant, torch.device, str | None], Kernel] = {}  # those that have been asked for


def kernel_program(variant: Variant, model: str | None = None) -> Program:
    """`model` is the source of a traced one, to be compiled in."""
    files = sources() | {"layout_checks.hpp": layout_checks(variant).encode()}
    if model is None:
        return Program(variant.name, "kernel.cpp", files, variant.defines)
    defines = [*variant.defines, "-DCOMPILED_MODEL=1", "-DSTAGE=OUTLINE void"]
    return Program(f"{variant.name}-model", "kernel.cpp", files | {"model.hpp": model.encode()}, defines)


def kernel_for(variant: Variant, device: torch.device, model: str | None = None) -> Kernel:
    if (key := (variant, device, model)) not in KERNELS:
        program = kernel_program(variant, model)
        KERNELS[key] = (
            CpuKernel(variant, program) if device.type == "cpu" else CudaKernel(variant, program, device)
        )
    return KERNELS[key]


class CompiledEngine(Engine):
    threads = True

    @property
    def model_pairs(self) -> int:
        """The complex numbers that a traced model works in."""
        return 0

    def values(self, position: Tensor, times: Tensor | None = None) -> Tensor:
        return self._evaluate(position, times, None, None, None)

    def gradients(self, position: Tensor, times: Tensor | None = None) -> tuple[Tensor, Tensor]:
        gradient = position.new_empty(position.shape)
        return self._evaluate(position, times, gradient, None, None), gradient

    def transmit(self, position: Tensor) -> tuple[Tensor, Tensor]:
        return self._transmit(position, None)

    def transmit_over(self, channel: Tensor) -> tuple[Tensor, Tensor]:
        """As `transmit`, for any H/σ, (B, S, *channel_shape)."""
        parts = torch.view_as_real(channel.resolve_conj())
        return self._transmit(
            self.links.start[:, None].expand(-1, channel.shape[1], -1, -1).to(parts.dtype), parts
        )

    def _transmit(self, position: Tensor, channel: Tensor | None) -> tuple[Tensor, Tensor]:
        n_tx, n_rx, users, *_ = variant = self.variants[False]
        shape = (self._record.subcarriers,) * variant.band + ((users, n_tx, n_rx) if users else (n_tx, n_tx))
        sent = position.new_empty(*position.shape[:2], *shape, 2)
        return self._evaluate(position, None, None, sent, channel), torch.view_as_complex(sent)

    def track(self, grid: Grid, reference: Tensor) -> Tensor:
        points = self._new_points(grid, reference)
        self._on_grid("ascend", grid, reference, 0, None, None, points, None)
        return points

    def score(self, grid: Grid, reference: Tensor) -> Tensor:
        score = reference.new_empty(reference.shape[:2])
        self._on_grid("ascend", grid, reference, 0, None, None, None, score)
        return score

    def ascend(
        self, grid: Grid, points: Tensor, step_size: Tensor, iterations: int, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        assert step_size.dtype == torch.float64 and (state is None or state.is_contiguous())
        moved, score = self._new_points(grid, points), points.new_empty(points.shape[:2])
        self._on_grid("ascend", grid, points, iterations, step_size, state, moved, score, steps=iterations)
        return moved, score

    def restore(self, grid: Grid, points: Tensor) -> tuple[Tensor, Tensor]:
        moved = self._new_points(grid, points)
        feasible = points.new_empty(*points.shape[:2], len(self.links.panels))
        self._on_grid("restore", grid, points, moved, feasible, steps=RESTORATION_ROUNDS)
        return moved, feasible > 0

    def evolve(
        self,
        grid: Grid,
        population: Tensor,
        step_size: Tensor,
        iterations: int,
        mutations: Mutations,
        judge: Grid | None = None,
    ) -> tuple[Tensor, Tensor]:
        generations, children, islands, given, antennas = mutations.source.shape
        if not generations and judge is None:  # the whole population can then ascend side by side
            return super().evolve(grid, population, step_size, iterations, mutations)
        assert step_size.dtype == torch.float64 and population.shape[2] == given in (1, len(grid))
        links, count, *_ = population.shape
        best, score = (
            population.new_empty(links, islands, given, antennas, 2),
            population.new_empty(links, islands),
        )
        records = (
            grid_record(each, self.links.limits, best.dtype, best.device) for each in (grid, judge or grid)
        )
        pairs = self._admm_pairs(grid) + self._admm_pairs(judge or grid) + 3 * given * antennas
        breeding = *(constant(value, best) for value in mutations), children
        inputs: tuple[Any, ...] = (
            *records,
            judge is not None,
            population,
            count,
            given,
            iterations,
            step_size,
            *breeding,
        )
        steps = -(-count // islands) + generations * children  # candidates that an island tries
        self.launch("evolve", self._is_double(population), islands, pairs, *inputs, best, score, steps=steps)
        return best, score

    def sample(self, matrices: Tensor, points: Tensor) -> Tensor:
        (count, samples, columns), (links, candidates, given, antennas, _) = matrices.shape, points.shape
        assert columns == given + 2
        start = self.links.start
        sampled = start.new_empty(count, links, candidates, samples, antennas, 2)
        weights, index = (constant(value, start) for value in _sparse(matrices))
        inputs = weights, index, count, samples, points, given
        self.launch("sample", self._is_double(points), candidates, 0, *inputs, sampled)
        return sampled

    def launch(
        self, name: str, double: bool, candidates: int, pairs: int, *arguments: Argument, steps: int = 0
    ) -> None:
        """Run an entry point on so many candidates for each link.

        `arguments` follow that count. It needs `pairs` complex numbers a lane beyond those of one slot.
        `steps` are those of its `Part`.
        """
        kernel, record = self.kernel(double), self.record(double)
        values: list[Any] = [record, c_int64(candidates)]
        held = []  # until the call has been made
        for value in arguments:
            if value is None:
                values.append(c_void_p())
            elif isinstance(value, int):
                values.append(c_int64(value))
            elif isinstance(value, Structure):
                values.append(value)
            else:
                held.append(dense := value.contiguous())
                values.append(c_void_p(dense.data_ptr()))
        kernel.launch(
            name, Work(record.count * candidates, self._slot_pairs + self.model_pairs + pairs, steps), values
        )

    def kernel(self, double: bool) -> Kernel:
        return kernel_for(self.variants[double], self.links.start.device)

    def record(self, double: bool) -> Record:
        links = self.links
        if links.channel is not links.channel.paths or type(links.objective) not in (Capacity, SumRate):
            raise TypeError("The kernel runs any other model only once it is traced. Use the torch engine.")
        return self._record

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """Of the H of the problem's paths at one slot."""
        variant = self.variants[False]
        axes = self._record.subcarriers * variant.band, variant.users, variant.n_rx, variant.n_tx
        return tuple(size for size in axes if size)

    @cached_property
    def state_pairs(self) -> int:
        """The most complex numbers that the objective keeps for each point."""
        n_tx, n_rx, users, *_ = self.variants[False]
        return self._record.subcarriers * (2 * n_tx * users * n_rx or min(n_tx, n_rx) ** 2)

    @cached_property
    def _slot_pairs(self) -> int:
        """A bound on what `Slot` takes from `Memory`. The kernel stops rather than overrun it."""
        (n_tx, n_rx, users, _, direct, *_), record = self.variants[False], self._record
        users, carriers = users or 1, record.subcarriers
        for_path = n_tx * n_rx * (2 + 2 * direct) + 3 * (n_tx + n_rx) + carriers + 8
        paths = users * max(record.paths_tx, record.paths_rx) * for_path
        response = users * record.paths_tx * (1 if record.diagonal else record.paths_rx)
        widest = max(n_tx, n_rx)
        matrices = (carriers + 2) * (4 * users * n_rx * widest + n_tx * widest + 4 * widest)
        return paths + response + matrices + self._zero_forcing_pairs + self.state_pairs + 16

    @property
    def _zero_forcing_pairs(self) -> int:
        """What `ZeroForcing` takes, with the codes of the sets that its search has visited."""
        n_tx, n_rx, users, *_ = self.variants[False]
        if not users:
            return 0
        streams = users * n_rx
        each_carrier = 2 * streams * (n_tx + n_rx + 1)
        return self._record.subcarriers * each_carrier + 2 * (streams**2 + n_rx**2) + n_tx + 136

    @cached_property
    def variants(self) -> tuple[Variant, Variant]:
        """In single and in double precision."""
        variant = Variant.of_links(self.links)
        return variant, variant._replace(double=True)

    @cached_property
    def _record(self) -> Record:
        return links_record(self.links)

    def _evaluate(self, position: Tensor, times: Tensor | None, *outputs: Tensor | None) -> Tensor:
        value, period = position.new_empty(position.shape[:2]), 1
        if self.links.static:
            times = None
        else:
            times = constant(self.links.limits.times if times is None else times, position)
            period = len(times)
        sizes = self._is_double(position), position.shape[1], 0
        self.launch("evaluate", *sizes, position, times, period, ROUNDS, value, *outputs)
        return value

    def _on_grid(self, name: str, grid: Grid, points: Tensor, *arguments: Argument, steps: int = 0) -> None:
        _, candidates, given, *_ = points.shape
        assert given in (1, len(grid)), points.shape
        record = grid_record(grid, self.links.limits, points.dtype, points.device)
        self.launch(
            name,
            self._is_double(points),
            candidates,
            self._admm_pairs(grid),
            record,
            points,
            given,
            *arguments,
            steps=steps,
        )

    def _admm_pairs(self, grid: Grid) -> int:
        antennas = self.links.start.shape[1]
        for_point = antennas * (antennas + 24) // 4 + self.state_pairs + 1
        if self.links.motion_cost is not None:
            for_point += antennas
        return (len(grid) + 1) * for_point + 4 * antennas

    def _is_double(self, position: Tensor) -> bool:
        # The kernel trusts its pointers, so a wrong tensor must stop here.
        shape, start = position.shape, self.links.start
        assert (shape[0], *shape[-2:]) == start.shape and position.device == start.device, shape
        return {torch.float32: False, torch.float64: True}[position.dtype]

    @staticmethod
    def _new_points(grid: Grid, like: Tensor) -> Tensor:
        links, candidates, _, antennas, _ = like.shape
        return like.new_empty(links, candidates, len(grid), antennas, 2)


@lru_cache(maxsize=64)
def _sparse(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The weights and columns for `sample` in csrc/kernel.cpp. Four points at most act on a sample."""
    start, points = matrices.split([2, matrices.shape[2] - 2], 2)
    columns = torch.nn.functional.pad(points, (0, 4)).abs().argsort(descending=True, stable=True)[..., :4]
    weights = torch.nn.functional.pad(points, (0, 4)).gather(2, columns)
    return torch.cat([start, weights], 2), columns % points.shape[2]
