"""Products of vectors and matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array import Traced, as_constant, contains_traced, function, lift, ufunc
from .tape import Tape
from .totals import total


def _times_constant(a: Traced, matrix: NDArray[Any]) -> Traced:
    """Each row of `a` times `matrix`, by the library's own product."""
    tape, factor = a.tape, matrix.astype(np.float64, order="C")
    rows = a.cells.reshape(-1, len(factor))
    products = [tape.record("dot", tape.step(row), constant=factor, length=factor.shape[1]) for row in rows]
    return Traced(tape, np.reshape(products, (*a.shape[:-1], -1)))


def _is_worth_a_product(a: Any, matrix: Any) -> bool:
    """Whether `a @ matrix` takes fewer steps row by row than term by term."""
    if not isinstance(a, Traced) or a.tape.scalars_only or contains_traced(matrix) or np.ndim(matrix) != 2:
        return False
    terms, columns = np.shape(matrix)
    return bool(a.ndim > 0 and a.shape[-1] == terms > 1 and 0 < a.size // terms <= max(terms, columns))


def _product(tape: Tape, a: Any, b: Any) -> Traced:
    a, b = (lift(tape, m) if contains_traced(m) else as_constant(tape, m) for m in (a, b))
    if min(a.ndim, b.ndim) == 0 or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"arrays of shapes {a.shape} and {b.shape} have no matrix product")
    if _is_worth_a_product(a, b):
        return _times_constant(a, b)
    if b.ndim <= 2 and _is_worth_a_product(b.T, a.T):
        return _times_constant(b.T, a.T).T
    a, b = lift(tape, a), lift(tape, b)
    if b.ndim == 1:
        return total("sum", a * b, -1)
    return total("sum", a[..., None] * (b if a.ndim == 1 else b[..., None, :, :]), -2)


@ufunc("matmul")
def _matmul(a: Any, b: Any) -> Traced:
    return _product(a.tape if isinstance(a, Traced) else b.tape, a, b)


@function("dot")
def _dot(tape: Tape, a: Any, b: Any) -> Any:
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return np.multiply(a, b)
    if np.ndim(b) > 2:
        raise tape.refuse("np.dot with a stack of matrices", "use `@`")
    return _product(tape, a, b)


@function("inner")
def _inner(tape: Tape, a: Any, b: Any) -> Any:
    return _dot(tape, a, lift(tape, b).T if contains_traced(b) else np.transpose(b))


@function("vdot")
def _vdot(tape: Tape, a: Any, b: Any) -> Traced:
    return _product(tape, np.ravel(a), np.ravel(b))


@ufunc("vecdot")
def _vecdot(a: Traced, b: Traced) -> Traced:
    return total("sum", a * b, -1)


@function("outer")
def _outer(tape: Tape, a: Any, b: Any) -> Any:
    return lift(tape, a).reshape(-1, 1) * lift(tape, b).reshape(-1)


@function("trace")
def _trace(tape: Tape, a: Any, offset: int = 0) -> Traced:
    return total("sum", Traced(tape, np.diagonal(a.cells, offset)), -1)


@function("linalg.solve")
def _solve(tape: Tape, a: Any, b: Any) -> Traced:
    if contains_traced(a):
        raise tape.refuse("np.linalg.solve with a matrix that depends on the point", "write the solution out")
    return _product(tape, np.linalg.inv(a), b)


@function("polyval")
def _polynomial(tape: Tape, p: Any, x: Any) -> Any:
    at = lift(tape, x)
    value = at.rearranged(np.zeros_like(at.cells))
    for coefficient in lift(tape, p):
        value = value * at + coefficient
    return value
