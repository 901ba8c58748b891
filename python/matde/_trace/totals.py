"""Sums and other reductions, along any axes, and running totals."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .array import UFUNCS, Traced, function, lift
from .tape import Tape

# For each of the library's totals: the ufunc that it folds with, and its value with no terms.
_TOTALS: dict[str, tuple[np.ufunc, float | None]] = {
    "sum": (np.add, 0.0),
    "product": (np.multiply, 1.0),
    "largest": (np.maximum, None),
    "smallest": (np.minimum, None),
}


def total(name: str, a: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    tape, (fold, empty) = a.tape, _TOTALS[name]
    axes = list(range(a.ndim)) if axis is None else np.arange(a.ndim)[np.ravel(axis)].tolist()
    kept = [index for index in range(a.ndim) if index not in axes]
    totals, terms = (math.prod(a.shape[index] for index in group) for group in (kept, axes))
    rows = a.cells.transpose(kept + axes).reshape(totals, terms)
    if terms == 0 and empty is None:
        raise ValueError("an empty array has no largest or smallest entry")
    # Record a step for each term or for each total, whichever are fewer.
    if terms == 0:
        cells = tape.constant(np.full(totals, empty))
    elif terms <= totals or tape.scalars_only:
        cells = reduce(fold, Traced(tape, rows.T.copy())).cells
    else:
        cells = np.array([tape.record(name, tape.step(row)) for row in rows], np.int64)
    shape = [1 if index in axes else a.shape[index] for index in range(a.ndim) if keepdims or index in kept]
    return Traced(tape, cells.reshape(shape))


def _in(dtype: Any, a: Traced) -> Traced:
    return a if dtype is None else a.astype(dtype)


def _register(name: str, *functions: str) -> None:
    def rule(tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Traced:
        return total(name, _in(dtype, lift(tape, a)), axis, keepdims)

    function(*functions)(rule)
    fold, _ = _TOTALS[name]
    UFUNCS[f"{fold.__name__}.reduce"] = lambda a, axis=0, **options: rule(a.tape, a, axis, **options)


_register("sum", "sum")
_register("product", "prod")
_register("largest", "max", "amax")
_register("smallest", "min", "amin")


@function("nansum")
def _sum_of_numbers(tape: Tape, a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return total("sum", lift(tape, np.isnan(a)).select(0.0, a), axis, keepdims)


@function("mean")
def _mean(tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    terms = _in(dtype, lift(tape, a))
    sums = total("sum", terms, axis, keepdims)
    return sums / (terms.size // sums.size)


@function("average")
def _average(tape: Tape, a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(tape, a, axis)
    terms, shares = lift(tape, a), lift(tape, weights)
    if axis is not None and shares.shape != terms.shape:
        terms, axis = terms.rearranged(np.moveaxis(terms.cells, axis, -1)), -1
    return total("sum", terms * shares, axis) / total("sum", shares, axis)


@function("var")
def _variance(tape: Tape, a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    deviations = lift(tape, a) - _mean(tape, a, axis, keepdims=True)
    sums = total("sum", deviations * deviations, axis, keepdims)
    return sums / (deviations.size // sums.size - ddof)


@function("std")
def _deviation(tape: Tape, *args: Any, **options: Any) -> Any:
    return np.sqrt(_variance(tape, *args, **options))


@function("ptp")
def _range(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


@function("count_nonzero")
def _count(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return total("sum", lift(tape, a).astype(bool), axis, keepdims)


@function("any")
def _any(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _count(tape, a, axis, keepdims=keepdims) > 0


@function("all")
def _all(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _count(tape, np.logical_not(a), axis, keepdims=keepdims) == 0


@function("linalg.norm")
def _norm(tape: Tape, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    a = lift(tape, x)
    is_of_vectors = (a.ndim if axis is None else np.size(axis)) == 1
    if ord is None or ord == (2 if is_of_vectors else "fro"):
        return np.sqrt(total("sum", a * a, axis, keepdims))
    if not is_of_vectors:
        raise tape.refuse(f"the matrix norm of order {ord!r}", "use the Frobenius norm, or give one axis")
    if math.isinf(ord):
        return total("largest" if ord > 0 else "smallest", abs(a), axis, keepdims)
    if ord == 0:
        return _count(tape, a, axis, keepdims=keepdims)
    return total("sum", abs(a) ** ord, axis, keepdims) ** (1 / ord)


def _running(fold: Callable[[Traced, Traced], Any], a: Traced, axis: int | None) -> Traced:
    """Hillis and Steele's (1986) scan, whose steps each double the reach."""
    result = Traced(a.tape, a.cells.flatten() if axis is None else a.cells.copy())
    last = Traced(a.tape, np.moveaxis(result.cells, axis or 0, -1))
    length = last.shape[-1]
    if fold is np.add and last.size == length > 1 and not a.tape.scalars_only:
        last.cells[...] = a.tape.record("cumsum", a.tape.step(last.cells), length=length)
        return result
    for reach in (1 << power for power in range(max(length - 1, 0).bit_length())):
        last[..., reach:] = fold(last[..., :-reach], last[..., reach:])
    return result


def _register_running(fold: np.ufunc, *functions: str) -> None:
    function(*functions)(lambda tape, a, axis=None: _running(fold, lift(tape, a), axis))
    UFUNCS[f"{fold.__name__}.accumulate"] = lambda a, axis=0: _running(fold, a, axis)


_register_running(np.add, "cumsum")
_register_running(np.multiply, "cumprod")
_register_running(np.maximum)
_register_running(np.minimum)
