"""Elementary functions of scalars, from the few that the kernel has."""

import math
from functools import cache
from typing import Any

import numpy as np

from .graph import ZERO
from .scalar import Operand, Scalar, where


def root(x: Scalar) -> Scalar:
    return x.apply("root")


def least(x: Scalar, y: Operand) -> Scalar:
    """NaN in `x` stays NaN, as it does in `most`."""
    return x.like(y).apply("least", x)


def most(x: Scalar, y: Operand) -> Scalar:
    return x.like(y).apply("most", x)


def floor(x: Scalar) -> Scalar:
    nearest = x.apply("round")
    return nearest - (nearest > x)


def truncate(x: Scalar) -> Scalar:
    return where(x < 0, -floor(-x), floor(x))


def sign(z: Scalar) -> Scalar:
    if not z.im:
        return (z > 0) - (z < 0)
    length = abs(z)
    return z / where(length > 0, length, 1)


def angle(z: Scalar) -> Scalar:
    return z.imag.apply("angle", z.real)


def phasor(radians: Scalar) -> Scalar:
    return Scalar(radians.graph, *radians.graph.results("phasor", 2, radians.re))


def exp(z: Scalar) -> Scalar:
    if not z.im:
        return z.apply("exp")
    return phasor(z.imag) if z.re == ZERO else z.real.apply("exp") * phasor(z.imag)


def expm1(x: Scalar) -> Scalar:
    if x.im:
        return exp(x) - 1
    series = x * polynomial(x, [1 / math.factorial(n + 1) for n in range(8)])
    return where(abs(x) < 0.05, series, exp(x) - 1)


def log(x: Scalar) -> Scalar:
    return x.apply("log", x - 1)


def log1p(x: Scalar) -> Scalar:
    return (x + 1).apply("log", x)


def log_add_exp(a: Scalar, b: Scalar) -> Scalar:
    larger = most(a, b)
    return larger + log1p(exp(least(a, b) - larger))


def complex_log(z: Scalar) -> Scalar:
    return (0.5 * log(z.squared_length())).with_imag(angle(z))


def complex_root(z: Scalar) -> Scalar:
    larger = root(0.5 * (abs(z) + abs(z.real)))
    smaller = z.imag / where(larger > 0, 2 * larger, 1)
    on_the_left = abs(smaller).with_imag(where(z.imag < 0, -larger, larger))
    return where(z.real < 0, on_the_left, larger.with_imag(smaller))


def whole_power(z: Scalar, exponent: int) -> Scalar:
    if exponent < 0:
        return 1 / whole_power(z, -exponent)
    if exponent < 2:
        return z if exponent else z.like(1)
    half = whole_power(z, exponent // 2)
    return half * half * z if exponent % 2 else half * half


def cos(z: Scalar) -> Scalar:
    return 0.5 * (exp(1j * z) + exp(-1j * z)) if z.im else phasor(z).real


def sin(z: Scalar) -> Scalar:
    return -0.5j * (exp(1j * z) - exp(-1j * z)) if z.im else phasor(z).imag


def sinc(x: Scalar) -> Scalar:
    at_zero = x.equals(0)
    radians = math.pi * where(at_zero, 1, x)
    return where(at_zero, 1, sin(radians) / radians)


def tanh(x: Scalar) -> Scalar:
    rise = expm1(2 * (x if x.im else least(x, 20)))
    return rise / (rise + 2)


def sigmoid(x: Scalar) -> Scalar:
    small = exp(where(x < 0, x, -x))
    return where(x < 0, small, 1) / (1 + small)


def softplus(x: Scalar) -> Scalar:
    return where(x < 0, 0, x) + log1p(exp(where(x < 0, x, -x)))


def erfc(x: Scalar) -> Scalar:
    size = where(x < 0, -x, x)
    t = 2 / (2 + size)
    tail = t * exp(polynomial(2 * t - 1, _erfc_series()) - size * size)
    return where(x < 0, 2 - tail, tail)


@cache
def _erfc_series() -> list[float]:
    """log(exp(x²)·erfc(x)/t) in powers of 2t − 1, where t = 2/(2 + x). It is good to 1e-12."""
    from scipy.special import erfcx

    def exact(u: Any) -> Any:
        t = (u + 1) / 2
        return np.log(erfcx(2 / t - 2) / t)

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(exact, 20)).tolist()


def polynomial(x: Scalar, coefficients: list[float]) -> Scalar:
    """The lowest power comes first."""
    value = x.like(0)
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value
