"""What the two ADMMs must share beyond their results on the usual links."""

import pytest
import torch

from ctfa_torch import generate
from ctfa_torch.core.links import Links
from ctfa_torch.engines import CompiledEngine, TorchEngine, columns
from ctfa_torch.engines.kernel import sources
from ctfa_torch.solvers.admm.grid import layout, spline
from ctfa_torch.solvers.search.population import mutations
from ctfa_torch.solvers.tuning import Budget


def with_row(monkeypatch, old, new):
    source = sources()["admm.hpp"]
    assert old in source
    monkeypatch.setattr(columns, "sources", lambda: {"admm.hpp": source.replace(old, new, 1)})


def test_the_table_follows_the_order_of_the_kernels_row(monkeypatch):
    grid = spline(Links.of(generate(1)).limits, 6)
    assert torch.equal(grid.table[..., :2], torch.cat([grid.columns.mix, grid.columns.weight], 2))
    with_row(monkeypatch, b"mix, weight", b"weight, mix")
    assert torch.equal(grid.table[..., :2], torch.cat([grid.columns.weight, grid.columns.mix], 2))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (b"mix, weight", b"weight", "mix"),
        (b"mix, weight", b"mix, drag, weight", "drag"),
        (b"stride[2]", b"stride[3]", "stride"),
        (b"Real mix", b"int mix", "mix"),
    ],
)
def test_a_row_that_differs_from_the_columns_is_refused(monkeypatch, old, new, named):
    with_row(monkeypatch, old, new)
    with pytest.raises(TypeError, match=f"differ in .*{named}"):
        _ = spline(Links.of(generate(1)).limits, 6).table


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("region", [(0.2, 0.012), (1e-5, 0.2)])
def test_the_engines_agree_in_a_narrow_region(region):
    links = Links.of(generate(3, seed=1, region_tx=region))
    limits, radii = links.limits, links.limits.per_axis(lambda axis: min(1.5, axis.length))
    goals = torch.randn(3, 4, 1, 4, 2, generator=torch.Generator().manual_seed(0)).double() / 2
    step_size, route = torch.full((3, 2), 0.02).double(), spline(limits, 8)
    breeding, found = mutations(Budget(2, 2, 3, 4, 2), 1, limits.panels, radii, 0), []
    for engine in TorchEngine(links), CompiledEngine(links):
        points, score = engine.ascend(route, goals, step_size, 4)
        bred, bred_score = engine.evolve(layout(limits, radii), goals, step_size, 2, breeding)
        tx, rx = links.sides(links.start[:, None, None] + bred)
        rx = rx.sort(3).values  # swapping two receivers changes no score, so rounding decides their order
        found.append((score, *engine.restore(route, points), tx, rx, bred_score))
    torch.testing.assert_close(*found, atol=1e-7, rtol=1e-7)
