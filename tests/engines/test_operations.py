"""Each operation that the tracer knows, alone and in random functions, against autograd."""

import random

import pytest
import torch
from support.traces import assert_agrees
from torch import linalg
from torch.nn import functional as F

pytestmark = pytest.mark.usefixtures("kernel")
GENERATOR = torch.Generator().manual_seed(0)
TABLE = torch.randn(3, 6, 4, dtype=torch.complex128, generator=GENERATOR)
CURVE = torch.randn(9, dtype=torch.float64, generator=GENERATOR)
with torch.random.fork_rng():
    torch.manual_seed(0)
    NETWORK = torch.nn.Sequential(torch.nn.Linear(4, 5), torch.nn.GELU(), torch.nn.LayerNorm(5)).double()


def gram(z):
    return z @ z.mH + torch.eye(z.shape[-2])


def projector(columns):
    """Of some orthonormal columns. It does not depend on their phases."""
    return columns @ columns.mH


def written(z):
    out = torch.zeros(*z.shape[:2], 3, 4, dtype=z.dtype)
    out[:, :, 0] = z[:, :, 1]
    out[..., 1:, :2] += z[..., :2, 2:].conj()
    out.real[..., 2, 3] = z.imag[..., 0, 0]
    out.diagonal(dim1=-2, dim2=-1).mul_(2)
    out[..., [0, 2], [1, 3]] = z[..., 3, :2]
    return out


def masked(z):
    x = z.real.clone()
    x[x < 0] = 0.3
    return x


def without_gradient(z):
    with torch.no_grad():
        scale = z.abs().sum(-1, keepdim=True).sqrt()
    return z * scale + z.detach() ** 2


def iterated(z):
    beam = torch.ones_like(z[..., :1])
    for _ in range(6):
        beam = z.mH @ (z @ beam)
        beam = beam / beam.norm(dim=-2, keepdim=True)
    return beam


def interpolated(z):
    x = 3.9 + 3.9 * z.real.sin()
    return torch.lerp(CURVE[x.long()], CURVE[x.long() + 1], x.frac())


def by_strength(z):
    order = z.abs().argsort(-1, descending=True)
    return z.gather(-1, order) + torch.zeros_like(z).scatter(-1, order, z * torch.arange(4))


def half_inverse(z):
    values, vectors = linalg.eigh(gram(z))
    return (vectors * values.rsqrt()[..., None, :]) @ vectors.mH


def from_svd(z):
    u, s, vh = linalg.svd(z, full_matrices=False)
    return (u * s.sqrt()[..., None, :]) @ vh


