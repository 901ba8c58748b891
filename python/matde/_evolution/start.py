"""The first population."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _native
from .._arguments import Floats, Generator
from .._settings import Settings

LEAST_MEMBERS = 5

_SAMPLINGS = {"latinhypercube": "latin-hypercube", "sobol": "sobol", "random": "uniform"}


def first_population(
    init: Any, members: int, bounds: Floats, x0: Floats | None, settings: Settings, rng: Generator
) -> tuple[int, Settings]:
    """The number of members, and `settings` with how they are placed."""
    if isinstance(init, str):
        _native.check_population(min(members, sys.maxsize), len(bounds))
    if isinstance(init, str) and init in _SAMPLINGS:
        if init == "sobol":
            members = 1 << (members - 1).bit_length()
        point = None if x0 is None else x0.tolist()
        return members, replace(settings, sampling=_SAMPLINGS[init], initial_point=point)
    lower, upper = bounds.T
    if not isinstance(init, str):
        points = np.array(init, np.float64)
        if points.shape[1:] != lower.shape or len(points) < LEAST_MEMBERS:
            raise ValueError(
                f"The population supplied needs to have shape (S, len(x)), where S > 4, not {points.shape}"
            )
    elif init == "halton":
        # Each whole value has the unit interval around it, so that the ends are as likely as the others.
        is_whole = np.isin(np.arange(len(bounds)), settings.integer)
        low, high = (
            np.where(is_whole, np.ceil(lower) - 0.5, lower),
            np.where(is_whole, np.floor(upper) + 0.5, upper),
        )
        points = low + _halton(members, len(bounds), rng) * (high - low)
    else:
        raise ValueError(
            "The population initialization method must be one of 'latinhypercube', 'sobol', 'halton' or "
            f"'random', or an array of shape (S, N), but is {init!r}"
        )
    points = np.clip(points, lower, upper)
    if x0 is not None:
        points[0] = x0
    return len(points), replace(settings, initial_population=points)


def _halton(members: int, dimension: int, rng: Generator) -> Floats:
    """Halton's points, with a random permutation of the digits in each place (Owen, 2017)."""
    points = np.zeros((members, dimension))
    for column, base in zip(points.T, _primes(dimension), strict=True):
        rest, weight = np.arange(members), 1.0
        while weight * members > 1:
            weight /= base
            column += weight * rng.permutation(base)[rest % base]
            rest //= base
        # The later digits are the same for all members.
        column += weight * rng.random()
    return points


def _primes(count: int) -> list[int]:
    # Above the count-th prime, by Rosser's bound.
    limit = 12 + int(count * (math.log(count) + math.log(math.log(count + 2))))
    is_prime = np.arange(limit) >= 2
    for factor in range(2, math.isqrt(limit) + 1):
        is_prime[factor * factor :: factor] = False
    return [int(prime) for prime in np.flatnonzero(is_prime)[:count]]
