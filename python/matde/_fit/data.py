"""The observations of one curve or of many."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Floats
from .settings import DataSet


@dataclass(frozen=True)
class Observations:
    sets: list[DataSet]
    is_many: bool
    # Whether the model takes a row for each predictor, and not just a vector.
    has_rows: bool


def read(xdata: Any, ydata: Any, sigma: Any, omits_nan: bool) -> Observations:
    observed = _floats("ydata", ydata)
    is_many = _has_rows(observed)
    curves = list(observed) if is_many else [observed]
    # With many curves, the rows of an array belong to the curves, so only a tuple holds predictors.
    x = _floats("xdata", xdata) if not (is_many and isinstance(xdata, tuple)) else None
    has_rows = _has_rows(x) and not is_many if x is not None else any(map(np.ndim, xdata))
    predictors = list(xdata if x is None else x) if has_rows else [xdata]
    columns = [_for_each_curve("xdata", predictor, curves, is_many) for predictor in predictors]
    sigmas = [None] * len(curves) if sigma is None else _for_each_curve("sigma", sigma, curves, is_many)
    sets = [DataSet(xs, y, s) for y, s, *xs in zip(curves, sigmas, *columns, strict=True)]
    return Observations([_without_nan(data) for data in sets] if omits_nan else sets, is_many, has_rows)


def _floats(name: str, given: Any) -> Any:
    """An array, or a list of them if their lengths differ."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        array = np.asarray(given)
    except ValueError:
        return [_floats(name, row) for row in given]
    if array.dtype.kind not in "biufO":
        raise ValueError(f"invalid {name}: its dtype is {array.dtype}; give real numbers")
    return array.astype(np.float64, copy=False)


def _has_rows(values: Any) -> bool:
    return isinstance(values, list) or values.ndim > 1


def _for_each_curve(name: str, given: Any, curves: list[Floats], is_many: bool) -> list[Floats]:
    values = _floats(name, given)
    if name == "sigma" and not _has_rows(values) and values.ndim == 0:
        return [np.broadcast_to(values, curve.shape) for curve in curves]
    rows = list(values) if is_many and _has_rows(values) else [values] * len(curves)
    if len(rows) != len(curves):
        raise ValueError(
            f"invalid {name}: it has {len(rows)} rows; give one for all curves or one for each of the "
            f"{len(curves)}, and several predictors as a tuple"
        )
    for row, curve in zip(rows, curves, strict=True):
        if isinstance(row, list) or isinstance(curve, list) or row.shape != curve.shape or curve.ndim != 1:
            shapes = [getattr(array, "shape", "ragged") for array in (row, curve)]
            raise ValueError(
                f"invalid {name}: it has shape {shapes[0]} for a curve of shape {shapes[1]}; make both "
                "vectors of one length, with a row for each of several predictors or curves"
            )
    return rows


def _without_nan(data: DataSet) -> DataSet:
    kept = ~np.isnan([data.observed, *data.predictors]).any(axis=0)
    sigmas = None if data.sigmas is None else data.sigmas[kept]
    return DataSet([x[kept] for x in data.predictors], data.observed[kept], sigmas)
