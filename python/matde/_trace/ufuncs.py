"""NumPy's and SciPy's elementwise ufuncs, from the library's operations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .array import UFUNCS, Traced, as_constant, contains_traced, lift, ufunc

# Repeated multiplication rounds once a factor, so higher powers are left to `powf`.
_LARGEST_WHOLE_POWER = 32

# The ufuncs that are one operation, and its name in the library.
_SAME_NAMES = "sqrt exp log2 log10 sin cos tan sinh cosh tanh floor ceil hypot erf erfc".split()
_OPERATIONS = {
    **{name: name for name in _SAME_NAMES},
    "subtract": "sub",
    "divide": "div",
    "negative": "neg",
    "absolute": "abs",
    "fabs": "abs",
    "expm1": "exp_m1",
    "log": "ln",
    "log1p": "ln_1p",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "fmin": "min",
    "fmax": "max",
    "gammaln": "ln_gamma",
}
_CONDITIONS = {
    "less": "lt",
    "less_equal": "le",
    "equal": "equals",
    "logical_and": "bitand",
    "logical_or": "bitor",
    "logical_xor": "bitxor",
    "logical_not": "not",
}


def _operation(name: str, is_boolean: bool) -> Callable[..., Traced]:
    return lambda a, *others: a.apply(name, *others, is_boolean=is_boolean)


def _of_booleans(name: str, logical: str) -> Callable[..., Any]:
    def rule(*operands: Traced) -> Any:
        if not all(operand.is_boolean for operand in operands):
            raise operands[0].tape.refuse(f"`{name}` of numbers", "put each comparison in parentheses")
        return UFUNCS[logical](*operands)

    return rule


UFUNCS.update({name: _operation(operation, False) for name, operation in _OPERATIONS.items()})
UFUNCS.update({name: _operation(operation, True) for name, operation in _CONDITIONS.items()})
UFUNCS.update({f"bitwise_{n}": _of_booleans(f"bitwise_{n}", f"logical_{n}") for n in ("and", "or", "xor")})
UFUNCS.update(
    invert=_of_booleans("invert", "logical_not"),
    greater=lambda a, b: b < a,
    greater_equal=lambda a, b: b <= a,
    not_equal=lambda a, b: ~(a == b),
    isnan=lambda a: np.not_equal(a, a),
    isinf=lambda a: abs(a) == math.inf,
    isfinite=lambda a: abs(a) < math.inf,
    positive=Traced.copy,
    conjugate=Traced.copy,
    square=lambda a: a * a,
    reciprocal=lambda a: 1.0 / a,
    cbrt=lambda a: np.sign(a) * abs(a) ** (1 / 3),
    exp2=lambda a: 2.0**a,
    deg2rad=lambda a: a * (math.pi / 180),
    radians=lambda a: a * (math.pi / 180),
    rad2deg=lambda a: a * (180 / math.pi),
    degrees=lambda a: a * (180 / math.pi),
    sign=lambda a: (a > 0).select(1.0, (a < 0).select(-1.0, a)),
    copysign=lambda a, b: ((b < 0) | (1.0 / b < 0)).select(-abs(a), abs(a)),
    heaviside=lambda a, at_zero: (a == 0).select(at_zero, np.maximum(np.sign(a), 0.0)),
    trunc=lambda a: (a < 0).select(np.ceil(a), np.floor(a)),
    floor_divide=lambda a, b: np.floor(a / b),
    remainder=lambda a, b: a - np.floor(a / b) * b,
    fmod=lambda a, b: a - np.trunc(a / b) * b,
    divmod=lambda a, b: (a // b, a % b),
    # The library's `max` and `min` pass over a NaN, which these pass on.
    maximum=lambda a, b: ((a < b) | np.isnan(b)).select(b, a),
    minimum=lambda a, b: ((b < a) | np.isnan(b)).select(b, a),
    clip=lambda a, lower, upper: np.minimum(np.maximum(a, lower), upper),
    logaddexp=lambda a, b: np.maximum(a, b) + np.log1p(np.exp((a == b).select(0.0, -abs(a - b)))),
    arctanh=lambda a: 0.5 * (np.log1p(a) - np.log1p(-a)),
    arccosh=lambda a: np.log1p(a - 1.0 + np.sqrt(a - 1.0) * np.sqrt(a + 1.0)),
    expit=lambda a: 1.0 / (1.0 + np.exp(-a)),
    logit=lambda a: np.log(a / (1.0 - a)),
    ndtr=lambda a: 0.5 * (a * -math.sqrt(0.5)).apply("erfc"),
    xlogy=lambda a, b: ((a == 0) & ~np.isnan(b)).select(0.0, a * np.log(b)),
)


@ufunc("add")
def _add(a: Traced, b: Traced) -> Any:
    return a | b if a.is_boolean and b.is_boolean else a.apply("add", b)


@ufunc("multiply")
def _multiply(a: Traced, b: Traced) -> Any:
    return a & b if a.is_boolean and b.is_boolean else a.apply("mul", b)


@ufunc("power", "float_power")
def _power(base: Any, exponent: Any) -> Traced:
    tape = base.tape if isinstance(base, Traced) else exponent.tape
    a = lift(tape, base)
    if not contains_traced(exponent) and np.ndim(exponent) == 0:
        number = float(as_constant(tape, exponent))
        if number == 0.5:
            return a.apply("sqrt")
        if number.is_integer() and abs(number) <= _LARGEST_WHOLE_POWER:
            return a.apply("powi", constant=int(number))
    return a.apply("powf", exponent)


@ufunc("rint")
def _round_half_to_even(a: Traced) -> Any:
    away = a.apply("round")
    return (abs(a - away) == 0.5).select(2.0 * (0.5 * a).apply("round"), away)


@ufunc("arcsinh")
def _arcsinh(a: Traced) -> Any:
    # Written without `abs`, whose slope at zero would be the whole function's.
    sign = (a < 0).select(-1.0, 1.0)
    size = sign * a
    return sign * np.log1p(size + size * (size / (1.0 + np.hypot(1.0, size))))
