"""Reading the arguments that several functions share."""

import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Generator = np.random.Generator | np.random.RandomState
Rng = (
    int | np.integer[Any] | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | Generator | None
)

_LARGEST_COUNT = 2**63 - 1
_LARGEST_BOUND = 1e150


class Limited(Protocol):
    """SciPy's `Bounds` and constraints, and ours."""

    @property
    def lb(self) -> Any: ...

    @property
    def ub(self) -> Any: ...


BoundsLike = Limited | Sequence[Sequence[float | None]] | NDArray[Any]


def warn(message: str) -> None:
    """Warns at the line of the user's call."""
    package, level = str(Path(__file__).parent), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number, which may be written as 1e5."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"invalid {name}: {value!r}; use a whole number")
    if not (least <= float(value) and float(value).is_integer()):
        raise ValueError(f"invalid {name}: {value!r}; use a whole number from {least} on")
    return min(int(float(value)), _LARGEST_COUNT)


def optional_count(name: str, value: Any, least: int = 0) -> int | None:
    return None if value is None else count(name, value, least)


def number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) and not (isinstance(value, np.ndarray) and value.ndim == 0):
        raise TypeError(f"invalid {name}: {value!r}; use a number")
    return float(value)


def optional_number(name: str, value: Any) -> float | None:
    return None if value is None else number(name, value)


def box(bounds: BoundsLike, dimension: int | None = None) -> Floats:
    """A row of lower and upper bound for each variable. `None` is no bound."""
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            lower, upper, _ = np.broadcast_arrays(bounds.lb, bounds.ub, np.empty(dimension or 1))
            pairs = np.stack([lower, upper], axis=-1).astype(np.float64)
        else:
            filled = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
            pairs = np.array(filled, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"invalid bounds ({error}); give a (min, max) pair for each variable, and a start as `x0`"
        ) from None
    if pairs.ndim != 2 or pairs.size == 0:
        raise ValueError(f"invalid bounds: {bounds!r}; give a (min, max) pair for each variable")
    for index in np.flatnonzero(~(pairs[:, 0] <= pairs[:, 1]))[:1]:
        raise ValueError(f"invalid bounds of variable {index}: {pairs[index]}; give numbers with min <= max")
    return pairs


def start(x0: ArrayLike, bounds: Floats) -> Floats:
    point = np.array(x0, np.float64, ndmin=1)
    if point.shape != (len(bounds),):
        raise ValueError(f"invalid x0: its shape is {point.shape}; give one of shape ({len(bounds)},)")
    for index in np.flatnonzero(~((bounds[:, 0] <= point) & (point <= bounds[:, 1]) & np.isfinite(point)))[
        :1
    ]:
        raise ValueError(
            f"Some entries in x0 lay outside the specified bounds: x0[{index}] is {point[index]}; "
            f"keep it finite and within {bounds[index]}"
        )
    return point


def flagged(name: str, flags: ArrayLike | None, dimension: int) -> list[int]:
    """The indices of the variables whose flag is set."""
    if flags is None:
        return []
    array = np.asarray(flags)
    if array.shape not in ((), (1,), (dimension,)) or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"invalid {name}: {flags!r}; give True or False for each of the {dimension} variables"
        )
    return [int(index) for index in np.flatnonzero(np.broadcast_to(array, dimension))]


def either(rng: Rng, seed: Rng) -> Rng:
    if rng is not None and seed is not None:
        raise TypeError("both `rng` and `seed` were given; give only `rng`")
    return seed if rng is None else rng


def generator(rng: Rng) -> Generator:
    return rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)


def drawn_seed(source: Generator) -> int:
    return int.from_bytes(source.bytes(8), "little")


def native_seed(rng: Rng) -> int | None:
    """A number is the library's seed as it is, so that a result's `seed` repeats its run."""
    if isinstance(rng, int | np.integer) and 0 <= int(rng) < 2**64:
        return int(rng)
    return None if rng is None else drawn_seed(generator(rng))


def probes(bounds: Floats, x0: Floats | None, whole: Sequence[int], points: int = 6) -> Floats:
    """A few points to try a function at, from `x0` on. They do not depend on the run's seed."""
    if x0 is None and not np.isfinite(bounds).all():
        raise ValueError("invalid bounds: one is infinite; give `x0` too, or use finite bounds")
    lower, upper = bounds.T
    if x0 is not None:
        reach = np.where(x0 == 0, 1.0, abs(x0))
        lower, upper = (
            np.where(np.isinf(lower), x0 - reach, lower),
            np.where(np.isinf(upper), x0 + reach, upper),
        )
    shares = np.random.default_rng(0).random((points, len(bounds)))
    rows: Floats = lower * (1 - shares) + upper * shares
    if x0 is not None:
        rows[0] = x0
    rows = rows.clip(-_LARGEST_BOUND, _LARGEST_BOUND)
    if whole:
        rows[:, whole] = np.clip(
            rows[:, whole].round(), np.ceil(bounds[whole, 0]), np.floor(bounds[whole, 1])
        )
    return rows


def stop_request(
    callback: Callable[..., Any], older: Callable[[Any], tuple[Any, ...]]
) -> Callable[[Any], bool]:
    """Whether `callback` asks to stop at a result. Its `older` form is given those arguments instead."""
    if not callable(callback):
        raise TypeError(f"invalid callback: {callback!r}; give a function")
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        takes_result = False

    def asks_to_stop(result: Any) -> bool:
        try:
            return bool(callback(intermediate_result=result) if takes_result else callback(*older(result)))
        except StopIteration:
            return True

    return asks_to_stop
