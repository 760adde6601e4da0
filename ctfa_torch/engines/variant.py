"""What a build of the kernel is specialised for. Paths, samples and subcarriers are counted at run time."""

from typing import NamedTuple, Self

from ..core.links import Links
from ..core.problem import Problem
from ..model.channels.far_field import FarField
from ..model.channels.multipath import Multipath
from ..model.objectives.capacity import Capacity
from ..model.objectives.sum_rate import SumRate


class Variant(NamedTuple):
    n_tx: int
    n_rx: int  # of each user
    users: int = 0  # 0 for the capacity of a single link
    near: bool = False  # curved wavefronts about scatterers
    direct: bool = False  # direct and mirrored paths of exact length
    band: bool = False
    double: bool = False

    @classmethod
    def of_problem(cls, problem: Problem) -> Self:
        near = problem.distance_t is not None or problem.distance_r is not None
        models = near, problem.path_length is not None, problem.subcarriers is not None
        return cls(problem.n_tx, problem.n_rx, problem.users or 0, *models)

    @classmethod
    def of_links(cls, links: Links) -> Self:
        channel, (n_tx, n_rx) = links.channel, (panel.count for panel in links.panels[:2])
        if type(channel) not in (FarField, Multipath) or type(links.objective) not in (Capacity, SumRate):
            raise TypeError(
                "The kernel knows only the built-in channels and objectives. Use the torch engine."
            )
        if not isinstance(channel, Multipath):
            return cls(n_tx, n_rx)
        near, direct = channel.curvature_tx is not None, channel.curvature is not None
        return cls(n_tx, n_rx, channel.users or 0, near, direct, channel.delay is not None)

    @property
    def name(self) -> str:
        models = [f"{self.users}users"] * bool(self.users)
        models += [model for model in ("near", "direct", "band") if getattr(self, model)]
        return "-".join([f"{self.n_tx}x{self.n_rx}", *models, "double" if self.double else "single"])

    @property
    def has_network(self) -> bool:
        """The network knows only the paper's model, and runs in single precision."""
        return not (self.users or self.near or self.direct or self.band or self.double)

    @property
    def entry_points(self) -> tuple[str, ...]:
        return ("evaluate", "ascend", "evolve", "restore", "sample") + (
            "propose",
            "revise",
        ) * self.has_network

    @property
    def defines(self) -> list[str]:
        numbers = zip(("NT", "NR", "USERS", "NEAR_FIELD", "DIRECT_PATHS", "BAND"), self, strict=False)
        return [
            *(f"-D{name}={int(value)}" for name, value in numbers),
            f"-DNETWORK={int(self.has_network)}",
            f"-DREAL={'double' if self.double else 'float'}",
        ]
