"""SciPy's arguments, and its result."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .. import _native
from .._arguments import BoundsLike, Floats, Rng, warn
from .._constraints import Constraints, ConstraintsLike
from .._objective import Objective, Workers
from .._problem import PlainProblem, Problem, problem_of
from .._result import OptimizeResult, result_of
from .._settings import Evolution, Settings
from .._trace import Formula
from . import polish as polishing
from .search import CallableSearch, NativeSearch
from .start import LEAST_MEMBERS, first_population

_MUTATIONS = {
    **{name: name for name in ("best1", "best2", "rand1", "rand2")},
    "currenttobest1": "current-to-best1",
    "randtobest1": "rand-to-best1",
}
_STRATEGIES = {
    name + ending: (mutation, crossover)
    for name, mutation in _MUTATIONS.items()
    for ending, crossover in (("bin", "bin"), ("exp", "nec"))
}

_CONVERGED = "Optimization terminated successfully."
_OUT_OF_GENERATIONS = "Maximum number of iterations has been exceeded."
_CALLED_OFF = "callback function requested stop early"


class _Default(str):
    """Tells SciPy's default from the same word given by the caller."""


_IMMEDIATE = _Default("immediate")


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
    updating: str = _IMMEDIATE,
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
    vectorized = _is_vectorized(vectorized, updating, workers)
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
    evolution = _evolution(members, strategy, mutation, recombination, tol, atol)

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
                nit, message = (generations, _OUT_OF_GENERATIONS) if last is None else (last, _CONVERGED)
            else:
                nit, message = _step_through(search, problem, evolution, generations, disp, asks_to_stop)
            fields, history = _fields(*search.population(), problem, nit, message), list(search.history())

        if polish and len(whole) < len(box):
            box[whole] = fields["x"][whole, None]
            tried = members * (nit + 1) + _polish(
                fields, polish, problem, box, constraints, settings.seed, disp
            )
            history.append((tried, fields["fun"]))
        if fields.get("maxcv", 0) > 0:
            fields["message"] = f"The solution does not satisfy the constraints, MAXCV = {fields['maxcv']}"
    return result_of(fields, history)


def _is_vectorized(vectorized: bool, updating: str, workers: Workers) -> bool:
    """Whether `vectorized` stands. Warns of whatever is overridden, as SciPy does."""
    if updating not in ("immediate", "deferred"):
        raise ValueError(f"invalid updating: {updating!r}; use 'deferred'")
    if vectorized and workers != 1:
        warn("differential_evolution: the 'workers' keyword overrides the 'vectorized' keyword")
    if updating == "immediate" and (workers != 1 or vectorized or updating is not _IMMEDIATE):
        cause = (
            "the 'workers' keyword" if workers != 1 else "the 'vectorized' keyword" if vectorized else "matde"
        )
        warn(f"differential_evolution: {cause} has overridden updating='immediate' to updating='deferred'")
    return bool(vectorized) and workers == 1


def _evolution(members: int, strategy: Any, mutation: Any, cr: float, tol: float, atol: float) -> Evolution:
    # A callable strategy takes only the first population from the library.
    name = "best1bin" if callable(strategy) else strategy
    if not isinstance(name, str) or name not in _STRATEGIES:
        raise ValueError(
            f"Please select a valid mutation strategy: {name!r} is none of {', '.join(_STRATEGIES)}"
        )
    weights = np.array(mutation, np.float64, ndmin=1)
    if weights.shape not in ((1,), (2,)) or not ((weights >= 0) & (weights < 2)).all():
        raise ValueError(
            f"The mutation constant must be a float in U[0, 2), or a tuple (min, max) of such, but is {mutation!r}"
        )
    if not 0 <= arguments.number("recombination", cr) <= 1:
        raise ValueError(f"invalid recombination: {cr!r}; use a value from 0 to 1")
    tol, atol = arguments.number("tol", tol), arguments.number("atol", atol)
    if np.isnan([tol, atol]).any():
        raise ValueError(f"invalid tol and atol: {tol} and {atol}; use numbers")
    return Evolution(members, *_STRATEGIES[name], (weights.min(), weights.max()), float(cr), tol, atol)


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
        fields = _fields(population, energies, problem, nit, "in progress")
        if disp:
            print(f"differential_evolution step {nit}: f(x)= {fields['fun']}")
        if asks_to_stop is not None:
            fields["convergence"] = _convergence(energies, evolution.tol)
            if asks_to_stop(result_of(fields)):
                return nit, _CALLED_OFF
        if has_converged:
            return nit, _CONVERGED
    return generations, _OUT_OF_GENERATIONS


def _convergence(energies: Floats, tol: float) -> float:
    """What the older form of callback is given: over one once the energies are within `tol`."""
    epsilon = np.finfo(float).eps
    with np.errstate(all="ignore"):
        spread = energies.std() / (abs(energies.mean()) + epsilon)
    return 0.0 if np.isnan(spread) else float(tol / (spread + epsilon))


def _fields(population: Floats, energies: Floats, problem: Problem, nit: int, message: str) -> dict[str, Any]:
    """The result so far. This moves the best member to the first row."""
    constraints, best = problem.constraints, np.argsort(energies, kind="stable")[0]
    is_feasible = bool(energies[best] < np.inf)
    if constraints and not is_feasible:
        best = constraints.limits.excesses(constraints.values(population)).sum(axis=1).argmin()
    population[[0, best]], energies[[0, best]] = population[[best, 0]], energies[[best, 0]]
    fields = {
        "message": message,
        "success": message not in (_CALLED_OFF, _OUT_OF_GENERATIONS),
        "fun": energies[0],
        "x": population[0].copy(),
        "nit": nit,
        "nfev": problem.objective.calls if isinstance(problem, PlainProblem) else len(population) * (nit + 1),
        "population": population,
        "population_energies": energies,
    }
    _add_violations(fields, constraints, is_feasible)
    return fields


def _add_violations(fields: dict[str, Any], constraints: Constraints, meets_inequalities: bool) -> None:
    """If the search `meets_inequalities`, that stands, since NumPy may round otherwise than a formula."""
    if constraints:
        excesses = constraints.limits.excesses(constraints.values(fields["x"][None]))[0]
        if meets_inequalities:
            excesses[~constraints.limits.is_equality] = 0.0
        fields.update(
            constr=constraints.split(excesses), constr_violation=excesses.max(), maxcv=excesses.max()
        )
        fields["success"] = fields["message"] in (_CONVERGED, "in progress") and not excesses.any()


def _polish(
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
        polished = polishing.call(polish, problem, fields["x"], fields["fun"], bounds, constraints)
    else:
        if disp:
            print(f"Polishing solution with '{'SQP' if problem.constraints else 'BFGS'}'")
        polished = polishing.descend(problem, fields["x"], fields["fun"], bounds, seed)
    is_counted = isinstance(problem, PlainProblem) and not callable(polish)
    fields["nfev"] = problem.objective.calls if is_counted else fields["nfev"] + polished.evaluations
    if polished.fields:
        fields.update(polished.fields)
        fields["population"][0], fields["population_energies"][0] = fields["x"], fields["fun"]
        _add_violations(fields, problem.constraints, meets_inequalities=not callable(polish))
    return polished.evaluations
