"""Traces against NumPy itself, and what is refused."""

import math
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import matde

RNG = np.random.default_rng(1)
V, A, Q = RNG.normal(size=6), RNG.normal(size=(9, 6)), RNG.normal(size=(6, 6))
BOUNDS = [(-2.0, 2.0)] * 6
# Ties, zeros and halves, as well as ordinary points.
POINTS = np.vstack([RNG.uniform(-2, 2, (30, 6)), RNG.integers(-4, 5, (30, 6)) / 2])


def unpacked(x: Any) -> Any:
    a, b, *rest = x
    return a * b + sum(r**2 for r in rest)


def lennard_jones(x: Any) -> Any:
    atoms = x.reshape(-1, 2) + np.arange(3)[:, None] * 5
    squares = ((atoms[:, None] - atoms[None, :]) ** 2).sum(axis=-1)[np.triu_indices(3, 1)]
    return np.sum(squares**-6 - squares**-3)


def writes_through_views(x: Any) -> Any:
    tail, first = x[2:], x[0]
    tail += 1
    x[0] = x[5] * 2
    x[x < 0] = 0.25
    return x * first


def recurrence(x: Any) -> Any:
    y = np.zeros_like(x, shape=8)
    for i in range(1, 8):
        y[i] = 0.5 * y[i - 1] + np.sin(x[i % 6])
    return y


def accumulates(x: Any) -> Any:
    total, scalar = np.zeros(6), x[0]
    for shift in range(3):
        total += np.roll(x, shift) ** 2
        scalar += x[shift]
    return total * scalar + x[0]