# Each takes complex matrices (B, S, 4, 4).
SAME_SHAPE = {
    "arithmetic": lambda z: (2 - z) * z.conj() / (3 + z.abs() ** 2) + 0.5j * z**3 - z / (z.mT + 9j),
    "alpha": lambda z: torch.add(z, z.mT, alpha=2).sub(z.real, alpha=0.5).addcmul(z, z.mH, value=0.2),
    "complex functions": lambda z: (
        (0.3 * z).exp() + z.sqrt() + z.log() + z.log2() + z.rsqrt() + z.sgn() + z**1.5
    ),
    "complex waves": lambda z: (0.3 * z).sin() + (0.2 * z).cos() + (0.1 * z).tanh() + (0.1 * z).expm1(),
    "polar": lambda z: torch.polar(z.abs(), 3 * z.angle()) + torch.exp(40j * z.real),
    "logarithms": lambda z: (
        z.abs().log10() + z.abs().log1p() + torch.logaddexp(z.real, z.imag) + torch.xlogy(z.real, z.abs())
    ),
    "powers": lambda z: (
        z.abs() ** -2.7 * 1e-3 + z.real**3 + 10 ** (z.real / 10) + z.abs() ** z.imag.sin() + z.abs() ** 0.5
    ),
    "trigonometry": lambda z: (
        z.real.sin().mul(0.9).asin() + z.imag.cos().mul(0.9).acos() + z.real.atan() + z.real.sinc()
    ),
    "more trigonometry": lambda z: (
        torch.atan2(z.real, z.imag) + torch.hypot(z.real, z.imag) + z.real.deg2rad().tan()
    ),
    "hyperbolic": lambda z: (
        z.real.sinh()
        + z.imag.cosh()
        + z.real.asinh()
        + (z.abs() + 1).acosh()
        + z.imag.tanh().mul(0.9).atanh()
    ),
    "activations": lambda z: (
        z.real.sigmoid() + F.softplus(z.imag, 3) + z.real.relu() + F.silu(z.real) + F.elu(z.imag)
    ),
    "more activations": lambda z: (
        F.leaky_relu(z.real) + F.logsigmoid(z.imag) + F.hardtanh(z.real) + F.gelu(z.imag, approximate="tanh")
    ),
    "error function": lambda z: z.real.erf() + z.imag.erfc() + torch.special.ndtr(z.real),
    "rounding": lambda z: (
        z * (z.real.floor() + z.imag.ceil() + z.real.round() + z.imag.trunc())
        + z.real % 0.7
        + z.imag.fmod(0.3)
    ),
    "bounds": lambda z: (
        z.real.clamp(-0.2, 0.4)
        + z.imag.clamp_min(0)
        + z.real.maximum(z.imag)
        + z.real.fmin(z.imag).copysign(z.imag)
    ),
    "conditions": lambda z: (
        torch.where((z.real > 0) & ~(z.imag <= 0.1) | (z.abs() >= 2), z, -1) + (z.real < 0).float() * z
    ),
    "masks": lambda z: (
        z.masked_fill(torch.eye(4, dtype=torch.bool), 2).masked_fill(z.real > 1, 0) + masked(z)
    ),
    "not a number": lambda z: (
        (z.real * torch.tensor([1, 1, 1, 1.0]) + torch.tensor([0, torch.nan, 0, 0])).nan_to_num(2.0)
        + z.isfinite() * z
    ),
    "no gradient": without_gradient,
    "moves": lambda z: (
        z.flip(-1)
        + z.roll(1, -2).tril()
        + z.triu(1)
        + torch.diag_embed(z[..., 0])
        + F.pad(z[..., 1:], (1, 0))
    ),
    "running": lambda z: z.cumsum(-1) + (z / 3).cumprod(-2) + z.real.cummax(-1).values,
    "softmax": lambda z: z.real.softmax(-1) + z.imag.log_softmax(-2),
    "sorting": lambda z: z.real.sort(-2).values + by_strength(z),
    "table": interpolated,
    "fourier": lambda z: torch.fft.fft(z) + torch.fft.ifft2(z, norm="ortho"),
    "einsum": lambda z: torch.einsum("bsij,bskj,kl->bsil", z, z.conj(), TABLE[0, :4]) / 4,
    "solve": lambda z: linalg.solve(z + 6j * torch.eye(4), z.mT) + linalg.solve(gram(z), z, left=False),
    "inverse": lambda z: linalg.inv(gram(z)) + linalg.inv(z + 6 * torch.eye(4).flip(0)),
    "cholesky": lambda z: (
        linalg.cholesky(gram(z)) + torch.cholesky_solve(z, linalg.cholesky(gram(z), upper=True), True)
    ),
    "triangular": lambda z: (
        linalg.solve_triangular(gram(z).triu(), z, upper=True)
        + torch.cholesky_inverse(linalg.cholesky(gram(z)))
    ),
    "eigenvectors": half_inverse,
    "matrix power": lambda z: linalg.matrix_power(z / 3, 3) + linalg.matrix_exp(z / 2),
}
OTHER = {
    "writes": written,
    "loop": iterated,
    "sums": lambda z: z.sum(-1) + z.mean(-2) + z.prod(-1) + z.var(-1) + z.real.std((-1, -2))[..., None],
    "extremes": lambda z: (
        z.real.amax(-1) + z.imag.min(-2).values + z.real.logsumexp(-1) + z.real.median(-1).values
    ),
    "ranks": lambda z: (
        z.real.topk(2).values + z.imag.kthvalue(2).values[..., :2, None].mT + z.real.argmax(-1, True)
    ),
    "one hot": lambda z: z * F.one_hot(z.real.argmin(-1), 4) + z.take_along_dim(z.imag.argmax(-1, True), -1),
    "counts": lambda z: z[..., 0] * ((z.real > 0).sum(-1) + (z.real > 1).any(-1) + (z.imag > -1).all(-1)),
    "norms": lambda z: (
        z.norm(dim=-1) + linalg.vector_norm(z, 1, -1) + linalg.vector_norm(z, 3, -2) + z.norm(torch.inf, -1)
    ),
    "matrix norms": lambda z: linalg.matrix_norm(z) + linalg.matrix_norm(z, 2) + linalg.matrix_norm(z, "nuc"),
    "distances": lambda z: (
        torch.cdist(z.real, z.imag) + (z.real[..., None, :] - z.real[..., None, :, :]).norm(dim=-1)
    ),
    "joins": lambda z: (
        torch.cat([z, z.real[..., :1]], -1).repeat(1, 1, 2, 1)
        * torch.stack([z[..., 0, 0], z[..., 1, 1]], -1).sum(-1)[..., None, None]
    ),
    "indices": lambda z: (
        z[..., [2, 0], :][..., torch.tensor([True, False, True, True])]
        + z.index_select(-1, torch.tensor([3, 3, 0]))[..., :2, :]
    ),
    "split indices": lambda z: z.unflatten(-1, (2, 2))[:, :, [0, 3], :, [1, 0]].movedim(0, 2),
    "added at indices": lambda z: z.index_add(-1, torch.tensor([1, 1]), z[..., :2]).repeat_interleave(2, -1),
    "as real": lambda z: torch.view_as_complex(torch.view_as_real(z).flip(-1).contiguous()),
    "bins": lambda z: z * CURVE[torch.bucketize(z.real.contiguous(), CURVE[:5].sort().values)],
    "cross": lambda z: linalg.cross(z.real[..., :3], z.imag[..., 1:]),
    "rarer ones": lambda z: F.mish(z.real) + z.imag.sigmoid().logit() + F.hardswish(z.real),
    "changed without gradient": lambda z: F.cosine_similarity(z.real, z.imag, -1),
    "both moments": lambda z: (
        sum(torch.std_mean(z.real, -1))
        + sum(z.imag.detach().aminmax(dim=-1))
        + z.real.logcumsumexp(-1)[..., 2]
    ),
    "each slot alone": lambda z: torch.vmap(torch.vmap(lambda h: torch.trace(h @ h.mT)))(z),
    "constants": lambda z: (
        z @ linalg.pinv(TABLE[0].conj()) + TABLE[1].conj()[(z.real[..., 0] > 0).long(), 0, None]
    ),
    "real fourier": lambda z: torch.fft.rfft(z.real),
    "network": lambda z: NETWORK(z.real),
    "determinants": lambda z: (
        linalg.det(z) + linalg.slogdet(z)[0] + linalg.slogdet(z.real)[1] + torch.logdet(gram(z))
    ),
    "indefinite solve": lambda z: linalg.solve((z + z.mH) * (1 - torch.eye(4)), z[..., :1]),
    "vector solve": lambda z: linalg.solve(gram(z), z[..., 0]),
    "eigenvalues": lambda z: linalg.eigvalsh(z + z.mH) + linalg.eigvalsh(z.real + z.real.mT, "U"),
    "small eigenvectors": lambda z: half_inverse(z[..., :2, :]),
    "large eigenvectors": lambda z: half_inverse(torch.cat([z, z.mT], -1).mT[..., :5, :]),
    "general eigenvalues": lambda z: linalg.eigvals(linalg.solve(gram(z.mT), gram(z))).real.sort().values,
    "singular values": lambda z: linalg.svdvals(z[..., :3]),
    "singular vectors": lambda z: from_svd(z[..., :3, :]) + from_svd(z[..., :3]).mT,
    "leading beam": lambda z: projector(linalg.svd(z[..., :2, :])[2][..., :1, :].mH),
    "pseudo-inverse": lambda z: linalg.pinv(z[..., :2, :]) + linalg.pinv(z[..., :2]).mT,
    "least squares": lambda z: linalg.lstsq(z[..., :2], z[..., 2:]).solution,
    "qr": lambda z: torch.cat(linalg.qr(z[..., :3]), -2),
}


