"""The fields of SciPy's result."""

from typing import Any

import numpy as np

from .._arguments import Floats
from .._constraints import Constraints
from .._problem import PlainProblem, Problem

IN_PROGRESS = "in progress"
CONVERGED = "Optimization terminated successfully."
OUT_OF_GENERATIONS = "Maximum number of iterations has been exceeded."
CALLED_OFF = "callback function requested stop early"


def convergence(energies: Floats, tol: float) -> float:
    """What the older form of callback is given: over one once the energies are within `tol`."""
    epsilon = np.finfo(float).eps
    with np.errstate(all="ignore"):
        spread = energies.std() / (abs(energies.mean()) + epsilon)
    return 0.0 if np.isnan(spread) else float(tol / (spread + epsilon))


def fields_of(
    population: Floats, energies: Floats, problem: Problem, nit: int, message: str
) -> dict[str, Any]:
    """The result so far. This moves the best member to the first row."""
    constraints, best = problem.constraints, np.argsort(energies, kind="stable")[0]
    is_feasible = bool(energies[best] < np.inf)
    if constraints and not is_feasible:
        best = constraints.limits.excesses(constraints.values(population)).sum(axis=1).argmin()
    population[[0, best]], energies[[0, best]] = population[[best, 0]], energies[[best, 0]]
    fields = {
        "message": message,
        "success": message not in (CALLED_OFF, OUT_OF_GENERATIONS),
        "fun": energies[0],
        "x": population[0].copy(),
        "nit": nit,
        "nfev": problem.objective.calls if isinstance(problem, PlainProblem) else len(population) * (nit + 1),
        "population": population,
        "population_energies": energies,
    }
    add_violations(fields, constraints, is_feasible)
    return fields


def add_violations(fields: dict[str, Any], constraints: Constraints, meets_inequalities: bool) -> None:
    """If the search `meets_inequalities`, that stands, since NumPy may round otherwise than a formula."""
    if constraints:
        excesses = constraints.limits.excesses(constraints.values(fields["x"][None]))[0]
        if meets_inequalities:
            excesses[~constraints.limits.is_equality] = 0.0
        fields.update(
            constr=constraints.split(excesses), constr_violation=excesses.max(), maxcv=excesses.max()
        )
        fields["success"] = fields["message"] in (CONVERGED, IN_PROGRESS) and not excesses.any()
