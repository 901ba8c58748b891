"""An objective with its constraints, as Python functions or as formulas."""

from typing import Any

import numpy as np

from ._arguments import Floats, warn
from ._constraints import Constraints
from ._objective import Objective
from ._settings import BatchFunction, Formulas, NativeProblem, PointFunction
from ._trace import Formula, Tape, Traced, trace_at_point


class PlainProblem:
    """The library calls back into Python."""

    threads = None

    def __init__(self, objective: Objective, constraints: Constraints) -> None:
        self.objective = objective
        self.constraints = constraints

    def with_each_constraint(self) -> NativeProblem:
        """For the default optimiser and polishing, which follow the constraints' slopes."""
        counts = self.constraints.limits.counts
        if self.objective.vectorized or self.objective.workers != 1:
            return BatchFunction(self._of_batch, *counts)
        return PointFunction(self._of_point, *counts)

    def with_total_violation(self) -> NativeProblem:
        """For differential evolution, where an infeasible point's value is infinite."""
        return BatchFunction(self.energies, int(bool(self.constraints)), 0)

    def values(self, points: Floats) -> Floats:
        if self.constraints.keep_feasible.any():
            return self._of_batch(points)[0]
        return self.objective.values(points)

    def energies(self, points: Floats) -> tuple[Floats, Floats]:
        """The values, and with constraints a column of violations."""
        if not self.constraints:
            return self.objective.values(points), np.empty((len(points), 0))
        violations = self.constraints.limits.excesses(self.constraints.values(points)).sum(axis=1)
        return self._values_where(violations == 0, points, np.inf), violations[:, None]

    def _of_point(self, point: Floats) -> tuple[float, list[float]]:
        if not self.constraints:
            return self.objective.value(point), []
        values, constraints = self._of_batch(point[None])
        return values[0], constraints[0].tolist()

    def _of_batch(self, points: Floats) -> tuple[Floats, Floats]:
        limits, keep_feasible = self.constraints.limits, self.constraints.keep_feasible
        components = self.constraints.values(points)
        if keep_feasible.any():
            values = self._values_where(
                ~limits.excesses(components)[:, keep_feasible].any(axis=1), points, np.nan
            )
        else:
            values = self.objective.values(points)
        return values, limits.for_library(components)

    def _values_where(self, is_allowed: Any, points: Floats, otherwise: float) -> Floats:
        values = np.full(len(points), otherwise)
        values[is_allowed] = self.objective.values(points[is_allowed])
        return values


class TracedProblem:
    """The same, with no Python in the loop."""

    def __init__(
        self, objective: Objective, constraints: Constraints, probes: Floats, threads: int | None
    ) -> None:
        self.objective = objective
        self.constraints = constraints
        self.threads = threads
        self._tape = Tape()
        x = Traced(self._tape, self._tape.record("point", length=probes.shape[1]))
        function = (lambda x: objective.bound(x[:, None])) if objective.vectorized else objective.bound
        self._value = trace_at_point(function, x, probes)
        if self._value.size != 1:
            raise RuntimeError(
                f"func(x, *args) must return a scalar value, but it returned {self._value.size}"
            )
        self._program = self._tape.program(self._value.cells)
        self._components = constraints.traced(x, probes) if constraints else None

    def with_each_constraint(self) -> NativeProblem:
        if self._components is None:
            return Formulas(self._program)
        limits = self.constraints.limits
        kinds = limits.inequalities(self._components), limits.equalities(self._components)
        return Formulas(
            self._program, *(self._tape.program(kind.cells) if kind.size else None for kind in kinds)
        )

    def with_total_violation(self) -> NativeProblem:
        if self._components is None:
            return Formulas(self._program)
        violation = self.constraints.limits.excesses(self._components).sum()
        energy = (violation > 0).select(np.inf, self._value)
        return Formulas(self._tape.program(energy.cells), self._tape.program(violation.cells))

    def values(self, points: Floats) -> Floats:
        return self._program.values(points)


Problem = PlainProblem | TracedProblem


def problem_of(
    objective: Objective, constraints: Constraints, probes: Floats, threads: int | None
) -> Problem:
    """Traces a formula, to run on so many `threads`, unless a constraint needs Python anyway."""
    if not isinstance(objective.function, Formula):
        return PlainProblem(objective, constraints)
    if not constraints.is_traceable:
        warn("the formula is called as a plain function, since a constraint is one; make that a formula too")
        return PlainProblem(objective, constraints)
    if callable(objective.workers):
        raise TypeError(
            f"invalid workers: {objective.workers!r}; a formula runs on matde's own threads, so give "
            "their number, or pass the function without matde.formula"
        )
    return TracedProblem(objective, constraints, probes, threads)
