"""A run to its end."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .. import _native
from .._arguments import BoundsLike, stop_request
from .._constraints import Constraints, ConstraintsLike
from .._objective import Objective, Workers
from .._problem import PlainProblem, problem_of
from .._result import OptimizeResult
from .options import Options, read, result, start

if TYPE_CHECKING:
    from typing_extensions import Unpack


def minimize(
    fun: Callable[..., Any],
    bounds: BoundsLike | None = None,
    *,
    args: Iterable[Any] = (),
    constraints: ConstraintsLike = (),
    callback: Callable[..., Any] | None = None,
    workers: Workers | None = None,
    vectorized: bool = False,
    **options: Unpack[Options],
) -> OptimizeResult:
    """Finds the global minimum of `fun(x, *args)` with matde's default optimiser, which needs no tuning.

    With no limit on evaluations or time, it stops when it has converged.

    >>> result = minimize(lambda x: np.sum((x - [1, 2.4]) ** 2), [(-5, 5)] * 2, integrality=[0, 1], rng=1)
    >>> result.x.round(6)
    array([1., 2.])

    Parameters
    ----------
    fun
        A function, or a `matde.formula`. NaN marks a point that could not be evaluated.
    bounds
        A (min, max) pair for each variable, or `Bounds`. With `x0` they may be None or infinite.
    x0
        A point to start from.
    constraints
        Any of `NonlinearConstraint`, `LinearConstraint`, `Bounds`, and the dicts of SciPy's `minimize`.
    constraint_tolerance
        By how much any may be missed. By default an equality may by up to 1e-6, and an inequality not at all.
    integrality, categorical, log_scale
        A flag for each variable: it is whole, a whole number without an order, or searched by its logarithm.
    algorithm
        "auto"; "local", for one descent from `x0`; or a preset such as "jso" or "pso".
    rng, seed
        A number or a generator, which makes the run repeatable. The result has the `seed` that repeats it.
    max_evaluations, max_time, max_stall, target, tol
        Stop after so many evaluations, seconds, or evaluations without progress; at a value this good; or
        when separate attempts agree to this share of the bounds.
    callback
        `callback(intermediate_result)` or `callback(x)`, after each batch. True or StopIteration stops.
    workers
        A number of processes, -1 for all cores, or a function like `map`. For a formula it is the number of
        threads, and by default all cores.
    vectorized
        `fun` and the constraints take an array of shape (len(x), S), with a point in each column.
    min_batch
        The fewest points to ask for at once; by default the number of worker processes.
    cache
        How many points to remember, so that none is evaluated twice.
    noisy
        Declares noise. The result is then the mean of so many fresh evaluations, with its `standard_error`.
    checkpoint, label
        A file to resume from if it exists, and to save to. Without a label, a resume evaluates the best point
        once more, to recognise the objective.
    log
        A CSV file that gets a line for each evaluation.
    """
    box, settings, probes = read(bounds, options)
    if vectorized and workers not in (None, 1):
        raise ValueError(
            f"invalid workers: {workers!r}; a vectorized function takes the whole batch, so choose one"
        )
    asks_to_stop = None if callback is None else stop_request(callback, lambda result: (result.x,))
    with closing(Objective(fun, args, vectorized, 1 if workers is None else workers)) as objective:
        count = objective.workers if isinstance(objective.workers, int) and workers is not None else None
        problem = problem_of(objective, Constraints(constraints, probes[0], vectorized), probes, count)
        min_batch = settings.min_batch or (count if isinstance(problem, PlainProblem) else None)
        settings = replace(settings, threads=problem.threads, min_batch=min_batch)
        counts = problem.constraints.limits.counts
        with closing(start(problem.with_each_constraint(), box, settings)) as session:
            if asks_to_stop is None:
                return result(session.run(), counts)
            try:
                return _step_through(session, counts, asks_to_stop)
            finally:
                if settings.checkpoint is not None:
                    session.save()


def _step_through(
    session: _native.Session, counts: Sequence[int], asks_to_stop: Callable[[OptimizeResult], bool]
) -> OptimizeResult:
    while session.step() is None:
        outcome = session.outcome()
        if outcome is not None and asks_to_stop(result(outcome, counts)):
            return result(session.outcome(), counts, stop="callback")
    return result(session.outcome(), counts)
