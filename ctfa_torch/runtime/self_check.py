"""Check the kernel from outside: a new build against tensor operations, and plans against their limits."""

import math
from inspect import Parameter, Signature

import numpy as np
import torch
from torch import Tensor

from ..core.links import Links, Plan
from ..core.problem import ANGLES, Problem
from ..core.settings import Settings
from ..core.system_model import SystemModel
from ..engines import CompiledEngine, TorchEngine
from ..engines.engine import Engine
from ..engines.evolution import inside
from ..engines.kernel import KernelError
from ..engines.variant import Variant
from ..learn.network import Network
from ..learn.propose import forward_pass
from ..model.extra_panel import ExtraPanel
from ..model.motion import integrate
from ..model.panel import TOLERANCE
from ..solvers.admm.grid import layout, polyline, spline
from ..solvers.search.population import mutations
from ..solvers.starts import plans_of
from ..solvers.tuning import Budget

_LINKS, _PATHS = 3, 4
_PLAIN = "a still channel"
_TOLERANCE = {torch.float32: 0.01, torch.float64: 1e-6}  # shares of each stage's size
# Single precision finds its way uphill with rough arithmetic, which moves these by up to 0.03.
_ROUGH, _ROUGH_TOLERANCE = ("ascents", "routes"), 0.15


@torch.no_grad()
def check_kernel(variant: Variant, device: torch.device) -> dict[torch.dtype, float]:
    """Solve some tiny batches, and return the largest relative error of any stage in each precision.

    Raises:
        KernelError: If one is too large.
    """
    worst = dict.fromkeys(_TOLERANCE, 0.0)
    for case, problem in _tiny_problems(variant).items():
        network = variant.has_network and case == _PLAIN
        model = _tiny_model(problem, variant)
        wanted = _stages(TorchEngine(Links.of(problem, model=model)), torch.float64, network)
        engine = _compiled(Links.of(problem.to(device), model=model))
        for dtype, tolerance in _TOLERANCE.items():
            single = dtype == torch.float32
            for name, found in _stages(engine, dtype, network and single).items():
                error = float((found.cpu() - wanted[name]).norm() / wanted[name].norm())
                if not error <= (_ROUGH_TOLERANCE if single and name in _ROUGH else tolerance):
                    test = f"a test on {device} with {case}"
                    raise KernelError(f"in {test}, its {name} differed from the CPU's by {error:.2g}")
                worst[dtype] = max(worst[dtype], error)
    return worst


def check_plans(links: Links, plan: Plan, settings: Settings) -> None:
    """Raise `KernelError` unless every plan is one motion from its start, within the limits."""
    start = plan.position[:, 0] if settings.scheme == "static" else links.start
    drift = (integrate(start, plan.velocity, links.limits.step) - plan.position).abs().amax()
    excess = links.limits.worst_excess(*plan, substeps=1 if settings.method == "bcd-mm" else 4).amax()
    if not (worst := float(excess.maximum(drift))) <= TOLERANCE:
        raise KernelError(f"one of its plans broke a limit by {worst:.2g}")


def _stages(engine: Engine, dtype: torch.dtype, with_network: bool) -> dict[str, Tensor]:
    links, limits = engine.links, engine.links.limits
    goals = torch.from_numpy(
        np.random.default_rng(1).uniform(-0.2, 0.2, (_LINKS, 2, 1, *links.start.shape[1:]))
    )
    goals = goals.to(links.start.device, dtype)
    goals = inside(links, goals)
    position, grid = links.start.to(dtype)[:, None] + goals[:, :, 0], spline(limits, 4)
    times = torch.tensor([0.3, 0.8], dtype=torch.float64, device="cpu") * limits.duration
    step_size = links.start.new_full((_LINKS, len(links.panels)), 2e-3)
    moved, score = engine.ascend(grid, goals, step_size, 3)
    plan = plans_of(engine, grid, *engine.restore(grid, moved[:, :1]))
    breeding = mutations(Budget(2, 1, 1, 2, 2), 1, links.panels, limits.per_axis(lambda _: 0.3), 0)
    found = {
        "rates": engine.values(position, times),
        "gradients": engine.gradients(position, times)[1],
        "covariances": engine.transmit(position[:, :1].expand(-1, limits.steps + 1, -1, -1))[1],
        "layouts": engine.ascend(layout(limits, limits.per_axis(lambda _: 1.0)), goals, step_size, 3)[0],
        "searches": engine.evolve(grid, goals, step_size, 2, breeding, polyline(limits, 2))[1],
        "ascents": moved - engine.track(grid, goals),
        "scores": score,
        "plans": plan.position - links.start[:, None],
    }
    if with_network:
        forward = forward_pass(engine, Network(routes=2).to(links.start.device), double=True)
        found |= {"proposals": forward.targets(2), "routes": forward.revise(goals, 1)[0]}
    return found


