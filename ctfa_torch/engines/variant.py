"""What a build of the kernel is specialised for. Paths, samples and subcarriers are counted at run time."""

from typing import NamedTuple, Self

from ..core.links import Links
from ..core.problem import Problem
from ..core.system_model import SystemModel
from ..model.channels.far_field import FarField
from ..model.channels.multipath import Multipath


class Variant(NamedTuple):
    n_tx: int
    n_rx: int  # of each user
    users: int = 0  # 0 for the capacity of a single link
    near: bool = False  # curved wavefronts about scatterers
    direct: bool = False  # direct and mirrored paths of exact length
    band: bool = False
    double: bool = False
    extra_counts: tuple[int, ...] = ()  # the points of each extra panel

    @classmethod
    def of_problem(cls, problem: Problem, model: SystemModel | None = None) -> Self:
        near = problem.distance_t is not None or problem.distance_r is not None
        paths = near, problem.path_length is not None, problem.subcarriers is not None
        extra = tuple(len(panel.start) for panel in model.panels) if model else ()
        return cls(problem.n_tx, problem.n_rx, problem.users or 0, *paths, extra_counts=extra)

    @classmethod
    def of_links(cls, links: Links) -> Self:
        paths, (n_tx, n_rx) = links.channel.paths, (panel.count for panel in links.panels[:2])
        extra = tuple(panel.count for panel in links.panels if panel.extra)
        if type(paths) is FarField:
            return cls(n_tx, n_rx, extra_counts=extra)
        if type(paths) is not Multipath:
            raise TypeError("The kernel knows only the built-in paths. Use the torch engine.")
        near, direct = paths.curvature_tx is not None, paths.curvature is not None
        return cls(n_tx, n_rx, paths.users or 0, near, direct, paths.delay is not None, extra_counts=extra)

    @property
    def panels(self) -> int:
        return 1 + (self.users or 1) + len(self.extra_counts)

    @property
    def name(self) -> str:
        models = [f"{self.users}users"] * bool(self.users)
        models += [model for model in ("near", "direct", "band") if getattr(self, model)]
        models += [f"{count}points" for count in self.extra_counts]
        return "-".join([f"{self.n_tx}x{self.n_rx}", *models, "double" if self.double else "single"])

    @property
    def has_network(self) -> bool:
        """The network knows only the paper's model, and runs in single precision."""
        return not (self.users or self.near or self.direct or self.band or self.double or self.extra_counts)

    @property
    def entry_points(self) -> tuple[str, ...]:
        return ("evaluate", "ascend", "evolve", "restore", "sample") + (
            "propose",
            "revise",
        ) * self.has_network

    @property
    def defines(self) -> list[str]:
        numbers = {"NT": self.n_tx, "NR": self.n_rx, "USERS": self.users}
        numbers |= {"NEAR_FIELD": self.near, "DIRECT_PATHS": self.direct, "BAND": self.band}
        return [
            *(f"-D{name}={int(value)}" for name, value in numbers.items()),
            f"-DEXTRA_COUNTS={','.join(map(str, [*self.extra_counts, 0]))}",
            f"-DNETWORK={int(self.has_network)}",
            f"-DREAL={'double' if self.double else 'float'}",
        ]
