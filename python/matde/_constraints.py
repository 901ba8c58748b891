"""SciPy's kinds of constraint, and their form in the library."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import Floats, Limited
from ._objective import WithArguments
from ._trace import Formula, Traced, trace_at_point

ConstraintLike = Limited | Mapping[str, Any]
ConstraintsLike = ConstraintLike | Iterable[ConstraintLike] | None


@dataclass
class Bounds:
    """`lb <= x <= ub`. SciPy's class of this name serves as well."""

    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf
    keep_feasible: ArrayLike = False


@dataclass
class LinearConstraint:
    """`lb <= A @ x <= ub`. SciPy's class of this name serves as well."""

    A: Any
    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf
    keep_feasible: ArrayLike = False


@dataclass
class NonlinearConstraint:
    """`lb <= fun(x) <= ub`. SciPy's class of this name serves as well."""

    fun: Callable[..., Any]
    lb: ArrayLike
    ub: ArrayLike
    keep_feasible: ArrayLike = False


@dataclass(frozen=True)
class Limits:
    """`lower <= values <= upper`. The methods take values along their last axis, traced or not."""

    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        is_sound = (self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)
        for index in np.flatnonzero(~is_sound)[:1]:
            limits = f"({self.lower[index]}, {self.upper[index]})"
            raise ValueError(
                f"invalid limits of constraint {index}: {limits}; give lb <= ub that a number meets"
            )

    @property
    def is_equality(self) -> NDArray[np.bool_]:
        return np.equal(self.lower, self.upper)

    @property
    def counts(self) -> tuple[int, int]:
        """Of inequalities and of equalities."""
        return self.inequalities(np.zeros_like(self.lower)).size, int(self.is_equality.sum())

    def inequalities(self, values: Any) -> Any:
        """Each is met where it is at most zero."""
        above, below = (np.isfinite(limit) & ~self.is_equality for limit in (self.upper, self.lower))
        sides = [values[..., above] - self.upper[above], self.lower[below] - values[..., below]]
        return np.concatenate(sides, axis=-1)

    def equalities(self, values: Any) -> Any:
        return values[..., self.is_equality] - self.lower[self.is_equality]

    def for_library(self, values: Floats) -> Floats:
        return np.concatenate([self.inequalities(values), self.equalities(values)], axis=-1)

    def excesses(self, values: Any) -> Any:
        """By how much each value passes its limits, which NaN does infinitely."""
        nearest = np.clip(values, self.lower, self.upper)
        with np.errstate(invalid="ignore"):
            return np.where(values == nearest, 0.0, np.where(np.isnan(values), np.inf, abs(values - nearest)))


class _Constraint:
    """One of the user's constraints, which has any number of components."""

    def __init__(self, given: Any, point: Floats, vectorized: bool) -> None:
        if isinstance(given, Mapping):
            given, is_formula = _from_mapping(given), isinstance(given.get("fun"), Formula)
        elif hasattr(given, "lb") and hasattr(given, "ub"):
            is_formula = isinstance(getattr(given, "fun", None), Formula)
        else:
            raise ValueError(
                f"`constraint` of an unknown type is passed: {given!r}; give a NonlinearConstraint, "
                "a LinearConstraint, Bounds, or a dict with a type and a fun"
            )
        self._function = getattr(given, "fun", None)
        self._matrix = _matrix(given.A, len(point)) if hasattr(given, "A") else None
        self._vectorized = vectorized and self._function is not None
        self.is_traceable = is_formula or self._function is None
        with np.errstate(all="ignore"):
            self.size: int = np.size(self._at(point.copy()))
        try:
            self.lower, self.upper, self.keep_feasible = (
                np.broadcast_to(np.ravel(np.asarray(part, np.float64)), self.size)
                for part in (given.lb, given.ub, getattr(given, "keep_feasible", False))
            )
        except ValueError:
            raise ValueError(
                f"invalid limits of a constraint: {given.lb!r} and {given.ub!r}; "
                f"give numbers, or one for each of its {self.size} components"
            ) from None

    def _at(self, x: Any) -> Any:
        if self._function is not None:
            return self._function(x[:, None] if self._vectorized else x)
        return x if self._matrix is None else self._matrix @ x

    def values(self, points: Floats) -> Floats:
        if self._vectorized and self._function is not None:
            rows = [np.atleast_2d(self._function(points.T.copy())).T]
        else:
            rows = [np.reshape(self._at(point), (1, -1)) for point in points.copy()]
        if any(row.shape[1:] != (self.size,) or row.dtype.kind not in "biuf" for row in rows) or (
            sum(map(len, rows)) != len(points)
        ):
            raise RuntimeError(
                f"An array returned from a Constraint has the wrong shape or type; return {self.size} real "
                f"numbers for each point, in an array of shape ({self.size}, S) if `vectorized` is True"
            )
        return np.concatenate(rows, dtype=np.float64)

    def traced(self, x: Traced, probes: Floats) -> Any:
        if self._function is not None:
            return trace_at_point(self._at, x, probes)
        if self._matrix is None:
            return x
        return (self._matrix.toarray() if hasattr(self._matrix, "toarray") else self._matrix) @ x


def _from_mapping(given: Mapping[str, Any]) -> NonlinearConstraint:
    upper = {"eq": 0.0, "ineq": np.inf}.get(str(given.get("type")).lower())
    if upper is None or not callable(given.get("fun")) or not set(given) <= {"type", "fun", "jac", "args"}:
        raise ValueError(
            f"invalid constraint: {given!r}; give a `type` of 'eq' or 'ineq', a `fun`, and any `args`"
        )
    return NonlinearConstraint(WithArguments(given["fun"], tuple(given.get("args", ()))), 0.0, upper)


def _matrix(given: Any, dimension: int) -> Any:
    matrix = given if hasattr(given, "toarray") else np.array(given, np.float64, ndmin=2)
    if matrix.shape[1:] != (dimension,):
        raise ValueError(
            f"invalid linear constraint: A has shape {matrix.shape}; give it {dimension} columns"
        )
    return matrix


class Constraints:
    """All the constraints of a problem, whose components are counted by a call at `point`."""

    def __init__(self, given: ConstraintsLike, point: Floats, vectorized: bool = False) -> None:
        several = () if given is None else given
        if isinstance(several, Mapping) or not isinstance(several, Iterable):
            several = [several]
        self._each = [_Constraint(constraint, point, vectorized) for constraint in several]
        self.limits = Limits(
            self._joined(c.lower for c in self._each), self._joined(c.upper for c in self._each)
        )
        self.keep_feasible = self._joined(c.keep_feasible for c in self._each).astype(bool)
        self.keep_feasible &= ~self.limits.is_equality
        self.is_traceable = all(constraint.is_traceable for constraint in self._each)

    @staticmethod
    def _joined(parts: Iterable[Floats]) -> Floats:
        return np.concatenate([np.empty(0), *parts])

    def __bool__(self) -> bool:
        return self.limits.lower.size > 0

    def values(self, points: Floats) -> Floats:
        """A row of all components for each point."""
        return np.hstack([np.empty((len(points), 0)), *[c.values(points) for c in self._each]])

    def traced(self, x: Traced, probes: Floats) -> Any:
        return np.concatenate([constraint.traced(x, probes) for constraint in self._each])

    def split(self, components: Floats) -> Sequence[Floats]:
        """The components of each constraint."""
        return np.split(components, np.cumsum([constraint.size for constraint in self._each])[:-1])
