"""The local search that follows the generations."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._arguments import Floats, warn
from .._constraints import Bounds, ConstraintsLike
from .._problem import PlainProblem, Problem
from .._settings import Settings
from .fields import add_violations

# SciPy allows L-BFGS-B this many evaluations, and trust-constr this many iterations.
_MOST_EVALUATIONS, _MOST_CONSTRAINED_ITERATIONS = 15_000, 1000

# The most cells in a batch of differences.
_BATCH_CELLS = 1 << 20


@dataclass
class _Polished:
    evaluations: int
    # The result's new `x`, `fun` and `jac`, if the point is feasible and better.
    fields: dict[str, Any]


def polish_result(
    fields: dict[str, Any],
    polish: bool | Callable[..., Any],
    problem: Problem,
    bounds: Floats,
    constraints: ConstraintsLike,
    seed: int | None,
    disp: bool,
) -> int:
    """Improves the result's `fields` if it can, and gives the number of points that it tried."""
    if fields.get("maxcv", 0) > 0:
        warn(
            "differential evolution didn't find a solution satisfying the constraints, attempting to polish "
            "from the least infeasible solution"
        )
    if callable(polish):
        polished = _call(polish, problem, fields["x"], fields["fun"], bounds, constraints)
    else:
        if disp:
            print(f"Polishing solution with '{'SQP' if problem.constraints else 'BFGS'}'")
        polished = _descend(problem, fields["x"], fields["fun"], bounds, seed)
    is_counted = isinstance(problem, PlainProblem) and not callable(polish)
    fields["nfev"] = problem.objective.calls if is_counted else fields["nfev"] + polished.evaluations
    if polished.fields:
        fields.update(polished.fields)
        fields["population"][0], fields["population_energies"][0] = fields["x"], fields["fun"]
        add_violations(fields, problem.constraints, meets_inequalities=not callable(polish))
    return polished.evaluations


def _descend(problem: Problem, x: Floats, fun: float, bounds: Floats, seed: int | None) -> _Polished:
    """The library's BFGS or SQP."""
    constrained = _MOST_CONSTRAINED_ITERATIONS * (len(x) + 1) if problem.constraints else 0
    settings = Settings(
        algorithm="local",
        initial_point=x.tolist(),
        max_evaluations=max(_MOST_EVALUATIONS, constrained),
        seed=seed,
        threads=problem.threads,
    )
    with closing(_native.Session(problem.with_each_constraint(), bounds.tolist(), settings)) as session:
        outcome = session.run()
    if outcome is None or not outcome.is_feasible or not outcome.best_value < fun:
        return _Polished(0 if outcome is None else outcome.evaluations, {})
    x, fun = outcome.best_point, outcome.best_value
    slopes, differences = _slopes(problem, x, fun, bounds)
    return _Polished(outcome.evaluations + differences, {"x": x, "fun": fun, "jac": slopes})


def _slopes(problem: Problem, x: Floats, fun: float, bounds: Floats) -> tuple[Floats, int]:
    """One-sided differences toward the farther bound, and their number. A fixed variable's slope is zero."""
    lower, upper = bounds.T
    step = np.sqrt(np.finfo(float).eps) * np.maximum(abs(x), np.minimum(upper - lower, 1.0))
    moved = np.clip(np.where(upper - x >= x - lower, x + step, x - step), lower, upper)
    slopes, free = np.zeros_like(x), np.flatnonzero(moved != x)
    rows = max(1, _BATCH_CELLS // len(x))
    for variables in (free[first : first + rows] for first in range(0, len(free), rows)):
        points = np.tile(x, (len(variables), 1))
        points[np.arange(len(variables)), variables] = moved[variables]
        values = problem.values(points)
        with np.errstate(all="ignore"):
            slopes[variables] = (values - fun) / (moved - x)[variables]
    return slopes, len(free)


def _call(
    polish: Callable[..., Any],
    problem: Problem,
    x: Floats,
    fun: float,
    bounds: Floats,
    given: ConstraintsLike,
) -> _Polished:
    """A user's function with the signature of SciPy's `minimize`."""
    try:
        from scipy.optimize import Bounds as bounds_class
    except ImportError:
        bounds_class = Bounds
    lower, upper = bounds.T
    result = polish(
        problem.objective.bound, x.copy(), bounds=bounds_class(*bounds.T.copy()), constraints=given
    )
    if not (isinstance(result, dict) and {"x", "fun", "success"} <= result.keys()):
        raise ValueError(
            "The result from a user defined polishing function should return an OptimizeResult with `x`, "
            f"`fun` and `success`, but is {result!r}"
        )
    is_better = (
        result["fun"] < fun and result["success"] and np.all((lower <= result["x"]) & (result["x"] <= upper))
    )
    return _Polished(
        result.get("nfev", 0), {key: result.get(key) for key in ("x", "fun", "jac") if is_better}
    )
