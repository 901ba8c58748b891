"""Fits against SciPy's."""

from typing import Any

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares
from scipy.stats import t as student

import matde

RNG = np.random.default_rng(1)
T = np.linspace(0, 10, 40)
SIGMA = RNG.uniform(0.5, 2, T.size)
FORMS: dict[str, Any] = {"plain": lambda f: f, "formula": matde.formula}
both_forms = pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)


def decay(t: Any, a: Any, k: Any, c: Any) -> Any:
    return a * np.exp(-k * t) + c


Y = decay(T, 100, 0.4, 8) + SIGMA * RNG.normal(size=T.size)


@both_forms
@pytest.mark.parametrize(
    "options", [{}, {"sigma": SIGMA}, {"sigma": SIGMA, "absolute_sigma": True}, {"absolute_sigma": True}]
)
def test_with_no_start_it_gives_what_curve_fit_gives_from_the_truth(wrap: Any, options: Any) -> None:
    expected = curve_fit(decay, T, Y, [100, 0.4, 8], **options)
    for ours, theirs in zip(matde.fit(wrap(decay), T, Y, **options), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)


@both_forms
def test_the_report(wrap: Any) -> None:
    report = matde.fit(wrap(decay), list(T), list(Y), {"k": 0.3}, local=True)
    k, residuals = report.parameters["k"], Y - decay(T, *report.values)
    assert list(report.parameters) == ["a", "k", "c"] and report.converged and report.warnings == []
    np.testing.assert_allclose(report.residuals, residuals, atol=1e-10)
    np.testing.assert_allclose(report.standard_errors**2, np.diag(report.covariance))
    np.testing.assert_allclose(
        k.confidence_interval(0.9), student.interval(0.9, 37, k.value, k.standard_error)
    )
    assert report.reduced_chi_square == pytest.approx(residuals @ residuals / 37)
    np.testing.assert_equal([report[0], report[1]], [report.values, report.covariance])
    assert "standard error" in str(report) and "<table" in report._repr_html_()
    assert "&lt;time&gt;" in report.plot("<time>").svg


@both_forms
def test_bounds_fixed_values_and_losses(wrap: Any) -> None:
    for bounds in ({"k": (None, 0.3)}, (-np.inf, [np.inf, 0.3, np.inf])):
        held = matde.fit(wrap(decay), T, Y, bounds=bounds, fixed={"c": 5})
        assert [it.status for it in held.parameters.values()] == ["estimated", "at upper bound", "fixed"]
        assert held.values[0] == pytest.approx(curve_fit(lambda t, a: decay(t, a, 0.3, 5), T, Y)[0][0])
    spoiled = Y + 60 * (np.arange(T.size) % 13 == 5)
    for loss in ("soft_l1", "huber", "cauchy"):
        theirs = least_squares(
            lambda p: decay(T, *p) - spoiled, [100, 0.4, 8], loss=loss, f_scale=2, ftol=1e-14
        )
        np.testing.assert_allclose(
            matde.fit(wrap(decay), T, spoiled, loss=loss, f_scale=2).values, theirs.x, rtol=1e-5
        )


@both_forms
def test_several_predictors_and_unnamed_parameters(wrap: Any) -> None:
    plane = wrap(lambda x, *p: np.polyval(p[:2], x[0]) + np.sum(np.array([0.25, 0.75]) * p[2]) * x[1])
    report = matde.fit(plane, (T, SIGMA), 2 * T + 3 + 4 * SIGMA, [1, None, 1])
    assert list(report.parameters) == ["p[0]", "p[1]", "p[2]"]
    np.testing.assert_allclose(report.values, [2, 3, 4])
    many = matde.fit(plane, (T, [SIGMA, T**2]), [2 * T + 3 + 4 * SIGMA, T + 5 + T**2], [1, 1, 1])
    np.testing.assert_allclose([it.values for it in many], [[2, 3, 4], [1, 5, 1]])


@both_forms
def test_many_curves_are_fitted_as_each_would_be(wrap: Any) -> None:
    rows = Y * np.arange(1, 6)[:, None]
    for report, row in zip(matde.fit(wrap(decay), T, rows, sigma=SIGMA), rows, strict=True):
        np.testing.assert_equal(report.values, matde.fit(wrap(decay), T, row, sigma=SIGMA).values)
    assert [it.points for it in matde.fit(wrap(decay), [T, T[:9]], [Y, Y[:9]])] == [40, 9]
    rows[3, 7] = np.nan
    with pytest.raises(ValueError, match="curve 3.*row 7"):
        matde.fit(wrap(decay), T, rows)
    results = matde.fit(wrap(decay), T, rows, return_exceptions=True)
    assert [isinstance(result, ValueError) for result in results] == [False, False, False, True, False]
    assert [it.points for it in matde.fit(wrap(decay), T, rows, nan_policy="omit")] == [40, 40, 40, 39, 40]


def test_a_fit_that_is_cut_short_warns() -> None:
    with pytest.warns(UserWarning, match="did not converge"):
        assert not matde.fit(decay, T, Y, [1, 9, 1], local=True, max_evaluations=2).converged


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a: a * (t - t.mean()),
        lambda t, a: a * np.cumsum(t),
        lambda t, a: a * t / len(t),
        lambda t, a: a * t * SIGMA,
    ],
)
def test_a_formula_that_reads_other_observations_is_refused(model: Any) -> None:
    with pytest.raises(TypeError, match="observation"):
        matde.fit(matde.formula(model), T, Y)
    assert matde.fit(model, T, model(T, 3.0)).values == pytest.approx([3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ydata": Y[:5]}, "shape"),
        ({"ydata": Y * 1j}, "real numbers"),
        ({"xdata": [], "ydata": []}, "0 points"),
        ({"xdata": [T] * 3, "ydata": [Y] * 2}, "3 rows"),
        ({"sigma": np.eye(T.size)}, "sigma"),
        ({"sigma": 0}, "above zero"),
        ({"p0": [1, 1]}, "a, k, c"),
        ({"p0": {"tau": 1}}, "tau"),
        ({"p0": [1, 1, 1], "bounds": (2, 3)}, "within its bounds"),
        ({"bounds": [(0, 1)] * 3}, "lower, upper"),
        ({"loss": "arctan"}, "arctan"),
        ({"workers": 2}, "formula"),
        ({"f": lambda t, *p: t}, "p0"),
        ({"f": lambda t, a: t[:3]}, "40 observations"),
    ],
)
def test_bad_arguments_are_refused(options: Any, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        matde.fit(**{"f": decay, "xdata": T, "ydata": Y, **options})
