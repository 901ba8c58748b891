"""A user's `f(x, a, b, ...)`, as a function that the library calls or as a formula."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._arguments import Floats
from .._trace import Tape, Traced, require_agreement, trace
from .settings import DataSet, Parameter, TracedCurve

_CHECKED_OBSERVATIONS = 16


class Model:
    def __init__(self, function: Callable[..., Any], has_rows: bool) -> None:
        self._function = function
        self._has_rows = has_rows

    def _call(self, parameters: Any, predictors: Any) -> Any:
        return self._function(predictors if self._has_rows else predictors[0], *parameters)

    def predict(self, parameters: Floats, predictors: Floats) -> Floats:
        predictions, points = np.asarray(self._call(parameters, predictors)), predictors.shape[1]
        if predictions.shape not in ((), (points,)) or predictions.dtype.kind not in "biuf":
            raise ValueError(
                f"the model returned {predictions.dtype} of shape {predictions.shape}; return a real number "
                f"for each of the {points} observations"
            )
        return np.full(points, predictions, np.float64)

    def traced(self, parameters: Sequence[Parameter], data: DataSet) -> TracedCurve:
        """The prediction for a single observation, checked on `data`."""
        tape, count, probes = Tape(scalars_only=True), len(parameters), _probes(parameters)
        cells = [tape.record("variable", constant=index) for index in range(count + len(data.predictors))]
        variables = Traced(tape, cells)
        prediction = trace(
            tape,
            lambda: self._call(variables[:count], variables[count:, None]),
            lambda: self.predict(probes[0], np.array(data.predictors)),
        )
        if prediction.size != 1:
            raise tape.refuse(
                f"a model that gives {prediction.size} values for one observation",
                "pass each array that has an entry for every observation in `xdata`",
            )
        curve = TracedCurve(tape.program(prediction.cells), len(data.predictors))
        self.check(curve, probes, data)
        return curve

    def check(self, curve: TracedCurve, probes: Floats, data: DataSet) -> None:
        """Compares the trace with the function at each row of parameters, and at some observations."""
        predictors = np.array(data.predictors)
        # The fit itself refuses data that is not finite, with a better message.
        usable = np.flatnonzero(np.isfinite(predictors).all(axis=0))
        chosen = usable[:: 1 + len(usable) // _CHECKED_OBSERVATIONS]
        if len(chosen) > 0:
            expected = np.concatenate([self.predict(probe, predictors.copy())[chosen] for probe in probes])
            points = np.hstack(
                [probes.repeat(len(chosen), 0), np.tile(predictors.T[chosen], (len(probes), 1))]
            )
            require_agreement(curve.program.values(points)[:, None], expected[:, None], points)


def _probes(parameters: Sequence[Parameter]) -> Floats:
    starts = np.array([1.0 if it.start is None else it.start for it in parameters])
    box = np.array([(it.start, it.start) if it.is_fixed else it.bounds for it in parameters], np.float64)
    return arguments.probes(box, np.clip(starts, *box.T), whole=(), points=3)