UFUNCS = """
    negative positive absolute fabs sign square sqrt cbrt reciprocal exp exp2 expm1 log log2 log10
    log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh deg2rad rad2deg
    floor ceil trunc rint isnan isinf isfinite logical_not add subtract multiply divide power
    float_power remainder fmod floor_divide hypot arctan2 maximum minimum fmax fmin copysign
    heaviside logaddexp less less_equal greater greater_equal equal not_equal logical_and logical_or
    logical_xor
""".split()
SPECIAL = ["erf", "erfc", "gammaln", "expit", "logit", "ndtr", "xlogy"]

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "operators": lambda x: (2 - x) * (x + V) / (V**2 + 1) + (-x) ** 3 + 2.0**x + abs(x) ** 0.5 + x // 0.75,
    "powers": lambda x: (x + 3) ** -2 + x**0 + x**40 + abs(x) ** V,
    "indexing": lambda x: x[0] * x[-1] + x[1:] @ x[:-1] + x[::-2] * x[[4, 0, 4]] + x[V > 0].sum(),
    "totals": lambda x: [
        x.sum(),
        np.mean(x),
        x.prod(),
        np.max(x),
        x.min(),
        np.ptp(x),
        np.var(x),
        x.std(ddof=1),
    ],
    "axes": lambda x: [x.reshape(2, 3).sum(1), x.reshape(3, 2).max(axis=0), x.reshape(2, 3).T.mean(0)],
    "short axes": lambda x: x.reshape(3, 2).prod(-1, keepdims=True) + np.outer(x, V).min(axis=(0, 1)),
    "empty": lambda x: x[:0].sum() + np.prod(x[6:]) + (x[:0] * 2).sum() + x[0],
    "average": lambda x: np.average(x, weights=V**2) + np.average(x.reshape(2, 3), 0, [1, 3]),
    "diff": lambda x: (
        np.diff(x, 2)[:3] * np.diff(x, prepend=0, append=x[:2])[-3:] + np.diff(x.reshape(2, 3), axis=0)
    ),
    "running": lambda x: (
        np.cumsum(x) + x.cumprod() + np.maximum.accumulate(x) + x.reshape(2, 3).cumsum(1).ravel()
    ),
    "where": lambda x: np.where((x > 0) & ~(x >= 1) | (x == -1), np.sqrt(x), V) + np.where(V > 0, x, 0),
    "select": lambda x: np.select([x < -1, x < 1], [x, x**2], 7) + np.nan_to_num(np.log(x), neginf=-9),
    "booleans": lambda x: (
        np.sum(x > 0) + (x > 0) * x + ((x > 0) + (x > 1)) + np.any(x > 1.5) + 2 * np.all(x > -2)
    ),
    "clip": lambda x: np.clip(x, -1, V**2) + x.clip(None, 0.5) + np.clip(np.sqrt(x), 0.5, 1),
    "round": lambda x: np.round(x) + x.round(1) + round(x[0]) + x.astype(int) + math.floor(x[1]) + np.sinc(x),
    "products": lambda x: (
        x @ Q @ x + np.dot(V, x) + (A @ x - 1).dot(np.dot(A, x)) + np.inner(x, x) + x.T.dot(Q)
    ),
    "matrices": lambda x: (
        np.tanh(A[:, :3] @ x.reshape(3, 2)) @ (x.reshape(2, 3) @ Q[:3, :2] @ x.reshape(2, 3))
    ),
    "linalg": lambda x: np.linalg.solve(Q, x) + np.trace(np.outer(x, x)) + np.triu(np.diag(x) + 1).sum(0),
    "norms": lambda x: [np.linalg.norm(x - V, order) for order in (None, 0, 1, 2, 3, np.inf, -np.inf)],
    "row norms": lambda x: np.linalg.norm(x.reshape(3, 2), axis=1) + np.linalg.norm(x.reshape(2, 3)),
    "joins": lambda x: np.concatenate([[0], x[:2], [x[3] * 2, 1]]) * np.hstack((x[5], np.append(x[:3], 2))),
    "stacks": lambda x: np.stack([x, V]).T + np.column_stack([x, np.flip(x)]) + np.tile(x[:2], (6, 1)),
    "splits": lambda x: (
        np.split(x, 2)[1] * np.repeat(x[0], 3) + np.delete(x, [0, 2, 4]) + np.r_[x[0], 1, x[2]]
    ),
    "polynomial": lambda x: np.polyval(x[:3], V) + np.polyval([1, 2, 3], x),
    "ufunc methods": lambda x: np.add.reduce(np.subtract.outer(x, V) ** 2) + np.multiply.reduce(x),
    "object arrays": lambda x: (
        np.sum(np.exp(np.array([x[0], 2 * x[1]]))) + np.asarray(x) @ V + np.array(x) * x
    ),
    "lists": lambda x: (
        np.mean([x[0], x[1]]) + np.sum([v**2 for v in x], out=None) + np.linalg.norm([x[0], 1])
    ),
    "nansum": lambda x: (
        np.nansum(np.log(abs(x) + 0.1) * np.sqrt(x)) + np.sum(x + np.ones_like(x[0]), out=None)
    ),
    "constant": lambda x: 3.0,
    "rosen": scipy.optimize.rosen,
    **{f.__name__: f for f in (unpacked, lennard_jones, writes_through_views, recurrence, accumulates)},
}
for ufunc in [getattr(np, name) for name in UFUNCS] + [getattr(scipy.special, name) for name in SPECIAL]:
    FUNCTIONS[ufunc.__name__] = lambda x, ufunc=ufunc: ufunc(*(x[:3], x[3:])[: ufunc.nin])  # type: ignore[misc]


def traced_values(function: Callable[[Any], Any]) -> Any:
    """At each of POINTS, as a first population."""
    result = matde.differential_evolution(
        matde.formula(function), BOUNDS, init=POINTS, maxiter=0, polish=False
    )
    return result.population, result.population_energies


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_trace_gives_what_numpy_gives(name: str) -> None:
    def entries(x: Any) -> Any:
        result = FUNCTIONS[name](x)
        return np.hstack([np.ravel(part) for part in (result if isinstance(result, list) else [result])])

    for index in range(3):
        with np.errstate(all="ignore"):
            weights = np.random.default_rng(index).uniform(1, 2, len(entries(V.copy())))
            # All the entries at once, and then single ones, which a NaN in another cannot hide.
            scalar: Any = (
                (lambda x, w=weights: entries(x) @ w)
                if index == 0
                else (lambda x, i=index: entries(x)[1 - i])
            )
            points, values = traced_values(scalar)
            expected = [scalar(point.copy()) for point in points]
        np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-12)


