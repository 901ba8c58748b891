"""What a native fit is given. `src/fit.rs` reads these fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._arguments import Floats
from .._native import Program


@dataclass(frozen=True)
class TracedCurve:
    program: Program
    predictors: int


@dataclass(frozen=True)
class PlainCurve:
    """Gives the predictions from the parameters, and from a row for each predictor."""

    predict: Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float | None
    bounds: tuple[float, float]
    is_fixed: bool


@dataclass(frozen=True)
class FitSettings:
    parameters: Sequence[Parameter]
    absolute_sigma: bool
    loss: str
    loss_scale: float
    local: bool
    seed: int
    threads: int | None
    max_evaluations: int | None
    max_time: float | None


class DataSet(NamedTuple):
    predictors: Sequence[Floats]
    observed: Floats
    sigmas: Floats | None
