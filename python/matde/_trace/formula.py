"""Marking a function to be traced, tracing it, and checking the trace against it."""

import functools
import sys
from collections.abc import Callable
from types import MethodType
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from .._arguments import Floats
from .array import Traced, lift
from .tape import Tape

P = ParamSpec("P")
R = TypeVar("R")

# Totals are added in another order, and a difference of them can lose many digits. So a value may be off by
# a share of itself, and by a smaller share of a typical value.
_OF_VALUE, _OF_TYPICAL = 1e-8, 1e-11
_UNDERFLOW = 1e-300


class Formula(Generic[P, R]):
    """A function that matde traces. Calling it calls the function."""

    __wrapped__: Callable[P, R]

    def __init__(self, function: Callable[P, R]) -> None:
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.__wrapped__(*args, **kwargs)

    def __get__(self, instance: object, owner: type | None = None) -> "Formula[..., R]":
        return self if instance is None else Formula(MethodType(self.__wrapped__, instance))

    def __reduce__(self) -> str | tuple[Any, ...]:
        # As a decorator, this has taken the name by which the function would be found.
        name = getattr(self, "__qualname__", "")
        is_global = getattr(sys.modules.get(self.__module__), name, None) is self
        return name if is_global else (Formula, (self.__wrapped__,))

    def __repr__(self) -> str:
        return f"matde.formula({self.__wrapped__!r})"


def formula(function: Callable[P, R]) -> Formula[P, R]:
    """Asks for a NumPy function to be traced, and then run on SIMD and threads with no Python in the loop.

    It is also a decorator, and serves for objectives, constraints and the models of fits. Each run traces
    the function afresh, with the arrays that it captures as they then are, and checks the trace against
    it at a few points. Its side effects happen in those calls only. What cannot be traced, such as a branch
    on a value or `math.exp`, is a `TypeError` when the run starts.

    >>> rastrigin = formula(lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10))
    >>> float(rastrigin(np.zeros(3)))
    0.0
    """
    if not callable(function):
        raise TypeError(f"matde.formula was given {function!r}; give it a function")
    return function if isinstance(function, Formula) else Formula(function)


def trace(tape: Tape, traced_call: Callable[[], Any], real_call: Callable[[], Any]) -> Traced:
    """The result of `traced_call`. An error that `real_call` has too is the function's own."""
    try:
        result = lift(tape, traced_call())
    except Exception as error:
        if tape.refusal is None:
            real_call()
            remedy = "write it with the operations that docs/scipy.md lists, or pass it without matde.formula"
            raise tape.refuse(f"this function ({type(error).__name__}: {error})", remedy) from error
        if error is tape.refusal:
            raise
    if tape.refusal is not None:
        raise tape.refusal
    return result


def trace_at_point(function: Callable[[Any], Any], x: Traced, points: Floats) -> Traced:
    """`function` of the traced point `x`, as a vector that has been checked at each of `points`."""
    with np.errstate(all="ignore"):
        result = trace(x.tape, lambda: function(x.copy()), lambda: function(points[0].copy())).flatten()
        expected = np.array([np.ravel(function(point.copy())) for point in [*points, points[0]]], np.float64)
    if not np.array_equal(expected[0], expected[-1], equal_nan=True):
        raise x.tape.refuse(
            f"a function that gave {expected[0]} and then {expected[-1]} at one point",
            "a trace would freeze its random numbers or its state, so pass it without matde.formula",
        )
    if result.size == 1:
        found = x.tape.program(result.cells).values(points)[:, None]
    elif result.size > 1:
        # The library keeps no point that has a NaN among its constraints.
        program = x.tape.program(lift(x.tape, np.isnan(result)).select(np.inf, result).cells)
        found = np.array([program.entries(point.tolist()) for point in points])
        expected[np.isnan(expected)] = np.inf
    else:
        found = np.empty((len(points), 0))
    require_agreement(found, expected[:-1], points)
    return result


def require_agreement(found: Floats, expected: Floats, points: Floats) -> None:
    """Refuses a trace that has `found` other values than the function. All have a row for each point."""
    if found.shape != expected.shape:
        differing = np.ones(len(points), bool)
    else:
        with np.errstate(all="ignore"):
            sizes = np.where(np.isfinite(expected), abs(expected), 0.0)
            typical = np.sort(sizes, axis=0)[len(sizes) // 2]
            is_close = abs(found - expected) <= _OF_VALUE * sizes + _OF_TYPICAL * typical + _UNDERFLOW
        differing = ~(is_close | (found == expected) | (np.isnan(found) & np.isnan(expected))).all(axis=1)
    if differing.any():
        row = differing.argmax()
        raise TypeError(
            f"matde.formula cannot trace this function faithfully: at {points[row]} it gives "
            f"{expected[row].squeeze()}, but its trace gives {found[row].squeeze()}; it may keep state, "
            "test its argument's type, write into an array from outside, or be too sensitive to rounding, "
            "and a fit's model may read other observations; change that, or pass it without matde.formula"
        )
