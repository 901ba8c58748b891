#!/usr/bin/env python3
"""matde's differential_evolution beside SciPy's: the time of whole runs with D = 100 and 300 members.

    pip install ./python scipy
    python3 python/benchmark.py

Both get the same function and arguments, which are the defaults but for `tol=0` and no polishing, so that
both make the same evaluations. They take turns within each round, and a figure is the median over the rounds.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

import matde

DIMENSION, MEMBERS = 100, 300


def rastrigin(x: Any) -> Any:
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10)


def rosenbrock(x: Any) -> Any:
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(x: Any) -> Any:
    return -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x))) + 20 + np.e


FUNCTIONS = {function.__name__: function for function in (rastrigin, rosenbrock, ackley)}


def seconds(
    optimiser: Callable[..., Any], function: Callable[[Any], Any], generations: int, **options: Any
) -> float:
    bounds, popsize = [(-5, 5)] * DIMENSION, MEMBERS // DIMENSION
    start = time.perf_counter()
    result = optimiser(function, bounds, maxiter=generations, popsize=popsize, tol=0, polish=False, **options)
    elapsed = time.perf_counter() - start
    assert result.nfev == MEMBERS * (generations + 1)
    return elapsed


def compare(function: Callable[[Any], Any], generations: int, rounds: int) -> None:
    theirs, ours = scipy.optimize.differential_evolution, matde.differential_evolution
    times = [
        {
            "default": seconds(theirs, function, generations, rng=seed),
            "deferred": seconds(theirs, function, generations, rng=seed, updating="deferred"),
            "plain": seconds(ours, function, generations, rng=seed),
            "formula": seconds(ours, matde.formula(function), generations, rng=seed),
        }
        for seed in range(rounds)
    ]
    for form in ("plain", "formula"):
        microseconds = 1e6 * statistics.median(round[form] for round in times) / (generations + 1)
        ratios = [
            statistics.median(round[peer] / round[form] for round in times)
            for peer in ("default", "deferred")
        ]
        print(
            f"| {function.__name__} | {form} | {microseconds:,.0f} | {ratios[0]:.1f} | {ratios[1]:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--generations", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--function", choices=FUNCTIONS, help="only this one")
    options = parser.parse_args()
    print("| Function | Form | µs a generation | Speed-up on SciPy | On its deferred updating |")
    print("|---|---|---|---|---|")
    for name in [options.function] if options.function else FUNCTIONS:
        compare(FUNCTIONS[name], options.generations, options.rounds)


if __name__ == "__main__":
    main()
