"""Rules for operations on each element."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import functions as f
from ..graph import Untraceable
from ..scalar import Scalar, where
from .rules import RULES, Call, each, rule


def _truth(x: Scalar) -> Scalar:
    return 1 - x.equals(0)


def _either(a: Scalar, b: Scalar) -> Scalar:
    return where(a, 1, b)


def _arcsine(x: Scalar) -> Scalar:
    return f.angle(f.root((1 - x) * (1 + x)).with_imag(x))


# These hold for complex numbers too.
_ANY: dict[str, Callable[..., Scalar]] = {
    "neg": operator.neg,
    "abs": abs,
    "angle": f.angle,
    "sgn": f.sign,
    "conj_physical": Scalar.conjugate,
    "_conj_physical": Scalar.conjugate,
    "detach": Scalar.detach,
    "reciprocal": lambda z: 1 / z,
    "mul": operator.mul,
    "exp": f.exp,
    "exp2": lambda z: f.exp(math.log(2) * z),
    "expm1": f.expm1,
    "sin": f.sin,
    "cos": f.cos,
    "tan": lambda z: f.sin(z) / f.cos(z),
    "sinc": f.sinc,
    "sinh": lambda z: 0.5 * (f.expm1(z) - f.expm1(-z)),
    "cosh": lambda z: 0.5 * (f.exp(z) + f.exp(-z)),
    "tanh": f.tanh,
    "complex": Scalar.with_imag,
    "polar": lambda length, angle: length * f.phasor(angle),
    "where": where,
    "masked_fill": lambda z, mask, value: where(mask, value, z),
    "fill": lambda _, value: value,
    "zero": lambda z: z.like(0),
    "lerp": lambda start, end, share: start + share * (end - start),
    "eq": Scalar.equals,
    "ne": lambda a, b: 1 - a.equals(b),
    "isnan": lambda z: 1 - z.equals(z),
    "logical_not": lambda z: z.equals(0),
    "logical_and": lambda a, b: _truth(a) * _truth(b),
    "logical_or": lambda a, b: _either(_truth(a), _truth(b)),
    "logical_xor": lambda a, b: 1 - _truth(a).equals(_truth(b)),
}
_REAL: dict[str, Callable[..., Scalar]] = {
    "sign": f.sign,
    "sqrt": f.root,
    "rsqrt": lambda x: 1 / f.root(x),
    "log": f.log,
    "log2": lambda x: f.log(x) * (1 / math.log(2)),
    "log10": lambda x: f.log(x) * (1 / math.log(10)),
    "log1p": f.log1p,
    "logaddexp": f.log_add_exp,
    "xlogy": lambda x, y: where(x.equals(0), 0, x * f.log(y)),
    "asin": _arcsine,
    "acos": lambda x: math.pi / 2 - _arcsine(x),
    "atan": lambda x: f.angle(x.like(1).with_imag(x)),
    "atan2": lambda y, x: f.angle(x.with_imag(y)),
    "asinh": lambda x: f.sign(x) * f.log1p(abs(x) + x * x / (1 + f.root(1 + x * x))),
    "acosh": lambda x: f.log(x + f.root((x - 1) * (x + 1))),
    "atanh": lambda x: 0.5 * (f.log1p(x) - f.log1p(-x)),
    "hypot": lambda x, y: abs(x.with_imag(y)),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "erf": lambda x: 1 - f.erfc(x),
    "erfc": f.erfc,
    "sigmoid": f.sigmoid,
    "signbit": lambda x: x < 0,
    "threshold": lambda x, limit, value: where(x > limit, x, value),
    "silu": lambda x: x * f.sigmoid(x),
    "relu": lambda x: where(x > 0, x, 0),
    "leaky_relu": lambda x, slope=0.01: where(x > 0, x, slope * x),
    "softplus": lambda x, beta=1, limit=20: where(beta * x > limit, x, f.softplus(beta * x) / beta),
    "hardtanh": lambda x, low=-1, high=1: f.least(f.most(x, low), high),
    "floor": f.floor,
    "ceil": lambda x: -f.floor(-x),
    "trunc": f.truncate,
    "round": lambda x: x.apply("round"),
    "frac": lambda x: x - f.truncate(x),
    "floor_divide": lambda a, b: f.floor(a / b),
    "remainder": lambda a, b: a - b * f.floor(a / b),
    "fmod": lambda a, b: a - b * f.truncate(a / b),
    "copysign": lambda x, y: where(y < 0, -abs(x), abs(x)),
    "heaviside": lambda x, at_zero: where(x.equals(0), at_zero, x > 0),
    "minimum": f.least,
    "maximum": f.most,
    "clamp_min": f.most,
    "clamp_max": f.least,
    "fmin": lambda a, b: where(b.equals(b), f.least(b, a), a),
    "fmax": lambda a, b: where(b.equals(b), f.most(b, a), a),
    "lt": operator.lt,
    "gt": operator.gt,
    "le": lambda a, b: _either(a < b, a.equals(b)),
    "ge": lambda a, b: _either(a > b, a.equals(b)),
    "isinf": lambda x: abs(x).equals(math.inf),
}
# These take the place of the real ones.
_COMPLEX: dict[str, Callable[..., Scalar]] = {
    "sqrt": f.complex_root,
    "rsqrt": lambda z: 1 / f.complex_root(z),
    "log": f.complex_log,
    "log2": lambda z: f.complex_log(z) * (1 / math.log(2)),
    "log10": lambda z: f.complex_log(z) * (1 / math.log(10)),
    "log1p": lambda z: f.complex_log(1 + z),
}


def _by_formula(name: str, call: Call, *operands: Any, **options: Any) -> np.ndarray:
    formulas = _ANY | (_COMPLEX if call.result.is_complex() else _REAL)
    if name not in formulas or any(options.values()):
        raise Untraceable(f"the kernel has no counterpart of {name} with these arguments")
    return each(formulas[name], *map(call.read, operands))


RULES.update({name: partial(_by_formula, name) for name in _ANY | _REAL})


@rule("bitwise_and", "bitwise_or", "bitwise_xor", "bitwise_not")
def _of_masks(call: Call, *masks: Any) -> np.ndarray:
    if call.result.dtype != torch.bool:
        raise Untraceable("the kernel has no operations on the bits of an integer")
    return _by_formula(call.name.replace("bitwise", "logical"), call, *masks)


@rule("add", "sub", "rsub")
def _add(call: Call, a: Any, b: Any, alpha: complex | None = None) -> np.ndarray:
    first, second = map(call.read, (b, a) if call.name == "rsub" else (a, b))
    second = second if alpha is None else second * call.read(alpha)
    found = first + second if call.name == "add" else first - second
    return each(_truth, found) if call.result.dtype == torch.bool else found


@rule("div")
def _divide(call: Call, a: Any, b: Any, rounding_mode: str | None = None) -> np.ndarray:
    found = call.read(a) / call.read(b)
    return found if rounding_mode is None else each(_REAL[rounding_mode], found)


@rule("addcmul", "addcdiv")
def _add_scaled(call: Call, base: Tensor, a: Tensor, b: Tensor, value: complex = 1) -> np.ndarray:
    combine = operator.mul if call.name == "addcmul" else operator.truediv
    return call.read(base) + call.read(value) * combine(call.read(a), call.read(b))


@rule("pow")
def _power(call: Call, base: Any, exponent: Any) -> np.ndarray:
    is_complex = call.result.is_complex()
    if isinstance(exponent, int) and (exponent == 2 or is_complex):
        return each(lambda z: f.whole_power(z, exponent), call.read(base))
    if is_complex:
        return each(lambda z, p: f.exp(p * f.complex_log(z)), call.read(base), call.read(exponent))
    if not isinstance(base, Tensor) and base > 0:
        return each(lambda x, p: f.exp(p * f.log(x)), call.read(base), call.read(exponent))
    return each(lambda x, p: x.apply("power", p), call.read(base), call.read(exponent))


@rule("clamp")
def _clamp(call: Call, x: Tensor, low: Any = None, high: Any = None) -> np.ndarray:
    found = call.read(x) if low is None else each(f.most, call.read(x), call.read(low))
    return found if high is None else each(f.least, found, call.read(high))


@rule("nan_to_num")
def _finite(call: Call, x: Tensor, nan: Any = None, high: Any = None, low: Any = None) -> np.ndarray:
    largest = torch.finfo(x.dtype).max
    values = nan or 0, largest if high is None else high, -largest if low is None else low
    nan, high, low = (call.read(value).item() for value in values)

    def part(x: Scalar) -> Scalar:
        return where(x.equals(x), where(x.equals(math.inf), high, where(x.equals(-math.inf), low, x)), nan)

    return each(lambda z: part(z.real).with_imag(part(z.imag)), call.read(x))


@rule("elu")
def _elu(call: Call, x: Tensor, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> np.ndarray:
    def elu(x: Scalar, alpha: Scalar, scale: Scalar, input_scale: Scalar) -> Scalar:
        return scale * where(x > 0, x, alpha * f.expm1(input_scale * f.least(x, 0)))

    return each(elu, call.read(x), *map(call.read, (alpha, scale, input_scale)))


@rule("gelu")
def _gelu(call: Call, x: Tensor, approximate: str = "none") -> np.ndarray:
    if approximate == "none":
        return each(lambda x: 0.5 * x * f.erfc(-(0.5**0.5) * x), call.read(x))
    return each(lambda x: x * f.sigmoid((8 / math.pi) ** 0.5 * (x + 0.044715 * x * x * x)), call.read(x))


@rule("log_sigmoid_forward")
def _log_sigmoid(call: Call, x: Tensor) -> tuple[np.ndarray, None]:
    return each(lambda x: -f.softplus(-x), call.read(x)), None


@rule("_to_copy", "clone")
def _converted(call: Call, x: Tensor, **_: Any) -> np.ndarray:
    found = call.read(x)
    if call.result.dtype == torch.bool and x.dtype != torch.bool:
        return each(_truth, found)
    whole = not (call.result.is_floating_point() or call.result.is_complex())
    return each(f.truncate, found) if whole and (x.is_floating_point() or x.is_complex()) else found


@rule("copy")
def _copy(call: Call, _: Tensor, source: Tensor, non_blocking: bool = False) -> np.ndarray:
    return _converted(call, source)
