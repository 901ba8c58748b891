"""What a native session is started from. `src/objective.rs` and `src/settings.rs` read these fields."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ._arguments import Floats
from ._native import Program


@dataclass(frozen=True)
class Formulas:
    objective: Program
    inequalities: Program | None = None
    equalities: Program | None = None


@dataclass(frozen=True)
class PointFunction:
    """Gives a point's value, and its inequalities `g <= 0` followed by its equalities `h = 0`."""

    of_point: Callable[[Floats], tuple[float, Sequence[float]]]
    inequalities: int
    equalities: int


@dataclass(frozen=True)
class BatchFunction:
    """The same, with a row for each point."""

    of_batch: Callable[[Floats], tuple[Floats, Floats]]
    inequalities: int
    equalities: int


@dataclass(frozen=True)
class External:
    inequalities: int = 0
    equalities: int = 0


NativeProblem = Formulas | PointFunction | BatchFunction | External


@dataclass(frozen=True)
class Evolution:
    members: int
    mutation: str
    crossover: str
    f: tuple[float, float]
    cr: float
    tol: float
    atol: float


@dataclass(frozen=True)
class Settings:
    """Named as the methods of the library's `Optimizer`."""

    algorithm: str | Evolution = "auto"
    integer: Sequence[int] = ()
    categorical: Sequence[int] = ()
    log_scale: Sequence[int] = ()
    sampling: str = "uniform"
    initial_point: Sequence[float] | None = None
    initial_population: Floats | None = None
    seed: int | None = None
    threads: int | None = None
    max_generations: int | None = None
    max_evaluations: int | None = None
    max_stall: int | None = None
    max_time: float | None = None
    target: float | None = None
    tolerance: float | None = None
    constraint_tolerance: float | None = None
    min_batch: int | None = None
    cache: int | None = None
    noisy: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    log: str | os.PathLike[str] | None = None
    label: str | None = None
