"""The record of a trace: steps whose values are scalars or flat vectors.

A traced array is an integer array of cells, each of which names a step and an entry of its value.
Indexing, views, assignment, broadcasting and reshaping are then NumPy's own work on those integers,
and a step is recorded only when something is computed.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native

Cells = NDArray[np.int64]

# A cell is its step, shifted by this, plus its entry.
_ENTRY_BITS = 32
_ENTRY_MASK = (1 << _ENTRY_BITS) - 1

_MOST_UNROLLED = 10_000


class Step(NamedTuple):
    name: str
    operands: tuple[int, ...]
    constant: Any
    # None for a scalar.
    length: int | None


class Tape:
    def __init__(self, *, scalars_only: bool = False) -> None:
        # A fit's model may hold no vectors, so there each entry is a step of its own.
        self.scalars_only = scalars_only
        # Cell 0 is zero, which is what `np.diag` and `np.triu` fill in.
        self._steps = [Step("number", (), 0.0, None)]
        self.refusal: TypeError | None = None

    def refuse(self, operation: str, remedy: str) -> TypeError:
        """The error to raise. The first is kept, since NumPy or the traced function may catch it."""
        error = TypeError(f"matde.formula cannot trace {operation}; {remedy}")
        self.refusal = self.refusal or error
        return error

    def record(self, name: str, *operands: int, constant: Any = None, length: int | None = None) -> Cells:
        """Adds a step, and gives its cells: one with no axes for a scalar."""
        first = self._add(name, *operands, constant=constant, length=length) << _ENTRY_BITS
        return (
            np.array(first, np.int64) if length is None else np.arange(first, first + length, dtype=np.int64)
        )

    def constant(self, values: NDArray[Any]) -> Cells:
        if values.size == 1:
            return self.record("number", constant=float(values.flat[0])).reshape(values.shape)
        data = values.astype(np.float64, order="C").ravel()
        return self.record("data", constant=data, length=data.size).reshape(values.shape)

    def elementwise(self, name: str, *operands: Cells, constant: Any = None) -> Cells:
        together = np.broadcast(*operands)
        shape, size = together.shape, together.size
        if size == 0:
            return np.zeros(shape, np.int64)
        is_uniform = [cells.size == 1 or bool((cells == cells.flat[0]).all()) for cells in operands]
        if all(is_uniform):
            scalars = [self._scalar(int(cells.flat[0])) for cells in operands]
            return np.full(shape, self.record(name, *scalars, constant=constant))
        if self.scalars_only:
            if size > _MOST_UNROLLED:
                remedy = "pass each array that has an entry for every observation in `xdata`"
                raise self.refuse(f"a model that computes {size} values for one observation", remedy)
            entries = [self.elementwise(name, *cells, constant=constant) for cells in together]
            return np.reshape(entries, shape)
        steps = [
            self._scalar(int(cells.flat[0])) if uniform else self.step(np.broadcast_to(cells, shape))
            for cells, uniform in zip(operands, is_uniform, strict=True)
        ]
        return self.record(name, *steps, constant=constant, length=size).reshape(shape)

    def step(self, cells: Cells) -> int:
        """A step whose entries are `cells`, of which there is at least one. One alone is a scalar."""
        flat = cells.ravel()
        owners, entries = flat >> _ENTRY_BITS, flat & _ENTRY_MASK
        if (owners == owners[0]).all():
            return self._pick(int(owners[0]), entries)
        order = np.argsort(owners, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
        parts = [self._pick(int(owners[group[0]]), entries[group]) for group in groups]
        return self._pick(reduce(self._join, parts), np.argsort(order))

    def program(self, cells: Cells) -> _native.Program:
        """The steps that `cells` need."""
        result = self.step(cells)
        needed = {result}
        for step in range(result, -1, -1):
            if step in needed:
                needed.update(self._steps[step].operands)
        places = {step: place for place, step in enumerate(sorted(needed))}
        kept = (self._steps[step] for step in places)
        return _native.Program(
            [(s.name, [places[operand] for operand in s.operands], s.constant) for s in kept]
        )

    def _add(self, name: str, *operands: int, constant: Any = None, length: int | None = None) -> int:
        self._steps.append(Step(name, operands, constant, length))
        return len(self._steps) - 1

    def _scalar(self, cell: int) -> int:
        owner, entry = cell >> _ENTRY_BITS, cell & _ENTRY_MASK
        step = self._steps[owner]
        if step.length is None:
            return owner
        if step.name == "data":
            return self._add("number", constant=float(step.constant[entry]))
        return self._add("at", owner, constant=entry)

    def _pick(self, owner: int, entries: Cells) -> int:
        count, first, length = entries.size, int(entries[0]), self._steps[owner].length
        if count == 1:
            return self._scalar(owner << _ENTRY_BITS | first)
        if length is None:
            ones = self._add("data", constant=np.ones(count), length=count)
            return self._add("mul", owner, ones, length=count)
        if (entries[1:] - entries[:-1] != 1).any():
            return self._add("gather", owner, constant=entries.astype(np.uintp), length=count)
        if count == length:
            return owner
        return self._add("slice", owner, constant=(first, first + count), length=count)

    def _join(self, first: int, second: int) -> int:
        length = (self._steps[first].length or 1) + (self._steps[second].length or 1)
        return self._add("join", first, second, length=length)