def _compiled(links: Links) -> Engine:
    if links.channel is links.channel.paths:
        return CompiledEngine(links)
    from ..engines.traced import TracedEngine  # a plain solve need not load the tracer
    from ..engines.tracer.trace import trace

    tape = trace(links.select(slice(1)), links.start[:1, None], links.start.new_zeros(1)).interpreted
    return TracedEngine(links, (tape, tape))


def _tiny_model(problem: Problem, variant: Variant) -> SystemModel:
    """If the variant has extra panels, their positions change the size of H."""
    if not variant.extra_counts:
        return SystemModel.of(problem)
    names = [f"position_extra{number}" for number in range(len(variant.extra_counts))]

    def matrix(position_tx: Tensor, position_rx: Tensor, channel: Tensor, **extra: Tensor) -> Tensor:
        gain = 1 + sum((30 * at).sin().mean((2, 3)) for at in extra.values()) / (1 + len(extra))
        return (channel.movedim((0, 1), (-2, -1)) * gain).movedim((-2, -1), (0, 1))

    given = [
        Parameter(name, Parameter.POSITIONAL_OR_KEYWORD)
        for name in ("position_tx", "position_rx", "channel", *names)
    ]
    motor: dict = {"region": (0.12, 0.12), "max_speed": 0.016, "max_acceleration": 0.6, "min_distance": 1e-4}
    panels = [
        ExtraPanel(f"extra{number}", start=np.linspace((0.03, 0.02), (0.09, 0.1), count), **motor)
        for number, count in enumerate(variant.extra_counts)
    ]
    vars(matrix).update(__signature__=Signature(given), panels=panels)
    return SystemModel.of(problem, channel=matrix)


def _tiny_problems(variant: Variant) -> dict[str, Problem]:
    """Between them, they take the branches that a build chooses at run time."""
    random, users = np.random.default_rng(0), (variant.users,) * bool(variant.users)
    shape, side = (_LINKS, *users, _PATHS), math.isqrt(max(variant.n_tx, variant.n_rx)) + 3
    keys: dict = {"users": variant.users or None, "start_tx": variant.n_tx, "start_rx": variant.n_rx}
    if variant.near:
        keys |= {"distance_t": random.uniform(1, 2, shape), "distance_r": random.uniform(1, 2, shape)}
    if variant.direct:
        keys["path_length"] = random.uniform(2, 3, shape)
        keys["panel_alignment"] = random.uniform(-0.5, 0.5, (*shape, 2, 2))
    if variant.band:
        keys |= {"subcarriers": 2, "bandwidth": 2e7, "delay": random.uniform(0, 1e-7, shape)}
    keys |= {name: random.uniform(0, math.pi, shape) for name in ANGLES}
    keys["path_response"] = random.normal(size=(*shape, 2)) @ [0.3, 0.3j]
    keys |= {"snr_db": 0, "region_side": 0.04 * side, "min_distance": 0.005, "steps": 8}
    moving = keys | {"doppler": random.uniform(-0.2, 0.2, shape)}
    rails = {"region_tx": (0.02 * (variant.n_tx + 2), 0), "region_rx": (0, 0.02 * (variant.n_rx + 2))}
    on_rails = moving | rails | {"min_distance": 0.015, "motion_cost": [1, 5, 20]}
    cases = {_PLAIN: keys, "Doppler, rails and a cost of motion": on_rails}
    if not variant.direct:  # whose Σ is diagonal
        full = {"path_response": random.normal(size=(*shape, _PATHS, 2)) @ [0.15, 0.15j]}
        cases["a full Σ and limits for each axis"] = moving | full | {"max_speed_rx": (0.016, 0.002)}
    return {case: Problem(**values) for case, values in cases.items()}
