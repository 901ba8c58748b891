"""A run from SciPy's arguments to its result."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .. import _native
from .._arguments import BoundsLike, Rng, warn
from .._constraints import Constraints, ConstraintsLike
from .._objective import Objective, Workers
from .._problem import PlainProblem, Problem, problem_of
from .._result import OptimizeResult, result_of
from .._settings import Evolution, Settings
from .._trace import Formula
from .fields import CALLED_OFF, CONVERGED, IN_PROGRESS, OUT_OF_GENERATIONS, convergence, fields_of
from .options import IMMEDIATE, evolution_of, is_vectorized
from .polish import polish_result
from .search import CallableSearch, NativeSearch
from .start import LEAST_MEMBERS, first_population


def differential_evolution(
    func: Callable[..., Any],
    bounds: BoundsLike,
    args: Iterable[Any] = (),
    strategy: str | Callable[..., ArrayLike] = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | Sequence[float] = (0.5, 1),
    recombination: float = 0.7,
    rng: Rng = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: str | ArrayLike = "latinhypercube",
    atol: float = 0,
    updating: str = IMMEDIATE,
    workers: Workers = 1,
    constraints: ConstraintsLike = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: Rng = None,
) -> OptimizeResult:
    """Finds the global minimum of `func(x, *args)` within `bounds`, by differential evolution.

    The arguments and the result are those of `scipy.optimize.differential_evolution` in SciPy 1.17.
    Updating is always deferred, and a seed gives another run than SciPy's; docs/scipy.md lists the
    other differences. Wrap `func` in `matde.formula` to take Python out of the loop. It then runs on
    all cores, or on `workers` threads if that is over one.

    >>> result = differential_evolution(lambda x: np.sum((x - 1) ** 2), [(-5, 5)] * 3, rng=1)
    >>> result.x.round(6), result.success
    (array([1., 1., 1.]), True)
    """
    box = arguments.box(bounds)
    if not np.isfinite(box).all():
        raise ValueError("bounds should be a sequence containing finite real valued (min, max) pairs")
    whole = arguments.flagged("integrality", integrality, len(box))
    if (np.ceil(box[whole, 0]) > np.floor(box[whole, 1])).any():
        raise ValueError(
            "One of the integrality constraints does not have any possible integer values between the "
            "lower/upper bounds; widen them"
        )
    start = None if x0 is None else arguments.start(x0, box)
    generations = arguments.count("maxiter", 1000 if maxiter is None else maxiter)
    vectorized = is_vectorized(vectorized, updating, workers)
    asks_to_stop = (
        None if callback is None else arguments.stop_request(callback, lambda r: (r.x, r.convergence))
    )

    # Without a seed SciPy draws from NumPy's global state, so that `np.random.seed` repeats a run.
    source = arguments.either(rng, seed)
    random = arguments.generator(int.from_bytes(np.random.bytes(16), "little") if source is None else source)
    settings = Settings(integer=whole, seed=arguments.drawn_seed(random), max_generations=generations)
    is_free = box[:, 0] < box[:, 1]
    is_free[whole] = True
    members = max(LEAST_MEMBERS, arguments.count("popsize", popsize) * max(1, int(is_free.sum())))
    members, settings = first_population(init, members, box, start, settings, random)
    evolution = evolution_of(members, strategy, mutation, recombination, tol, atol)

    with closing(Objective(func, args, vectorized, workers)) as objective:
        probes = arguments.probes(box, start, whole)
        all_constraints = Constraints(constraints, probes[0], vectorized)
        settings = replace(settings, algorithm=evolution)
        problem: Problem
        search: NativeSearch | CallableSearch
        if callable(strategy):
            if isinstance(func, Formula):
                warn("the formula is called as a plain function, since the strategy is one; name a strategy")
            problem = PlainProblem(objective, all_constraints)
            search = CallableSearch(problem, box, settings, strategy, random)
        else:
            threads = objective.workers if isinstance(objective.workers, int) and workers != 1 else None
            problem = problem_of(objective, all_constraints, probes, threads)
            search = NativeSearch(problem, box, replace(settings, threads=problem.threads))

        with closing(search):
            if isinstance(search, NativeSearch) and asks_to_stop is None and not disp:
                last = search.run()
                nit, message = (generations, OUT_OF_GENERATIONS) if last is None else (last, CONVERGED)
            else:
                nit, message = _step_through(search, problem, evolution, generations, disp, asks_to_stop)
            fields, history = fields_of(*search.population(), problem, nit, message), list(search.history())

        if polish and len(whole) < len(box):
            box[whole] = fields["x"][whole, None]
            tried = polish_result(fields, polish, problem, box, constraints, settings.seed, disp)
            history.append((members * (nit + 1) + tried, fields["fun"]))
        if fields.get("maxcv", 0) > 0:
            fields["message"] = f"The solution does not satisfy the constraints, MAXCV = {fields['maxcv']}"
    return result_of(fields, history)


def _step_through(
    search: NativeSearch | CallableSearch,
    problem: Problem,
    evolution: Evolution,
    generations: int,
    disp: bool,
    asks_to_stop: Callable[[OptimizeResult], bool] | None,
) -> tuple[int, str]:
    """Makes the generations one by one, and gives their number and why they ended."""
    search.step()
    for nit in range(1, generations + 1):
        search.step()
        population, energies = search.population()
        has_converged = _native.has_converged(energies.tolist(), evolution.tol, evolution.atol)
        fields = fields_of(population, energies, problem, nit, IN_PROGRESS)
        if disp:
            print(f"differential_evolution step {nit}: f(x)= {fields['fun']}")
        if asks_to_stop is not None:
            fields["convergence"] = convergence(energies, evolution.tol)
            if asks_to_stop(result_of(fields)):
                return nit, CALLED_OFF
        if has_converged:
            return nit, CONVERGED
    return generations, OUT_OF_GENERATIONS
