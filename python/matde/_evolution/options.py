"""SciPy's options for the generations."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._arguments import warn
from .._objective import Workers
from .._settings import Evolution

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


class _Default(str):
    """Tells SciPy's default from the same word given by the caller."""


IMMEDIATE = _Default("immediate")


def is_vectorized(vectorized: bool, updating: str, workers: Workers) -> bool:
    """Whether `vectorized` stands. Warns of whatever is overridden, as SciPy does."""
    if updating not in ("immediate", "deferred"):
        raise ValueError(f"invalid updating: {updating!r}; use 'deferred'")
    if vectorized and workers != 1:
        warn("differential_evolution: the 'workers' keyword overrides the 'vectorized' keyword")
    if updating == "immediate" and (workers != 1 or vectorized or updating is not IMMEDIATE):
        cause = (
            "the 'workers' keyword" if workers != 1 else "the 'vectorized' keyword" if vectorized else "matde"
        )
        warn(f"differential_evolution: {cause} has overridden updating='immediate' to updating='deferred'")
    return bool(vectorized) and workers == 1


def evolution_of(members: int, strategy: Any, mutation: Any, cr: float, tol: float, atol: float) -> Evolution:
    # A callable strategy takes only the first population from the library.
    name = "best1bin" if callable(strategy) else strategy
    if not isinstance(name, str) or name not in _STRATEGIES:
        raise ValueError(
            f"Please select a valid mutation strategy: {name!r} is none of {', '.join(_STRATEGIES)}"
        )
    weights = np.array(mutation, np.float64, ndmin=1)
    if weights.shape not in ((1,), (2,)) or not ((weights >= 0) & (weights < 2)).all():
        raise ValueError(
            f"The mutation constant must be a float in U[0, 2), or a (min, max) of such, not {mutation!r}"
        )
    if not 0 <= arguments.number("recombination", cr) <= 1:
        raise ValueError(f"invalid recombination: {cr!r}; use a value from 0 to 1")
    tol, atol = arguments.number("tol", tol), arguments.number("atol", atol)
    if np.isnan([tol, atol]).any():
        raise ValueError(f"invalid tol and atol: {tol} and {atol}; use numbers")
    return Evolution(members, *_STRATEGIES[name], (weights.min(), weights.max()), float(cr), tol, atol)