def swallows_the_error(x: Any) -> Any:
    try:
        return math.sin(x[0])
    except TypeError:
        return 0.0


def stores_into_floats(x: Any) -> Any:
    y = np.zeros(2)
    y[0] = x[0]
    return y.sum()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0] if x[0] > 0 else 0.0, "a branch on a value.*np.where"),
        (lambda x: max(x[0], 0), "np.maximum"),
        (lambda x: math.exp(x[0]), "math.exp.*np.exp"),
        (lambda x: math.sqrt(x[0] - 9), "math.sqrt.*np.sqrt"),
        (lambda x: float(x.sum()), "leave out float"),
        (lambda x: V[int(x[0])], "Python int"),
        (lambda x: x[x > 0].sum(), "mask.*np.where"),
        (lambda x: np.sort(x)[0], "numpy.sort"),
        (lambda x: x.argmax(), "argmax"),
        (lambda x: scipy.special.j0(x).sum(), "j0"),
        (lambda x: np.sum(x, where=V > 0), "numpy.sum.*where"),
        (lambda x: abs(np.sum(1j * x)), "complex"),
        (lambda x: x.astype(np.float32).sum(), "float32"),
        (lambda x: np.asarray(x, dtype=float).sum(), "dtype=float"),
        (swallows_the_error, "math.sin"),
        (stores_into_floats, "zeros_like"),
        (lambda x: x.sum() + 1e-13 * RNG.random(), "random numbers"),
        (lambda x: x.sum() + isinstance(x, np.ndarray), "faithfully"),
    ],
)
def test_what_cannot_be_traced_is_named(function: Callable[[Any], Any], message: str) -> None:
    with pytest.raises(TypeError, match=message):
        matde.minimize(matde.formula(function), BOUNDS, max_evaluations=10)


def test_a_vector_of_constraints_is_checked_entry_by_entry() -> None:
    wrong = matde.formula(lambda x: x * 1e9 ** np.arange(6.0) + np.eye(6)[0] * isinstance(x, np.ndarray))
    with pytest.raises(TypeError, match="faithfully"):
        matde.minimize(matde.formula(np.sum), BOUNDS, constraints=matde.NonlinearConstraint(wrong, 0, 1))


def test_the_functions_own_error_is_itself() -> None:
    with pytest.raises(IndexError, match="out of bounds"):
        matde.minimize(matde.formula(lambda x: x[6]), BOUNDS)


def test_python_is_out_of_the_loop_and_gradients_are_taken() -> None:
    calls: list[None] = []

    @matde.formula
    def bowl(x: Any, centre: Any) -> Any:
        calls.append(None)
        return np.sum(np.cosh(x - centre))

    result = matde.minimize(bowl, BOUNDS, args=(V / 2,), rng=1, max_evaluations=2000)
    np.testing.assert_allclose(result.x, V / 2, atol=1e-6)
    assert len(calls) < 10 < result.njev


def test_each_run_sees_captured_arrays_as_they_are() -> None:
    centre = np.zeros(6)
    bowl = matde.formula(lambda x: np.sum((x - centre) ** 2))
    for place in (1.0, -1.0):
        centre[:] = place
        np.testing.assert_allclose(
            matde.minimize(bowl, BOUNDS, rng=1, max_evaluations=500).x, place, atol=1e-6
        )


def test_a_formula_is_still_a_function_and_a_method() -> None:
    class Bowl:
        centre = 1.5

        @matde.formula
        def height(self, x: Any) -> Any:
            return (x[0] - self.centre) ** 2

    assert Bowl().height([2.5]) == 1.0
    assert matde.minimize(Bowl().height, [(0, 2)], rng=1).x == pytest.approx(1.5)
    assert pickle.loads(pickle.dumps(matde.formula(scipy.optimize.rosen)))([1.0, 1.0]) == 0.0
