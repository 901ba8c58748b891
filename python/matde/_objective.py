"""Calling a user's objective: point by point, on a whole batch, or through workers."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arguments import Floats, count

Map = Callable[[Callable[[Floats], Any], Iterable[Floats]], Iterable[Any]]
Workers = int | Map


def worker_count(workers: int) -> int:
    return os.cpu_count() or 1 if workers == -1 else count("workers (-1 is all cores)", workers, least=1)


@dataclass(frozen=True)
class WithArguments:
    """`function(x, *args)` as a function of `x`, which can be sent to another process."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args)


def scalar(value: Any) -> float:
    """What an objective returned for one point, which may be an array of one entry."""
    if isinstance(value, float):
        return value
    array = np.asarray(value)
    if array.size == 1 and array.dtype.kind in "biufO" and hasattr(array.item(), "__float__"):
        return float(array.item())
    raise RuntimeError(f"func(x, *args) must return a scalar value, but it returned {value!r}")


class Objective:
    def __init__(
        self, function: Callable[..., Any], args: Iterable[Any], vectorized: bool, workers: Workers
    ) -> None:
        if not callable(function):
            raise TypeError(f"invalid objective: {function!r}; give a function")
        self.function = function
        self.args = tuple(args)
        self.bound = WithArguments(function, self.args) if self.args else function
        self.vectorized = vectorized
        self.workers = workers if callable(workers) else worker_count(workers)
        self.calls = 0
        self._map = workers if callable(workers) else None
        self._pool = ExitStack()

    def value(self, point: Floats) -> float:
        self.calls += 1
        return scalar(self.bound(point))

    def values(self, points: Floats) -> Floats:
        """The value of each row."""
        if len(points) == 0:
            return np.empty(0)
        if self.vectorized:
            self.calls += 1
            values = np.asarray(self.bound(points.T))
            if values.size != len(points) or values.dtype.kind not in "biuf":
                raise RuntimeError(
                    "The vectorized function must return an array of shape (S,) when given an array of shape "
                    f"(len(x), S), but for {points.T.shape} it gave {values.dtype} of shape {values.shape}"
                )
            return values.astype(np.float64).ravel()
        self.calls += len(points)
        if self.workers == 1:
            return np.array([scalar(self.bound(point)) for point in points], np.float64)
        results = [scalar(result) for result in self._mapping()(self.bound, points)]
        if len(results) != len(points):
            raise RuntimeError(
                "The map-like callable must be of the form f(func, iterable), returning a sequence of "
                f"numbers the same length as 'iterable', but it gave {len(results)} for {len(points)}"
            )
        return np.array(results, np.float64)

    def _mapping(self) -> Map:
        if self._map is None:
            import multiprocessing

            assert isinstance(self.workers, int)
            self._map = self._pool.enter_context(multiprocessing.Pool(self.workers)).map
        return self._map

    def close(self) -> None:
        """Ends any processes that this has started."""
        self._pool.close()