def as_objective(function):
    """A number that depends on each part of every entry of the function's result."""

    def objective(channel):
        found = function(channel)
        found = (torch.view_as_real(found.resolve_conj()) if found.is_complex() else found).flatten(1)
        found = found.unflatten(1, (channel.shape[1], -1))
        return (found * torch.arange(1.0, found.shape[2] + 1).cos()).sum(2)

    return objective


@pytest.mark.parametrize("name", SAME_SHAPE | OTHER)
def test_an_operation_agrees_with_autograd(name):
    assert_agrees(as_objective((SAME_SHAPE | OTHER)[name]))


def test_data_is_looked_up_by_link_and_time():
    def function(channel, links, times, position_tx):
        now = TABLE[links[:, None], (times / 0.9).long()]
        fixed = TABLE[(links + 1) % 3, -1][:, None] * TABLE.index_select(0, links)[:, None, 2].exp()
        return ((channel * now[..., None]).sum(-1) * fixed).real.sum(-1) * times + position_tx[..., 1, 0]

    assert_agrees(function)


def random_function(seed):
    """Up to eight of the operations, each on an earlier result, joined by sums, products and choices."""
    choose = random.Random(seed)
    steps = [
        (
            choose.choice(list(SAME_SHAPE.values())),
            choose.randrange(3),
            choose.randrange(n + 1),
            choose.randrange(n + 1),
        )
        for n in range(choose.randint(2, 7))
    ]
    last = choose.choice(list(OTHER.values()))

    def function(channel):
        known = [channel]
        for operation, join, first, second in steps:
            new, old = operation(known[first]).to(channel.dtype), known[second]
            joined = (new + 1j * old, new @ old.mH, torch.where(old.real > 0, new, old))[join]
            known.append(joined / (1 + joined.abs()) + 0.5 * channel.roll(len(known), -1).mT)
        return last(known[-1] + 0.3 * sum(known))

    return as_objective(function)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_function_agrees_with_autograd(seed):
    assert_agrees(random_function(seed), tolerance=1e-6)


def test_compiled_code_agrees_for_every_kind_of_instruction():
    names = (
        "powers",
        "more trigonometry",
        "rounding",
        "bounds",
        "table",
        "polar",
        "activations",
        "error function",
    )

    def function(z):
        return half_inverse(z[..., :2, :]) + sum(SAME_SHAPE[name](z[..., :2, :2]) for name in names)

    assert_agrees(as_objective(function), compiled=True)
