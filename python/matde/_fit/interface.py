"""`matde.fit`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .. import _native
from .._arguments import Limited, Rng
from .._objective import worker_count
from .._trace import Formula
from . import data, parameters
from .model import Model
from .settings import FitSettings, PlainCurve, TracedCurve


def fit(
    f: Callable[..., Any],
    xdata: ArrayLike | Sequence[ArrayLike],
    ydata: ArrayLike | Sequence[ArrayLike],
    p0: ArrayLike | Sequence[float | None] | Mapping[str, float] | None = None,
    sigma: ArrayLike | Sequence[ArrayLike] | None = None,
    absolute_sigma: bool = False,
    *,
    bounds: Limited | Sequence[ArrayLike] | Mapping[str, Sequence[float | None]] = (-np.inf, np.inf),
    fixed: Mapping[str, float] | None = None,
    loss: Literal["linear", "soft_l1", "huber", "cauchy"] = "linear",
    f_scale: float = 1.0,
    local: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    rng: Rng = 0,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    workers: int | None = None,
    return_exceptions: bool = False,
) -> Any:
    """Fits `f(x, a, b, ...)` to data by least squares. It needs no start, and looks for the best optimum.

    It gives a `FitReport`, or if `ydata` has a row for each of many curves, a list of them.

    >>> t = np.arange(8.0)
    >>> report = fit(lambda t, a, k: a * np.exp(-k * t), t, 100 * 0.5**t)
    >>> round(report.parameters["k"].value, 6)
    0.693147
    >>> popt, pcov = report

    Parameters
    ----------
    f
        A function or a `matde.formula`, whose arguments after the first name the parameters. A formula is
        far faster and has exact derivatives, but each prediction may read only its own observation.
    xdata, ydata
        Vectors. For several predictors, `xdata` is a tuple of them. For many curves, `ydata` has a row for
        each, and their lengths may differ; a predictor or `sigma` then has one row for all or one for each.
    p0
        Guesses, in order or by name. Any may be missing or None.
    sigma, absolute_sigma
        Each observation's standard deviation, which is right only up to a factor unless it is absolute.
    bounds
        (lower, upper), each a number or one for each parameter; `Bounds`; or a dict of pairs by name.
    fixed
        Values by name, at which parameters are held.
    loss, f_scale
        A robust loss, and the residual at which it sets in, as in SciPy's `least_squares`.
    local
        Descends only from `p0`, as `curve_fit` does.
    nan_policy
        "omit" leaves out the observations with a NaN or a mask, which are otherwise an error.
    rng
        The seed of the search for starts.
    max_evaluations, max_time
        The most evaluations for each curve, and the most seconds for all.
    workers
        The threads that share many curves of a formula; by default all cores.
    return_exceptions
        With many curves, one that cannot be fitted gets its exception in the list, in place of raising it.
    """
    if not callable(f):
        raise TypeError(f"invalid model: {f!r}; give a function")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"invalid nan_policy: {nan_policy!r}; use 'raise' or 'omit'")
    if workers not in (None, 1) and not isinstance(f, Formula):
        raise ValueError(
            f"invalid workers: {workers!r}; only a matde.formula runs on threads, so wrap the model"
        )
    seed = arguments.native_seed(rng)
    settings = FitSettings(
        parameters=parameters.read(f, p0, bounds, fixed or {}),
        absolute_sigma=bool(absolute_sigma),
        loss=str(loss),
        loss_scale=arguments.number("f_scale", f_scale),
        local=bool(local),
        seed=arguments.drawn_seed(np.random.default_rng()) if seed is None else seed,
        threads=None if workers is None else worker_count(workers),
        max_evaluations=arguments.optional_count("max_evaluations", max_evaluations, 1),
        max_time=arguments.optional_number("max_time", max_time),
    )
    observations = data.read(
        xdata, ydata, 1.0 if absolute_sigma and sigma is None else sigma, nan_policy == "omit"
    )
    if not observations.sets:
        return []
    results = _fit_each(Model(f, observations.has_rows), isinstance(f, Formula), observations, settings)
    for index, result in enumerate(results):
        if isinstance(result, Exception) and not observations.is_many:
            raise result
        if isinstance(result, Exception) and not return_exceptions:
            raise type(result)(
                f"curve {index}: {result}; with return_exceptions=True the others are reported"
            )
    unfinished = sum(not isinstance(result, Exception) and not result.converged for result in results)
    if unfinished:
        fits = f"{unfinished} of the {len(results)} fits" if observations.is_many else "the fit"
        arguments.warn(f"{fits} did not converge; a report's `warnings` say why")
    return results if observations.is_many else results[0]


def _fit_each(
    model: Model, is_formula: bool, observations: data.Observations, settings: FitSettings
) -> list[_native.FitReport | Exception]:
    sets = observations.sets
    longest = max(range(len(sets)), key=lambda index: len(sets[index].observed))
    # The search for a start tries parameters at which the model overflows.
    with np.errstate(all="ignore"):
        curve = model.traced(settings.parameters, sets[longest]) if is_formula else PlainCurve(model.predict)
        results = _native.fit(curve, sets, settings)
        # Before the fit, the parameters may all have been where the model is flat.
        if isinstance(curve, TracedCurve) and isinstance(report := results[longest], _native.FitReport):
            model.check(curve, report.values[None], sets[longest])
    return results
