"""A model's parameters: their names, starts and bounds."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .settings import Parameter


def read(model: Callable[..., Any], p0: Any, bounds: Any, fixed: Mapping[str, float]) -> list[Parameter]:
    by_place = None if p0 is None or isinstance(p0, Mapping) else list(np.array(p0, object, ndmin=1))
    names = _names(model, None if by_place is None else len(by_place))
    starts = {**((p0 or {}) if by_place is None else dict(zip(names, by_place, strict=True))), **fixed}
    limits = (
        bounds if isinstance(bounds, Mapping) else dict(zip(names, _pairs(bounds, len(names)), strict=True))
    )
    for name in (starts.keys() | limits.keys()) - set(names):
        raise ValueError(f"invalid parameter: {name!r}; use one of {', '.join(names)}")
    box = arguments.box([limits.get(name, (None, None)) for name in names])
    read_start = {True: arguments.number, False: arguments.optional_number}
    return [
        Parameter(
            name,
            read_start[name in fixed](f"value of {name}", starts.get(name)),
            (lower, upper),
            name in fixed,
        )
        for name, (lower, upper) in zip(names, box.tolist(), strict=True)
    ]


def _names(model: Callable[..., Any], count: int | None) -> list[str]:
    """Those of the arguments after the first: all, or as in `curve_fit` the `count` that `p0` has."""
    try:
        signature = list(inspect.signature(model).parameters.values())
    except ValueError:
        signature = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
    named = [it for it in signature if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)][1:]
    names = [it.name for it in named]
    rest = next((it.name for it in signature if it.kind == it.VAR_POSITIONAL), None)
    if count is None:
        if rest is not None or not names:
            raise ValueError(
                "the model's parameters cannot be counted; write it as f(x, a, b, ...), or list `p0`"
            )
        return names
    required = sum(it.default is it.empty for it in named)
    if count < max(required, 1) or (count > len(names) and rest is None):
        raise ValueError(
            f"invalid p0: it has {count} values; give one for each of {', '.join(names) or rest}"
        )
    return names[:count] + [f"{rest}[{index}]" for index in range(count - len(names))]


def _pairs(bounds: Any, count: int) -> Sequence[Sequence[float]]:
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        return list(zip(np.broadcast_to(lower, count), np.broadcast_to(upper, count), strict=True))
    except (TypeError, ValueError):
        raise ValueError(
            f"invalid bounds: {bounds!r}; give (lower, upper), each a number or one for each of the {count} "
            "parameters, or a dict of pairs by name"
        ) from None
