"""The WMMSE terms and the surrogates, against the paper's formulas written out with dense matrices."""

import math

import pytest
import torch

from ctfa_torch.model.objectives.capacity import Capacity
from ctfa_torch.solvers.mm.wmmse import Filters, PanelError, field_response, quadratic_bound

SLOTS = 40
# Antennas and paths of each side, and the amplitude of Σ/σ: full rank, one antenna, low rank, weak, strong.
SHAPES = [
    (2, 2, 5, 5, 1.0),
    (3, 2, 4, 7, 1.0),
    (1, 4, 3, 3, 1.0),
    (4, 3, 2, 2, 3.0),
    (3, 3, 4, 4, 0.02),
    (5, 2, 6, 6, 30.0),
]


def slots_last(matrices):
    return matrices.permute(1, 2, 0)[:, :, None]


def slots_first(matrices):
    return matrices[:, :, 0].permute(2, 0, 1)


def trace(matrices):
    return matrices.diagonal(dim1=-2, dim2=-1).sum(-1).real


class Paper:
    """Random slots, each a link of one sample. Side 0 transmits."""

    def __init__(self, n_tx, n_rx, paths_tx, paths_rx, amplitude):
        torch.manual_seed(n_tx + 10 * paths_rx)
        angles = [
            math.pi * torch.rand(2, SLOTS, paths, dtype=torch.float64) for paths in (paths_tx, paths_rx)
        ]
        self.waves = [2 * math.pi * torch.stack([t.sin() * p.cos(), t.cos()], -1) for t, p in angles]
        self.places = [3 * torch.rand(SLOTS, n, 2, dtype=torch.float64) for n in (n_tx, n_rx)]
        self.sigma = amplitude * torch.randn(SLOTS, paths_rx, paths_tx, dtype=torch.complex128)
        self.fields = [self.field(side, self.places[side]) for side in (0, 1)]
        self.h = self.fields[1].mH @ self.sigma @ self.fields[0]
        self.q = Capacity().transmit(self.h)[1]
        power, beams = torch.linalg.eigh(self.q)
        self.root = (beams * (power * (power > 1e-12)).sqrt()[:, None]) @ beams.mH
        self.u = torch.linalg.solve(torch.eye(n_rx) + self.h @ self.q @ self.h.mH, self.h @ self.root)  # (38)
        self.w = torch.linalg.inv(self.e(self.h))  # (39)
        self.filters = Filters.best(slots_last(self.h))

    def field(self, side, places):
        return torch.exp(1j * (self.waves[side] @ places.mT))

    def e(self, h):
        miss = torch.eye(h.shape[-1]) - self.u.mH @ h @ self.root
        return miss @ miss.mH + self.u.mH @ self.u  # (32)

    def error(self, side, place):
        """tr(WE) with the side's last antenna at `place`."""
        fields = list(self.fields)
        fields[side] = self.field(side, torch.cat([self.places[side][:, :-1], place[:, None]], 1))
        return trace(self.w @ self.e(fields[1].mH @ self.sigma @ fields[0]))

    def quadratic_form(self, side):
        """B and d of the side's last antenna: (45) to (48), or their twins at the receiver."""
        (g, f), mix = self.fields, self.u @ self.w @ self.u.mH
        if side == 0:
            seen = self.sigma.mH @ f
            c, a, own = seen @ mix @ seen.mH, seen @ self.u @ self.w @ self.root, self.q
        else:
            sent = self.sigma @ g
            c, a, own = sent @ self.q @ sent.mH, sent @ self.root @ self.w.mH @ self.u.mH, mix
        return own[:, -1:, -1:] * c, (c @ self.fields[side][..., :-1] @ own[:, :-1, -1:])[..., 0] - a[..., -1]

    def panel_error(self, side):
        arriving = self.sigma @ self.fields[0] if side else self.sigma.mH @ self.fields[1]
        return PanelError.of(self.filters, side == 0, slots_last(self.fields[side]), slots_last(arriving))

    def own_field(self, side, place):
        return field_response(self.waves[side].permute(1, 2, 0)[:, :, None], place.T[:, None])

    def trials(self, side):
        """Positions for the side's last antenna, near and far."""
        here = self.places[side][:, -1]
        return [here + size * torch.randn_like(here) for size in (1e-3, 0.03, 0.3, 3.0) for _ in range(3)]


