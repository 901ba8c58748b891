"""SciPy's own tests of its public function, from the installed package, with ours in its place."""

import inspect
from typing import Any

import pytest
from scipy.optimize.tests import test__differential_evolution as theirs

import matde

SUITE = theirs.TestDifferentialEvolutionSolver


def uses_only_the_public_function(test: Any) -> bool:
    names = inspect.unwrap(test).__code__.co_names if inspect.isfunction(test) else ()
    return "differential_evolution" in names and "DifferentialEvolutionSolver" not in names


NAMES = [name for name, test in vars(SUITE).items() if uses_only_the_public_function(test)]


def test_all_are_found() -> None:
    assert len(NAMES) == 26


@pytest.mark.parametrize("name", NAMES)
def test_scipy(name: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(theirs, "differential_evolution", matde.differential_evolution)
    suite = SUITE()
    suite.setup_method()
    try:
        getattr(suite, name)()
    finally:
        suite.teardown_method()
