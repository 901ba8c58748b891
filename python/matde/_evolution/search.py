"""The generations: the library's, or a loop over a user's strategy."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from .. import _native
from .._arguments import Floats, Generator
from .._problem import PlainProblem, Problem
from .._result import History
from .._settings import External, Settings


class NativeSearch:
    """One of the twelve named strategies."""

    def __init__(self, problem: Problem, bounds: Floats, settings: Settings) -> None:
        self._session = _native.Session(problem.with_total_violation(), bounds.tolist(), settings)

    def step(self) -> None:
        """Evaluates the first population, or makes a generation."""
        self._session.step()

    def run(self) -> int | None:
        """Steps to the end, and gives the generation that converged, if one did."""
        outcome = self._session.run()
        return outcome.generations if outcome is not None and outcome.stop == "callback" else None

    def population(self) -> tuple[Floats, Floats]:
        return self._session.population()

    def history(self) -> History:
        outcome = self._session.outcome()
        return () if outcome is None else outcome.history

    def close(self) -> None:
        self._session.close()


class CallableSearch:
    """A strategy that is a Python function of one member. The rest follows the library's rules."""

    def __init__(
        self,
        problem: PlainProblem,
        bounds: Floats,
        settings: Settings,
        strategy: Callable[..., Any],
        rng: Generator,
    ) -> None:
        with closing(_native.Session(External(), bounds.tolist(), settings)) as session:
            first = session.ask()
        assert first is not None
        self._problem, self._strategy, self._rng = problem, strategy, rng
        self._whole = list(settings.integer)
        self._lower, self._upper = bounds.T.copy()
        self._lower[self._whole] = np.nextafter(np.ceil(self._lower[self._whole]) - 0.5, np.inf)
        self._upper[self._whole] = np.nextafter(np.floor(self._upper[self._whole]) + 0.5, -np.inf)
        self._x = first
        self._energies, self._violations = np.full((2, len(first)), np.inf)
        self._history: list[tuple[int, float]] = []

    def step(self) -> None:
        trials = self._trials() if self._history else self._x.copy()
        energies, columns = self._problem.energies(trials.copy())
        violations = np.where(np.isnan(energies), np.inf, columns.sum(axis=1))
        wins = (violations < self._violations) | (
            (violations == self._violations) & ~(energies > self._energies)
        )
        self._x[wins], self._energies[wins], self._violations[wins] = (
            trials[wins],
            energies[wins],
            violations[wins],
        )
        # A strategy finds the best member in the first row.
        best = np.lexsort((self._energies, self._violations))[0]
        for array in (self._x, self._energies, self._violations):
            array[[0, best]] = array[[best, 0]]
        self._history.append(((len(self._history) + 1) * len(trials), float(self._energies[0])))

    def _trials(self) -> Floats:
        population = self._x.copy()
        rows = [
            np.array(self._strategy(i, population, rng=self._rng), np.float64) for i in range(len(population))
        ]
        if any(row.shape != self._lower.shape for row in rows):
            raise RuntimeError(
                "strategy must have signature f(candidate: int, population: np.ndarray, rng=None) "
                f"returning an array of shape (N,), which here is {self._lower.shape}"
            )
        trials = np.array(rows)
        redrawn = self._rng.uniform(self._lower, self._upper, trials.shape)
        trials = np.where((self._lower <= trials) & (trials <= self._upper), trials, redrawn)
        trials[:, self._whole] = trials[:, self._whole].round()
        return trials

    def population(self) -> tuple[Floats, Floats]:
        return self._x.copy(), self._energies.copy()

    def history(self) -> History:
        return self._history

    def close(self) -> None:
        """It holds nothing."""