@pytest.fixture(params=SHAPES, ids=str)
def paper(request):
    return Paper(*request.param)


def close(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=1e-7, atol=1e-7 * float(expected.abs().max()) + 1e-12)


def assert_majorises(bound, function, here, trials):
    """The three conditions on a surrogate: the same value and gradient here, and never below."""
    here = here.clone().requires_grad_()
    close(bound(here).detach(), function(here).detach())
    close(*(torch.autograd.grad(f(here).sum(), here)[0] for f in (bound, function)))
    for place in trials:
        assert (bound(place) >= function(place) - 1e-9 * (1 + function(place).abs())).all()


def test_wmmse_identity_gives_the_capacity(paper):
    nats = 2 * paper.filters.root_weight.log().sum(0)[0] - paper.panel_error(0).value() + paper.h.shape[-1]
    close(nats / math.log(2), Capacity().value(paper.h))
    close(nats, torch.linalg.slogdet(torch.eye(paper.h.shape[-2]) + paper.h @ paper.q @ paper.h.mH)[1])


def test_filters_are_the_papers_up_to_a_change_of_basis(paper):
    precoder, combiner = map(slots_first, paper.filters[:2])
    close(precoder @ precoder.mH, paper.q)
    close(combiner @ combiner.mH, paper.u @ paper.w @ paper.u.mH)
    close(paper.filters.root_weight[:, 0].T.square().sort().values, torch.linalg.eigvalsh(paper.w))


@pytest.mark.parametrize("side", [0, 1], ids=["transmit", "receive"])
class TestEachPanel:
    def test_error_is_the_theorems_quadratic_form(self, paper, side):
        (b, d), here = paper.quadratic_form(side), paper.places[side][:, -1]

        def theorem(place):
            g = paper.field(side, place[:, None])[..., 0]
            return (g.conj()[:, None] @ b @ g[..., None]).real.flatten() + 2 * (g.conj() * d).real.sum(1)

        for place in paper.trials(side):
            change = paper.own_field(side, place) - paper.own_field(side, here)
            moved = paper.panel_error(side).moved(-1, change).value()
            close(moved, paper.error(side, place))
            close(moved, theorem(place) - theorem(here) + paper.error(side, here))

    def test_linear_bound_is_the_papers_and_majorises_the_error(self, paper, side):
        (b, d), here = paper.quadratic_form(side), paper.places[side][:, -1]
        g = paper.fields[side][..., -1]
        eta = paper.panel_error(side).linear_bound(-1, paper.own_field(side, here))[:, 0].T
        close(eta, d - torch.linalg.eigvalsh(b)[:, -1:] * g + (b @ g[..., None])[..., 0])  # (54)

        def bound(place):
            change = paper.field(side, place[:, None])[..., 0] - g
            return paper.error(side, here) + 2 * (change.conj() * eta).real.sum(1)

        assert_majorises(bound, lambda place: paper.error(side, place), here, paper.trials(side))

    def test_quadratic_bound_is_the_papers_and_majorises_the_linear_one(self, paper, side):
        here = paper.places[side][:, -1]
        field = paper.own_field(side, here)
        eta = paper.panel_error(side).linear_bound(-1, field)
        gradient, delta = quadratic_bound(eta, field, paper.waves[side].permute(1, 2, 0)[:, :, None])
        close(delta, 16 * math.pi**2 * eta.abs().sum(0))

        def tau(place):
            return 2 * (paper.field(side, place[:, None])[..., 0].conj() * eta[:, 0].T).real.sum(1)

        def gamma(place):
            shift = place - here
            return tau(here) + (shift * (gradient[:, 0].T + delta.T / 2 * shift)).sum(1)

        assert_majorises(gamma, tau, here, paper.trials(side))
