"""The array that a traced function is given, and how NumPy's calls on it find their rules."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from types import FrameType
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, NDArray

from .tape import Cells, Tape

Rule = Callable[..., Any]
_Rule = TypeVar("_Rule", bound=Rule)

# By a ufunc's name, or that and a method, such as `add.reduce`. Their operands have been lifted.
UFUNCS: dict[str, Rule] = {}
# By the function. They take a tape, and then the function's own arguments.
FUNCTIONS: dict[Any, Rule] = {}

_PLAIN = "or pass the function without matde.formula"
_OTHER_WAY = f"write it with the operations that docs/scipy.md lists, {_PLAIN}"

# The methods that are NumPy's functions of the same name.
_METHODS = frozenset(
    """
        all any clip cumprod cumsum diagonal dot max mean min prod ravel repeat round squeeze std sum
        swapaxes take trace var
    """.split()
)


def ufunc(*names: str) -> Callable[[_Rule], _Rule]:
    def register(rule: _Rule) -> _Rule:
        UFUNCS.update(dict.fromkeys(names, rule))
        return rule

    return register


def function(*names: str) -> Callable[[_Rule], _Rule]:
    """Registers a rule for those of these functions that the installed NumPy has."""

    def register(rule: _Rule) -> _Rule:
        for name in names:
            module, _, last = name.rpartition(".")
            if found := vars(getattr(np, module) if module else np).get(last):
                FUNCTIONS[found] = rule
        return rule

    return register


class Traced(NDArrayOperatorsMixin):
    """An array of numbers or booleans that depend on the point."""

    # pandas then leaves `series * traced` to us.
    __pandas_priority__ = 10_000

    def __init__(self, tape: Tape, cells: ArrayLike, is_boolean: bool = False) -> None:
        self.tape = tape
        self.cells: Cells = np.asarray(cells)
        self.is_boolean = is_boolean

    def rearranged(self, cells: ArrayLike) -> "Traced":
        return Traced(self.tape, cells, self.is_boolean)

    def apply(self, name: str, *others: Any, constant: Any = None, is_boolean: bool = False) -> "Traced":
        """One of the library's elementwise operations, on this and `others`."""
        operands = (lift(self.tape, other).cells for other in others)
        cells = self.tape.elementwise(name, self.cells, *operands, constant=constant)
        return Traced(self.tape, cells, is_boolean)

    def select(self, then: Any, otherwise: Any) -> "Traced":
        a, b = lift(self.tape, then), lift(self.tape, otherwise)
        return self.apply("select", a, b, is_boolean=a.is_boolean and b.is_boolean)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @property
    def ndim(self) -> int:
        return self.cells.ndim

    @property
    def size(self) -> int:
        return self.cells.size

    @property
    def dtype(self) -> np.dtype[Any]:
        # `np.mean([a, b])` converts its result to this, which only `object` leaves traced.
        return np.dtype(bool if self.is_boolean else float if self.ndim else object)

    @property
    def T(self) -> "Traced":
        return self.transpose()

    @property
    def real(self) -> "Traced":
        return self

    def transpose(self, *axes: Any) -> "Traced":
        return self.rearranged(self.cells.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> "Traced":
        return self.rearranged(self.cells.reshape(*shape, **options))

    def flatten(self, order: Any = "C") -> "Traced":
        return self.rearranged(self.cells.flatten(order))

    def copy(self, order: Any = "C") -> "Traced":
        return self.rearranged(self.cells.copy(order))

    def __copy__(self) -> "Traced":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self.copy()

    def item(self, *index: Any) -> "Traced":
        return self.rearranged(self.cells.item(*index))

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        wanted = np.dtype(dtype)
        if wanted.kind == "O":
            return self.copy()
        if wanted.kind == "b":
            return self.copy() if self.is_boolean else UFUNCS["not_equal"](self, 0.0)
        if wanted.kind == "i" and not self.is_boolean:
            return UFUNCS["trunc"](self)  # type: ignore[no-any-return]
        if wanted == np.float64 or (self.is_boolean and wanted.kind in "iuf"):
            return Traced(self.tape, self.cells.copy() if copy else self.cells)
        raise self.tape.refuse(
            f"a conversion to {wanted}", f"formulas are in float64, so stay in that, {_PLAIN}"
        )

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.rearranged, self.cells)

    def __getitem__(self, key: Any) -> "Traced":
        self._require_constant(key)
        return self.rearranged(self.cells[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        new = lift(self.tape, value)
        new = new.astype(bool) if self.is_boolean else new
        if isinstance(key, Traced) and key.is_boolean and key.shape == self.shape and new.ndim == 0:
            key, new = ..., key.select(new, self)
        self._require_constant(key)
        self.cells[key] = new.cells

    def _require_constant(self, key: Any) -> None:
        if contains_traced(key):
            raise self.tape.refuse(
                "indexing by a mask or an index that depends on the point",
                "keep the shape fixed, as np.where(condition, a, 0) does",
            )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        is_direct = method in ("__call__", "outer")
        name = ufunc.__name__ if is_direct else f"{ufunc.__name__}.{method}"
        (out,) = options.pop("out", (None,))[:1]
        if name not in UFUNCS:
            raise self.tape.refuse(f"the ufunc `{name}`", _OTHER_WAY)
        if is_direct and options:
            raise self.tape.refuse(f"the `{next(iter(options))}` argument of `{name}`", "leave it out")
        operands = list(inputs) if name in ("matmul", "power", "float_power") else self._lifted(inputs)
        if method == "outer":
            a, b = self._lifted(inputs)
            operands = [a.reshape(a.shape + (1,) * b.ndim), b]
        result = UFUNCS[name](*operands, **options)
        # `total += term` binds the name anew, which is all that a scalar or an array of floats allows.
        if isinstance(out, Traced) and out.ndim > 0:
            out[...] = result
            return out
        return result

    def _lifted(self, values: Iterable[Any]) -> list["Traced"]:
        return [lift(self.tape, value) for value in values]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = f"{function.__module__}.{function.__name__}"
        if function not in FUNCTIONS:
            raise self.tape.refuse(name, _OTHER_WAY)
        rule, options = (
            FUNCTIONS[function],
            {key: it for key, it in kwargs.items() if key != "out" or it is not None},
        )
        try:
            return rule(self.tape, *args, **options)
        except TypeError as error:
            cause = str(error).removeprefix(f"{rule.__qualname__}() ")
            raise self.tape.refusal or self.tape.refuse(
                f"this call of {name} ({cause})", _OTHER_WAY
            ) from None

    def __getattr__(self, name: str) -> Any:
        # A ufunc of an object array calls the method of its name on each element.
        if name in _METHODS or (name in UFUNCS and name in vars(np)):
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        raise AttributeError(f"a traced array has no attribute `{name}`")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        """An object array of scalars, so that `np.asarray(x)` and `np.array([a, b])` are traced too."""
        if dtype is not None and np.dtype(dtype) != object:
            raise self.tape.refuse(
                f"a conversion to {np.dtype(dtype)}, as by np.asarray(x, dtype=float) or a[:] = x",
                "x is an array of floats already, and np.zeros_like(x, shape=n) makes one to store into",
            )
        scalars = np.fromiter(map(self.rearranged, self.cells.flat), object, self.size)
        return scalars.reshape(self.shape)

    def __round__(self, digits: int | None = None) -> Any:
        return FUNCTIONS[np.round](self.tape, self, digits or 0)

    def __floor__(self) -> "Traced":
        return self.apply("floor")

    def __ceil__(self) -> "Traced":
        return self.apply("ceil")

    def __bool__(self) -> NoReturn:
        raise self.tape.refuse(
            "a branch on a value, as by `if`, `while`, `and`, `or`, or Python's `max` and `min`",
            "use np.where(condition, a, b), `&`, `|`, np.maximum or np.minimum; these and np.max branch too "
            "on a list or on what np.array and np.asarray make, so use np.stack, and leave x as it is",
        )

    def __float__(self) -> NoReturn:
        names = _math_functions(sys._getframe(1))
        raise self.tape.refuse(
            "a conversion to a Python float, as by "
            + "".join(f"math.{name}, " for name in names)
            + "float() or storing into an array of floats",
            f"use NumPy's functions, such as np.{names[0] if names else 'exp'}, leave out float(), "
            "and store into np.zeros_like(x, shape=n)",
        )

    def __int__(self) -> NoReturn:
        raise self.tape.refuse(
            "a conversion to a Python int, as by int(), range() or indexing with a value",
            "use np.round or np.floor for a number, and np.where for a choice",
        )

    __index__ = __int__

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"


def _math_functions(frame: FrameType) -> list[str]:
    """The functions of `math` that a frame's code names. They are in C, so no traceback shows them."""
    named = {name: frame.f_globals.get(name) for name in frame.f_code.co_names}
    has_module = "math" in named or any(value is math for value in named.values())
    functions = {name: getattr(math, name) for name in named if callable(getattr(math, name, None))}
    return [name for name, function in functions.items() if has_module or named[name] is function]


def contains_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(contains_traced, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(map(contains_traced, value.flat))
    return isinstance(value, Traced)


def as_constant(tape: Tape, value: Any) -> NDArray[Any]:
    """`value`, in which nothing is traced, as an array of real numbers or booleans."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray):
        kind = f"{type(value).__name__} of dtype {array.dtype}"
        raise tape.refuse(f"an operand that is a {kind}", f"use plain arrays of real numbers, {_PLAIN}")
    return array


def lift(tape: Tape, value: Any) -> Traced:
    """Any number, array or nested sequence, as a traced array."""
    if isinstance(value, Traced):
        if value.tape is not tape:
            raise tape.refuse("a value that was kept from another trace", "compute it afresh in each call")
        return value
    if not contains_traced(value):
        array = as_constant(tape, value)
        return Traced(tape, tape.constant(array), array.dtype == bool)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return lift(tape, value.item())
    parts = [lift(tape, part) for part in value]
    return Traced(tape, np.stack([part.cells for part in parts]), all(part.is_boolean for part in parts))
