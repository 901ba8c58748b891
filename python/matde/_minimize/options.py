"""What `minimize` and `Session` share: their options, and their result."""

import os
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .. import _native
from .._arguments import BoundsLike, Floats, Rng
from .._result import OptimizeResult, result_of
from .._settings import NativeProblem, Settings


class Options(TypedDict, total=False):
    x0: ArrayLike | None
    integrality: ArrayLike | None
    categorical: ArrayLike | None
    log_scale: ArrayLike | None
    algorithm: str
    rng: Rng
    seed: Rng
    max_evaluations: int | None
    max_time: float | None
    max_stall: int | None
    target: float | None
    tol: float | None
    constraint_tolerance: float | None
    min_batch: int | None
    cache: int | None
    noisy: int | None
    checkpoint: str | os.PathLike[str] | None
    log: str | os.PathLike[str] | None
    label: str | None


_MESSAGES = {
    "unfinished": "in progress",
    "converged": "The search converged.",
    "target": "The target was reached.",
    "evaluations": "The evaluations allowed were used.",
    "time": "The time allowed was used.",
    "stalled": "The search stalled.",
    "exhausted": "The search found no new points to evaluate.",
    "callback": "callback function requested stop early",
}


def read(bounds: BoundsLike | None, options: Options) -> tuple[Floats, Settings, Floats]:
    """The box, the settings, and a few points to try functions at."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(
            f"unexpected keyword argument {name!r}; the options are {', '.join(Options.__annotations__)}"
        )
    x0 = options.get("x0")
    if bounds is None and x0 is None:
        raise TypeError("neither `bounds` nor `x0` was given; give one or both")
    dimension = None if x0 is None else np.size(x0)
    box = arguments.box([(None, None)] * (dimension or 0) if bounds is None else bounds, dimension)
    start = None if x0 is None else arguments.start(x0, box)
    settings = Settings(
        algorithm=str(options.get("algorithm", "auto")),
        integer=arguments.flagged("integrality", options.get("integrality"), len(box)),
        categorical=arguments.flagged("categorical", options.get("categorical"), len(box)),
        log_scale=arguments.flagged("log_scale", options.get("log_scale"), len(box)),
        initial_point=None if start is None else start.tolist(),
        seed=arguments.native_seed(arguments.either(options.get("rng"), options.get("seed"))),
        max_evaluations=arguments.optional_count("max_evaluations", options.get("max_evaluations"), 1),
        max_time=arguments.optional_number("max_time", options.get("max_time")),
        max_stall=arguments.optional_count("max_stall", options.get("max_stall"), 1),
        target=arguments.optional_number("target", options.get("target")),
        tolerance=arguments.optional_number("tol", options.get("tol")),
        constraint_tolerance=arguments.optional_number(
            "constraint_tolerance", options.get("constraint_tolerance")
        ),
        min_batch=arguments.optional_count("min_batch", options.get("min_batch"), 1),
        cache=arguments.optional_count("cache", options.get("cache")),
        noisy=arguments.optional_count("noisy", options.get("noisy"), 1),
        checkpoint=_path(options.get("checkpoint")),
        log=_path(options.get("log")),
        label=None if options.get("label") is None else str(options["label"]),
    )
    return box, settings, arguments.probes(box, start, [*settings.integer, *settings.categorical])


def _path(path: str | os.PathLike[str] | None) -> str | None:
    """In full, since an objective may change the working directory."""
    return None if path is None else os.path.abspath(os.fsdecode(path))


def start(problem: NativeProblem, box: Floats, settings: Settings) -> _native.Session:
    session = _native.Session(problem, box.tolist(), settings)
    for warning in session.warnings():
        arguments.warn(warning)
    return session


def result(outcome: _native.Outcome | None, counts: Sequence[int], stop: str | None = None) -> OptimizeResult:
    """The `outcome` of a problem with these `counts` of inequalities and equalities."""
    if outcome is None:
        raise ValueError(
            "no point has had a value but NaN; check the objective, any constraints, and the bounds"
        )
    stop = stop or outcome.stop
    fields = {
        "message": _MESSAGES.get(stop, stop),
        "success": outcome.is_feasible and stop != "callback",
        "stop": stop,
        "fun": outcome.best_value,
        "x": outcome.best_point,
        "nit": outcome.generations,
        "nfev": outcome.evaluations,
        "njev": outcome.gradients,
        "seed": outcome.seed,
    }
    if outcome.standard_error is not None:
        fields["standard_error"] = outcome.standard_error
    if any(counts):
        inequalities, equalities = np.split(np.array(outcome.constraints), counts[:1])
        fields["maxcv"] = float(np.max([0.0, *inequalities, *abs(equalities)]))
    if not outcome.is_feasible and stop != "unfinished":
        fields["message"] = f"The solution does not satisfy the constraints, MAXCV = {fields['maxcv']}"
    return result_of(fields, outcome.history)
