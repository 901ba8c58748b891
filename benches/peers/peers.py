#!/usr/bin/env python3
"""matde beside SciPy, pygmo and EvoX: the time of a DE/rand/1 generation in f64.

    pip install scipy pygmo evox
    cargo build --release
    python3 benches/peers/peers.py

Each peer gets the objective in the fastest form that it takes without a compiler: SciPy a NumPy
function of the whole population, EvoX a PyTorch one, and pygmo its own C++ problem. All take turns
within each round, and the figure is the median of the rounds' ratios.
"""

import json
import math
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pygmo
import torch
from evox.algorithms import DE
from evox.core import Problem
from evox.workflows import StdWorkflow
from scipy.optimize import differential_evolution

MATDE = Path(__file__).resolve().parents[2] / "target" / "release" / "matde"
ROUNDS = 5


# `xp` is NumPy or PyTorch, and `x` has one point a row.
def ackley(xp: Any, x: Any) -> Any:
    return -20 * xp.exp(-0.2 * xp.sqrt((x * x).mean(1))) - xp.exp(xp.cos(math.tau * x).mean(1)) + 20 + math.e


def griewank(xp: Any, x: Any) -> Any:
    return (x * x).sum(1) / 4000 - xp.cos(x / xp.sqrt(xp.arange(1.0, x.shape[1] + 1))).prod(1) + 1


def rosenbrock(xp: Any, x: Any) -> Any:
    return (100 * (x[:, :-1] ** 2 - x[:, 1:]) ** 2 + (x[:, :-1] - 1) ** 2).sum(1)


@dataclass(frozen=True)
class Workload:
    function: Callable[[Any, Any], Any]
    half_width: float
    dimension: int
    members: int
    f: float
    cr: float
    generations: int


Contender = Callable[[Workload, bool], float]

WORKLOADS = [
    Workload(ackley, 32, 1000, 500, 0.5, 0.2, 30),
    Workload(griewank, 600, 500, 300, 0.25, 0.45, 60),
    Workload(rosenbrock, 30, 50, 100, 0.65, 0.95, 300),
]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def with_matde(w: Workload, binomial: bool) -> float:
    options = f"--function {w.function.__name__} --dim {w.dimension} --population {w.members} --f {w.f}"
    options += f" --cr {w.cr} --crossover {'bin' if binomial else 'nec'} --generations {w.generations}"
    printed = subprocess.check_output([MATDE, "run", *options.split(), "--seed", "1", "--json"])
    return float(json.loads(printed)["seconds"])


def with_scipy(w: Workload, binomial: bool) -> float:
    return timed(
        lambda: differential_evolution(
            lambda x: w.function(np, x.T),
            [(-w.half_width, w.half_width)] * w.dimension,
            strategy="rand1bin" if binomial else "rand1exp",
            init=np.random.default_rng(1).uniform(-w.half_width, w.half_width, (w.members, w.dimension)),
            mutation=w.f,
            recombination=w.cr,
            maxiter=w.generations,
            tol=0,
            polish=False,
            updating="deferred",
            vectorized=True,
            rng=1,
        )
    )


def with_pygmo(w: Workload, binomial: bool) -> float:
    problem = getattr(pygmo, w.function.__name__)(w.dimension)
    de = pygmo.de(gen=w.generations, F=w.f, CR=w.cr, variant=7 if binomial else 2, ftol=0, xtol=0, seed=1)
    return timed(lambda: pygmo.algorithm(de).evolve(pygmo.population(problem, w.members, seed=1)))


def with_evox(w: Workload, _: bool) -> float:
    class Objective(Problem):  # type: ignore[misc]
        def evaluate(self, x: Any) -> Any:
            return w.function(torch, x)

    upper = torch.full((w.dimension,), float(w.half_width))
    de = DE(w.members, -upper, upper, base_vector="rand", differential_weight=w.f, cross_probability=w.cr)
    workflow = StdWorkflow(de, Objective())
    return timed(lambda: [workflow.init_step(), *(workflow.step() for _ in range(w.generations))])


def race(w: Workload, binomial: bool) -> None:
    contenders: dict[str, Contender] = {"matde": with_matde, "SciPy": with_scipy, "pygmo": with_pygmo}
    # EvoX has no exponential crossover.
    contenders |= {"EvoX": with_evox} if binomial else {}
    rounds = [{name: run(w, binomial) for name, run in contenders.items()} for _ in range(ROUNDS)]
    for name in contenders:
        microseconds = 1e6 * statistics.median(times[name] for times in rounds) / w.generations
        ratio = statistics.median(times[name] / times["matde"] for times in rounds)
        label = f"{w.function.__name__}-{w.dimension}/{'bin' if binomial else 'nec'}"
        print(f"{label:<20} {name:<6} {microseconds:>9.1f} µs {ratio:>7.1f}x matde's time")


if __name__ == "__main__":
    torch.set_default_dtype(torch.float64)
    for workload in WORKLOADS:
        race(workload, binomial=False)
        race(workload, binomial=True)
