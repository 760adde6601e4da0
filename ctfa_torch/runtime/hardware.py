"""Fit a solve to the machine: the device, and the size of a chunk."""

import math
import warnings

import torch

from ..core.memory import host_memory
from ..core.methods import METHODS
from ..core.problem import Problem
from ..core.settings import MM_METHODS, Settings
from ..core.solution import shapes
from ..core.system_model import SystemModel
from ..engines.cuda_kernel import MOST_WORKING_BYTES
from ..model.errors import InputError

_DEFAULT_NUMBERS = 101 * 80  # `working_numbers` of the default problem: 2×2, 5 paths, 100 steps
_GPU_FACTOR = 32  # a GPU needs many links at once
_GPU_SHARE = 0.5  # of the free memory; the rest is for fragmentation and libraries' workspaces
# With the kernel, from benchmarks/device_counts.py, with a margin:
_ANTENNA_BYTES, _PAIR_BYTES = 250, 25  # at each sample of a plan
_START_BYTES = 5  # for each antenna of each of `Settings.starts`
_USER_RATE_BYTES = 24  # for each of `working_numbers`
_CVXPYLAYERS_LINKS = {"mm": 16, "bcd-mm": 8}  # small chunks cost Clarabel little, and stop sooner
_SURELY_FITS = 2**16  # bytes
_MEND = "Check nvidia-smi, and that this build of torch supports the GPU."


def choose_device(name: str, home: torch.device) -> torch.device:
    """The device to solve on. `auto` is the problem's own accelerator, else CUDA, else the CPU."""
    if name == "auto":
        # Apple's MPS has no double precision, which every check of a plan needs.
        if home.type != "cpu" or not torch.cuda.is_available():
            return home
        if fault := _fault("cuda"):
            warnings.warn(f"Solving on the CPU, since the GPU does not work: {fault} {_MEND}", stacklevel=2)
        return torch.device("cpu" if fault else "cuda")
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda", home.type):
        raise InputError(f"device is {name!r}; give auto, cpu, cuda or cuda:N.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device is {name!r}, but torch {torch.__version__} finds {torch.cuda.device_count()} CUDA "
            "devices. Use the device cpu, or check the driver and that torch was built with CUDA."
        )
    if kind == "cuda" and (fault := _fault(name)):
        raise InputError(f"device is {name!r}, but it does not work: {fault} Use the device cpu. {_MEND}")
    return torch.device(name)


def _fault(name: str) -> str:
    """Why a GPU that torch lists cannot compute: it may be too old or too new, busy or full."""
    try:
        float(torch.ones(2, dtype=torch.float64, device=name).sum())
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        return str(error).strip().partition("\n")[0].rstrip(".") + "."
    return ""


def chunk_size(problem: Problem, settings: Settings) -> int:
    """Links to solve together."""
    if _row_by_row(settings):
        return _CVXPYLAYERS_LINKS[settings.method]
    if not settings.device.startswith("cuda"):
        return max(1, METHODS[settings.method].chunk * _DEFAULT_NUMBERS // working_numbers(problem))
    device = torch.device(settings.device)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    room = _GPU_SHARE * (torch.cuda.mem_get_info(device)[0] + cached)
    if settings.engine == "kernel":
        room -= min(room / 2, MOST_WORKING_BYTES)
    # A power of two, so that small changes in the free memory leave the chunks as they were.
    return 2 ** int(math.log2(max(1, room / peak_bytes(problem, settings))))


def part_size(sample: Problem, settings: Settings, links: int) -> int:
    """Links in each shard or block of a resumable run of so many links."""
    if _row_by_row(settings):
        return chunk_size(sample, settings)
    scale = _DEFAULT_NUMBERS / working_numbers(sample)
    scale *= _GPU_FACTOR if settings.device.startswith("cuda") else 1
    least, most = (int(scale * size) for size in METHODS[settings.method].shard)
    return max(1, least, min(most, -(-links // 8)))  # a small run still spreads over workers


def _row_by_row(settings: Settings) -> bool:
    return settings.method in MM_METHODS and (settings.qcqp, settings.qcqp_solver) == (
        "cvxpylayers",
        "clarabel",
    )


def working_numbers(problem: Problem) -> int:
    """The size of one link to a solver: its paths, matrices, antennas and their pairs at every sample."""
    n_tx, n_rx, users = problem.n_tx, problem.n_rx, problem.users or 1
    l_tx, l_rx, carriers = problem.theta_t.shape[-1], problem.theta_r.shape[-1], problem.subcarriers or 1
    paths = users * (l_tx * n_tx + l_rx * n_rx)
    if not SystemModel.of(problem).is_papers:
        paths += users * l_tx * n_tx * n_rx
    matrices = carriers * (users * n_rx * (n_tx + users * n_rx * (users > 1)) + 2 * n_tx**2)
    motion = 10 * (n_tx + users * n_rx) + 2 * (n_tx * (n_tx - 1) + users * n_rx * (n_rx - 1))
    samples = max(problem.steps, 100) + 1  # the search for a basin is no smaller when the steps are few
    return samples * (paths + matrices + motion)


def peak_bytes(problem: Problem, settings: Settings) -> int:
    """An estimate of the memory that one link takes while it is solved."""
    traits, width = METHODS[settings.method], 2 if settings.with_defaults().precision == "double" else 1
    if settings.engine != "kernel" or not traits.search_bytes:
        return traits.peak_bytes * working_numbers(problem) * width
    # The kernel's own memory is by the thread. A link holds only its paths, its candidates and its plans.
    n_tx, n_rx, users = problem.n_tx, problem.n_rx, problem.users or 1
    antennas, pairs = n_tx + users * n_rx, (n_tx * (n_tx - 1) + users * n_rx * (n_rx - 1)) // 2
    paths = 16 * math.prod(problem.path_response.shape[1:]) + 64 * users * problem.theta_t.shape[-1]
    candidates = antennas * width * (traits.search_bytes + _START_BYTES * (settings.starts or 0))
    plans = (problem.steps + 1) * (_ANTENNA_BYTES * antennas + _PAIR_BYTES * pairs)
    user_rates = _USER_RATE_BYTES * working_numbers(problem) if problem.users else 0  # by tensor operations
    return 3 * (paths + result_bytes(problem, settings)) + candidates + plans + user_rates


def result_bytes(problem: Problem, settings: Settings) -> int:
    """The size of one link's motion, covariances and rates."""
    numbers = sum(
        math.prod(shape) * (1 + (name in ("covariance", "precoder")))
        for name, shape in shapes(problem).items()
    )
    return numbers * (8 if settings.precision == "double" else 4)


def check_result_fits(problem: Problem, settings: Settings, links: int) -> None:
    """Refuse to hold in memory the plans of more links like these than there is room for."""
    needed = links * result_bytes(problem, settings)
    # Gathering or saving them can take as much again. Looking would slow down a small solve.
    if needed > _SURELY_FITS and needed > (memory := host_memory()) / 2:
        raise InputError(
            f"The plans of {links:,} links take {needed / 1e9:,.1f} GB, over half of the "
            f"{memory / 1e9:,.1f} GB of memory here. Solve into a sharded folder, with --out FOLDER/ or "
            "`solve_sharded`; --summary-only saves disk space too."
        )
