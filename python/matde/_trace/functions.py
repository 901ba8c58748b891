"""NumPy's functions that rearrange, make or choose entries."""

import math
from typing import Any

import numpy as np

from .array import Traced, contains_traced, function, lift
from .tape import Tape

_REARRANGING = """
    array_split atleast_1d atleast_2d broadcast_to copy delete diag diagonal expand_dims flip fliplr
    flipud hsplit moveaxis ravel real repeat reshape roll split squeeze swapaxes take tile transpose
    tril triu vsplit
""".split()
_JOINING = ["column_stack", "concatenate", "hstack", "stack", "vstack"]


def _register_rearranging(name: str) -> None:
    @function(name)
    def rule(tape: Tape, a: Any, *args: Any, **options: Any) -> Any:
        if contains_traced([*args, *options.values()]):
            raise tape.refuse(f"np.{name} with a second argument that depends on the point", "use np.where")
        traced = lift(tape, a)
        cells = getattr(np, name)(traced.cells, *args, **options)
        return list(map(traced.rearranged, cells)) if isinstance(cells, list) else traced.rearranged(cells)


def _register_joining(name: str) -> None:
    @function(name)
    def rule(tape: Tape, arrays: Any, *args: Any, **options: Any) -> Traced:
        parts = [lift(tape, array) for array in arrays]
        cells = getattr(np, name)([part.cells for part in parts], *args, **options)
        return Traced(tape, cells, all(part.is_boolean for part in parts))


for _name in _REARRANGING:
    _register_rearranging(_name)
for _name in _JOINING:
    _register_joining(_name)

function("shape")(lambda tape, a: a.shape)
function("ndim")(lambda tape, a: a.ndim)
function("size")(lambda tape, a, axis=None: np.size(a.cells, axis))
function("astype")(lambda tape, a, dtype, copy=True: a.astype(dtype, copy))


@function("full_like")
def _full(tape: Tape, a: Traced, fill_value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    fill = lift(tape, fill_value).astype(a.dtype if dtype is None else dtype)
    return fill.rearranged(np.full(a.shape if shape is None else shape, fill.cells))


function("zeros_like", "empty_like")(lambda tape, a, *args, **options: _full(tape, a, 0.0, *args, **options))
function("ones_like")(lambda tape, a, *args, **options: _full(tape, a, 1.0, *args, **options))


@function("append")
def _append(tape: Tape, arr: Any, values: Any, axis: int | None = None) -> Traced:
    return Traced(tape, np.append(lift(tape, arr).cells, lift(tape, values).cells, axis))


@function("insert")
def _insert(tape: Tape, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Traced:
    return Traced(tape, np.insert(lift(tape, arr).cells, obj, lift(tape, values).cells, axis))


@function("diff")
def _diff(tape: Tape, a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Traced:
    cells = lift(tape, a).cells
    edge = tuple(1 if index == axis % cells.ndim else length for index, length in enumerate(cells.shape))
    parts = [lift(tape, part).cells for part in (prepend, a, append) if part is not None]
    joined = np.concatenate([np.broadcast_to(part, edge) if part.ndim == 0 else part for part in parts], axis)
    last = Traced(tape, np.moveaxis(joined, axis, -1))
    for _ in range(n):
        last = last[..., 1:] - last[..., :-1]
    return last.rearranged(np.moveaxis(last.cells, -1, axis))


@function("trapezoid", "trapz")
def _trapezoid(tape: Tape, y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    heights = lift(tape, y)
    return np.sum((dx if x is None else np.diff(x)) * (heights[..., 1:] + heights[..., :-1]) / 2.0, -1)


@function("where")
def _where(tape: Tape, condition: Any, *choices: Any) -> Traced:
    if len(choices) != 2:
        raise tape.refuse("np.where(condition), whose length depends on the point", "use np.where(c, a, b)")
    return lift(tape, condition).select(*choices)


@function("select")
def _select(tape: Tape, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = lift(tape, condition).select(choice, default)
    return default


@function("clip")
def _clip(
    tape: Tape, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    result = lift(tape, a).copy()
    for limit, ufunc in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        result = result if limit is None else ufunc(result, limit)
    return result


@function("round", "around")
def _round(tape: Tape, a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@function("sinc")
def _sinc(tape: Tape, x: Traced) -> Any:
    angle = math.pi * (x == 0).select(1e-20, x)
    return np.sin(angle) / angle


@function("nan_to_num")
def _nan_to_num(tape: Tape, x: Traced, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    high, low = largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select(tape, [np.isnan(x), x == math.inf, x == -math.inf], [nan, high, low], x)
