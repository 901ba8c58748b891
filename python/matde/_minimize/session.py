"""A run whose points the caller evaluates."""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import BoundsLike, Floats
from .._constraints import Limits
from .._objective import scalar
from .._result import OptimizeResult
from .._settings import External
from .options import Options, read, result, start

if TYPE_CHECKING:
    from typing import Self

    from typing_extensions import Unpack


class Trial(NamedTuple):
    """A point to evaluate, and the number by which its value is told. That stays the same after a resume."""

    id: int
    x: Floats


class Session:
    """The default optimiser by ask and tell, with the options of `minimize`.

    >>> with Session([(-5, 5)] * 2, rng=1, max_evaluations=500) as session:
    ...     while (points := session.ask()) is not None:
    ...         session.tell([x @ x for x in points])
    ...     session.result().fun < 1e-12
    True

    `constraint_limits` has an (lb, ub) pair for each constraint whose value is told along with the
    objective's. Any thread may call any method.
    """

    def __init__(
        self,
        bounds: BoundsLike | None = None,
        *,
        constraint_limits: BoundsLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        box, settings, _ = read(bounds, options)
        pairs = np.empty((0, 2)) if constraint_limits is None else arguments.box(constraint_limits)
        self._limits = Limits(*pairs.T)
        self._session = start(External(*self._limits.counts), box, settings)
        self._has_checkpoint = settings.checkpoint is not None
        self._is_closed = False

    def ask(self) -> Floats | None:
        """The points to evaluate, one a row, or None when the run has ended. They are the same until told."""
        return self._session.ask()

    def tell(self, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Takes a value, and any row of constraints, for each point asked for. NaN marks a failure."""
        told = [scalar(value) for value in np.ravel(values)]
        self._session.tell(told, self._rows(constraints, told))

    def ask_one(self) -> Trial | None:
        """A point for a free worker. None means to wait for those `outstanding`, or else the end."""
        trial = self._session.ask_one()
        return None if trial is None else Trial(*trial)

    def tell_one(self, id: int, value: float, constraints: ArrayLike | None = None) -> None:
        """Takes the value of a trial. They may come in any order, and the run is the same."""
        told = scalar(value)
        self._session.tell_one(arguments.count("id", id), told, self._rows(constraints, [told])[0].tolist())

    def outstanding(self) -> list[Trial]:
        """The trials that have been asked for and not told, those from before a resume included."""
        return [Trial(*trial) for trial in self._session.outstanding()]

    def result(self) -> OptimizeResult:
        """What has been found so far."""
        return result(self._last if self._is_closed else self._session.outcome(), self._limits.counts)

    def save(self) -> None:
        """Saves the checkpoint now."""
        self._session.save()

    def close(self) -> None:
        """Saves any checkpoint, and lets go of the run's files. The result can still be read."""
        if self._is_closed:
            return
        with closing(self._session):
            self._last, self._is_closed = self._session.outcome(), True
            if self._has_checkpoint:
                self.save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _rows(self, constraints: ArrayLike | None, values: list[float]) -> Floats:
        shape = len(values), len(self._limits.lower)
        if constraints is None and (shape[1] == 0 or np.isnan(values).all()):
            return self._limits.for_library(np.full(shape, np.nan))
        rows = np.array([] if constraints is None else constraints, np.float64)
        if rows.shape != shape and (rows.ndim > 1 or 1 not in shape or rows.size != shape[0] * shape[1]):
            raise ValueError(
                f"invalid constraints: their shape is {rows.shape}; for each of the {shape[0]} values, "
                f"give the {shape[1]} that `constraint_limits` declared"
            )
        return self._limits.for_library(rows.reshape(shape))
